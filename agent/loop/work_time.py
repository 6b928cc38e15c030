"""Times the work, and sets its estimate and rewards from the median."""

import math
from collections.abc import Sequence
from datetime import timedelta
from statistics import median

from agent.loop.context import Tick
from agent.marketplaces.listing import least_reward_cents
from agent.state.snapshot import BatchSnapshot
from storage.tables import BatchRow, Decision, Hit
from storage.unit_of_work import UnitOfWork

_TIMES_FOR_A_MEDIAN, _LATEST_TIMES = 5, 500
_TOLERANCE = 0.15
# Times this far under the estimate suggest a broken page, and are no ground for paying less.
_IMPLAUSIBLE = 0.1
_PILOT_SHARE_OF_TIME = 0.25


def has_pay_floor(tick: Tick) -> bool:
    """Such a marketplace times work itself. Elsewhere, accepted work may lie in a worker's queue."""
    return tick.snapshot.rules.min_reward_cents(timedelta(hours=1)) > 0


def median_seconds(tick: Tick, uow: UnitOfWork, batch_id: int) -> float:
    """What an item takes, as a marketplace with a pay floor will judge it. 0 if that is not known."""
    seen = uow.seconds_per_item(batch_id, _LATEST_TIMES) if has_pay_floor(tick) else []
    return median(seen) if len(seen) >= _TIMES_FOR_A_MEDIAN else 0.0


def _pilot(tick: Tick, uow: UnitOfWork) -> int:
    return 0 if uow.campaign.has_first_rules else tick.snapshot.rules.pilot


def pilot_room(tick: Tick, uow: UnitOfWork, batch: BatchRow, hits: Sequence[Hit]) -> int | None:
    """How many slots may be on offer while the pilot lasts. It must not use up the time for the rest."""
    began, deadline = uow.campaign.started_at, tick.snapshot.timetable.deadline
    overdue = deadline and tick.now - began >= (deadline - began) * _PILOT_SHARE_OF_TIME
    if batch.hits_done >= _pilot(tick, uow) or overdue:
        return None
    return _pilot(tick, uow) - batch.hits_done - sum(hit.in_progress for hit in hits)


def retime(
    tick: Tick, uow: UnitOfWork, planned: BatchSnapshot, batch: BatchRow, *, news: bool
) -> BatchSnapshot:
    """The batch at the time that is in force, which the work so far may change."""
    current = tick.snapshot.retimed(planned, batch.measured_seconds)
    if not 0 < _pilot(tick, uow) <= batch.hits_done:
        return current
    last = uow.last_decision(batch.id)
    if last and not news:
        return current
    times = sorted(uow.seconds_per_item(batch.id, _LATEST_TIMES))
    if not _is_wrong(tick, current, batch, last, times):
        return current
    seconds = math.ceil(median(times) * 100) / 100
    retimed = tick.snapshot.retimed(planned, seconds)
    if retimed.menu == current.menu:
        return current
    batch.measured_seconds = seconds
    if last:
        _restate(tick, uow, last, retimed)
    bundle = planned.menu[last.menu_index if last else 0].bundle
    estimate = planned.work.seconds_for(bundle) / bundle
    message = (
        f"{planned.work.title!r} takes a median of {seconds:.3g} seconds an item, against the "
        f"{estimate:.4g} in the campaign file. The time that is listed and the file's "
        f"rewards are now scaled by {seconds / estimate:.2f}, "
        "within the floors and the cap."
    )
    tick.alert(uow, "work_time", message)
    return retimed


def _is_wrong(
    tick: Tick, current: BatchSnapshot, batch: BatchRow, last: Decision | None, times: list[float]
) -> bool:
    offer = current.menu[last.menu_index if last else 0]
    estimate = current.work.seconds_for(offer.bundle) / offer.bundle
    time, wage = (
        timedelta(seconds=median(times) * offer.bundle),
        tick.snapshot.settings.limits.min_hourly_wage,
    )
    if offer.reward_cents < least_reward_cents(tick.snapshot.rules, wage, time, offer.bonus_cents):
        return True
    # These order statistics hold the true median about 19 times in 20.
    outer = max(0, math.floor(len(times) / 2 - math.sqrt(len(times))))
    low, high = times[outer], times[-1 - outer]
    may_fall = batch.measured_seconds is None and median(times) > _IMPLAUSIBLE * estimate
    return low > (1 + _TOLERANCE) * estimate or (may_fall and high < (1 - _TOLERANCE) * estimate)


def _restate(tick: Tick, uow: UnitOfWork, last: Decision, retimed: BatchSnapshot) -> None:
    """Records the decision in force again, at its new reward."""
    kept = {
        column.key: getattr(last, column.key) for column in Decision.__table__.columns if column.key != "id"
    }
    reward = retimed.menu[last.menu_index].reward_cents
    changed = {"observation_id": tick.observation_id, "at": tick.now, "reward_cents": reward}
    uow.add(Decision(**kept | changed | {"reason": "measured time"}))
