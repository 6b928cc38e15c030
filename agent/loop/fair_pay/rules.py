"""The part that measured time plays in a tick: new rewards, top-ups, the pilot, and asking a person."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Protocol

from agent.loop.context import Tick
from agent.loop.fair_pay import top_ups
from agent.loop.fair_pay.timesheet import Timesheet
from agent.loop.fair_pay.work_time import WorkTime
from agent.marketplaces.listing import has_pay_floor
from agent.state.progress import answers_left, cents_left
from agent.state.snapshot import BatchSnapshot
from agent.units import format_amount, format_duration
from storage.tables import BatchRow, Decision, Hit, State
from storage.unit_of_work import UnitOfWork

_PILOT_SHARE_OF_TIME = 0.25


@dataclass(frozen=True)
class Offering:
    """What may be offered of one batch."""

    batch: BatchSnapshot
    """With its rewards scaled to the time in force."""
    pilot_room: int | None = None
    """While a pilot lasts, how many slots may be on offer."""


class PayRules(Protocol):
    def update(self, tick: Tick, uow: UnitOfWork, hits: Sequence[Hit], *, news: bool) -> None:
        """Acts on the work that has been recorded."""

    def offering(
        self, tick: Tick, uow: UnitOfWork, planned: BatchSnapshot, hits: Sequence[Hit], *, news: bool
    ) -> Offering:
        """Follows `update` in the same tick."""

    def reread(self) -> None:
        """Says that recorded answers have changed."""


class FairPay:
    def __init__(self) -> None:
        self._timesheet = Timesheet()
        self._measured: dict[int, WorkTime] = {}

    def reread(self) -> None:
        self._timesheet.reset()

    def update(self, tick: Tick, uow: UnitOfWork, hits: Sequence[Hit], *, news: bool) -> None:
        snapshot = tick.snapshot
        if not has_pay_floor(snapshot.rules):
            return
        times, rises = self._timesheet.follow(uow, snapshot), {}
        for planned, batch in zip(snapshot.batches, uow.batches, strict=True):
            last = uow.last_decision(batch.id)
            measured = WorkTime(
                snapshot, planned, batch, times[batch.id].everyone, last.menu_index if last else 0
            )
            self._measured[batch.id] = measured
            if (
                pilot_size(tick, uow)
                and uow.campaign.state == State.RUNNING
                and batch.items_done < batch.items
            ):
                rises[batch.id] = _retime(tick, uow, measured, last)
        debts, proposals = top_ups.reckon(uow, snapshot, hits, times)
        top_ups.enter(tick, uow, hits, debts)
        questions = []
        for batch in uow.batches:
            rise, own = rises.get(batch.id), [each for each in proposals if each.batch_id == batch.id]
            batch.proposed_seconds = max([rise or 0, *(each.seconds for each in own)]) or None
            if batch.proposed_seconds:
                questions.append(_question(tick, uow, hits, self._measured[batch.id], rise, own))
        if questions:
            tick.alert(uow, "work_time", " ".join(questions))
        else:
            tick.all_clear(uow, "work_time")

    def offering(
        self, tick: Tick, uow: UnitOfWork, planned: BatchSnapshot, hits: Sequence[Hit], *, news: bool
    ) -> Offering:
        if (measured := self._measured.get(planned.id)) is None:
            return Offering(planned)
        batch, times, size = measured.batch, measured.times, pilot_size(tick, uow)
        current = tick.snapshot.retimed(planned, batch.measured_seconds)
        if measured.is_trusted:
            current = replace(current, floor_seconds=times.median)
        # A rise, or a median under the floor, is checked on as many people again before the rest are offered.
        in_doubt = batch.measured_seconds is not None or measured.is_under_the_floor
        if in_doubt and times.tasks >= size and batch.agreement.seconds is None:
            size *= 2
        return Offering(current, pilot_room(tick, uow, batch, hits, size - times.tasks))


def pilot_size(tick: Tick, uow: UnitOfWork) -> int:
    return 0 if uow.campaign.has_first_rules else tick.snapshot.rules.pilot


def pilot_room(tick: Tick, uow: UnitOfWork, batch: BatchRow, hits: Sequence[Hit], lacking: int) -> int | None:
    """For a pilot that lacks so many tasks. It must not use up the time for the rest."""
    began, deadline = uow.campaign.started_at, tick.snapshot.timetable.deadline
    overdue = deadline and tick.now - began >= (deadline - began) * _PILOT_SHARE_OF_TIME
    if lacking <= 0 or overdue:
        return None
    return lacking - sum(hit.in_progress for hit in hits if hit.batch_id == batch.id)


def _retime(tick: Tick, uow: UnitOfWork, measured: WorkTime, last: Decision | None) -> float | None:
    """Lists the time that the work supports. Returns that time instead, if it needs a person's agreement."""
    seconds, batch = measured.supported(), measured.batch
    if seconds is not None and not measured.is_within_the_bound(seconds):
        return seconds
    reward = measured.offer_at(seconds).reward_cents
    if reward != measured.offer_at(batch.measured_seconds).reward_cents:
        batch.measured_seconds = seconds
        tick.log(
            "retimed",
            seconds_per_item=seconds or measured.estimate,
            reward=tick.snapshot.settings.money(reward),
        )
        if last:
            restate(tick, uow, last, reward)
    return None


