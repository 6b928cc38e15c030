"""The time-and-pay rules from before schema 0006, for replaying the ticks that ran under them.

No live tick uses these rules. They must not change, or those ticks would no longer replay.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from statistics import median

from agent.loop.context import Tick
from agent.loop.fair_pay import top_ups
from agent.loop.fair_pay.rules import Offering, pilot_room, pilot_size, restate
from agent.loop.fair_pay.top_ups import TOP_UP, Debt
from agent.loop.fair_pay.work_time import estimate_of, rounded_up, shortfall_cents
from agent.marketplaces.listing import has_pay_floor
from agent.state.snapshot import BatchSnapshot
from policies.offers import Offer
from storage.queries import pay
from storage.tables import Hit, State
from storage.unit_of_work import UnitOfWork

_TIMES_FOR_A_MEDIAN, _LATEST_TIMES = 5, 500
_TOLERANCE, _IMPLAUSIBLE = 0.15, 0.1


class UnboundedPay:
    """Every submission's time was believed, and pay followed the median either way."""

    def __init__(self) -> None:
        self._tasks: list[pay.SubmittedTask] = []

    def reread(self) -> None:
        """No answer was ever changed under these rules."""

    def update(self, tick: Tick, uow: UnitOfWork, hits: Sequence[Hit], *, news: bool) -> None:
        due = news or uow.campaign.state != State.RUNNING or uow.campaign.top_up_cents
        if due and has_pay_floor(tick.snapshot.rules):
            made = {(each.assignment_id, each.kind) for each in pay.extras(uow)}
            debts = [*top_ups.visit_debts(uow, tick.snapshot), *self._top_ups(tick, uow, hits)]
            top_ups.enter(tick, uow, hits, [each for each in debts if (each.work_id, each.kind) not in made])

    def _top_ups(self, tick: Tick, uow: UnitOfWork, hits: Sequence[Hit]) -> Iterator[Debt]:
        self._tasks += pay.tasks_after(uow, self._tasks[-1].work_id if self._tasks else 0)
        listings, rejected = defaultdict(list), pay.rejected(uow)
        for task in self._tasks:
            if any(task.answers) and rejected.get(task.work_id) != "rejected":
                listings[task.batch_id, task.terms].append(task)
        for (batch_id, terms), tasks in listings.items():
            # As one item, so that the time is not rounded by dividing and multiplying.
            cents = shortfall_cents(tick.snapshot, Offer(*terms[:2]), median(task.seconds for task in tasks))
            if cents:
                live = [hit for hit in hits if (hit.batch_id, pay.terms_of(hit)) == (batch_id, terms)]
                over = (
                    uow.campaign.state == State.SETTLING or terms[3] != uow.batch(batch_id).measured_seconds
                )
                yield from (Debt(TOP_UP, cents, task.work_id, final=over and not live) for task in tasks)
                yield from [Debt(TOP_UP, cents, None, final=False)] * sum(hit.in_progress for hit in live)

    def offering(
        self, tick: Tick, uow: UnitOfWork, planned: BatchSnapshot, hits: Sequence[Hit], *, news: bool
    ) -> Offering:
        batch, size = uow.batch(planned.id), pilot_size(tick, uow)
        timed = has_pay_floor(tick.snapshot.rules)
        times = sorted(uow.seconds_per_item(batch.id, _LATEST_TIMES)) if timed else []
        if 0 < size <= batch.hits_done:
            _retime(tick, uow, planned, times, news=news)
        current = tick.snapshot.retimed(planned, batch.measured_seconds)
        if len(times) >= _TIMES_FOR_A_MEDIAN:
            current = replace(current, floor_seconds=median(times))
        return Offering(current, pilot_room(tick, uow, batch, hits, size - batch.hits_done))


def _retime(tick: Tick, uow: UnitOfWork, planned: BatchSnapshot, times: list[float], *, news: bool) -> None:
    batch, last = uow.batch(planned.id), uow.last_decision(planned.id)
    if last and not news:
        return
    current = tick.snapshot.retimed(planned, batch.measured_seconds)
    offer = current.menu[last.menu_index if last else 0]
    estimate, outer = (
        estimate_of(current, offer.bundle),
        max(0, math.floor(len(times) / 2 - len(times) ** 0.5)),
    )
    may_fall = batch.measured_seconds is None and median(times) > _IMPLAUSIBLE * estimate
    is_wrong = (
        shortfall_cents(tick.snapshot, offer, median(times)) > 0
        or times[outer] > (1 + _TOLERANCE) * estimate
        or (may_fall and times[-1 - outer] < (1 - _TOLERANCE) * estimate)
    )
    retimed = tick.snapshot.retimed(planned, seconds := rounded_up(median(times)))
    if is_wrong and retimed.menu != current.menu:
        batch.measured_seconds = seconds
        if last:
            restate(tick, uow, last, retimed.menu[last.menu_index].reward_cents)