def restate(tick: Tick, uow: UnitOfWork, last: Decision, reward_cents: int) -> None:
    """Records the decision in force again, at its new reward."""
    kept = {
        column.key: getattr(last, column.key) for column in Decision.__table__.columns if column.key != "id"
    }
    changed = {"observation_id": tick.observation_id, "at": tick.now, "reward_cents": reward_cents}
    uow.add(Decision(**kept | changed | {"reason": "measured time"}))


def _question(
    tick: Tick,
    uow: UnitOfWork,
    hits: Sequence[Hit],
    measured: WorkTime,
    rise: float | None,
    proposals: Sequence[top_ups.Proposal],
) -> str:
    money, batch = tick.snapshot.settings.money, measured.batch
    planned, top_up_cents = measured.offer_at(None), sum(each.cents for each in proposals)
    people = measured.times.people if rise else max(proposals, key=lambda each: each.seconds).people
    took, estimate = (
        format_duration(timedelta(seconds=seconds * planned.bundle))
        for seconds in (batch.proposed_seconds or 0, measured.estimate)
    )
    sentences = [
        f"{measured.planned.work.title!r} took a median of {took} a task ({people:,} timed), "
        f"where the campaign file allows for {estimate}."
    ]
    changes = [f"pays {money(top_up_cents)} in top-ups, before fees"] * bool(proposals)
    if rise:
        offer = measured.offer_at(rise)
        changes.insert(
            0, f"raises the reward from {money(planned.reward_cents)} to {money(offer.reward_cents)}"
        )
        sentences.append("That is more than limits.max_reward_rise lets the daemon pay for.")
    elif any(each.too_large for each in proposals):
        sentences.append("Fair pay for that needs larger top-ups than limits.max_top_up allows.")
    else:
        sentences.append(
            "That puts their pay under the floor, but is too few people for the daemon to go by."
        )
    if uow.campaign.state == State.RUNNING:
        sentences.append("Nothing more is offered until you decide.")
    sentences.append(f"{tick.command('agree')} {', and '.join(changes)}.")
    if rise:
        sentences += _cap_advice(tick, uow, hits, measured, rise, top_up_cents)
    name = tick.snapshot.settings.name
    sentences.append(f"If those times are not real, `finishthem decline {name}` leaves them out.")
    return " ".join(sentences)


def _cap_advice(
    tick: Tick, uow: UnitOfWork, hits: Sequence[Hit], measured: WorkTime, rise: float, top_up_cents: int
) -> list[str]:
    offer, batch = measured.offer_at(rise), measured.batch
    tasks = -(-(answers_left(batch, hits) - batch.answers_spare) // offer.bundle)
    needed = (
        tasks * offer.cost_cents + top_up_cents + tick.snapshot.rules.fees(0, top_up_cents, 1).max_cost_cents
    )
    if (short := needed - cents_left(uow, hits)) <= 0:
        return []
    cap = format_amount(-(-(uow.campaign.cap_cents + short) // 100) * 100 + 100)
    return [f'To finish at that reward, also raise limits.max_spend to about "{cap}", and apply the file.']
