"""Looks up each batch's offer, and records the decision."""

from collections.abc import Sequence

import numpy as np

from agent.loop.belief_update import learn, tally_of
from agent.loop.context import Tick
from agent.loop.offer_limits import within_limits
from agent.loop.quality.interface import QualityControl
from agent.state.progress import answers_left, belief_of, cents_left
from agent.state.snapshot import BatchSnapshot
from storage.tables import BatchRow, Decision, Hit
from storage.unit_of_work import UnitOfWork


def decide(
    tick: Tick,
    uow: UnitOfWork,
    snapshot: BatchSnapshot,
    batch: BatchRow,
    hits: Sequence[Hit],
    quality: QualityControl,
) -> Decision:
    """The decision in force, which is a new one if an interval has begun or work has come back."""
    step, left = tick.snapshot.timetable.step_at(tick.now), answers_left(batch, hits)
    last = uow.last_decision(batch.id)
    if last and step <= last.step and _still_stands(tick, quality, last, left):
        return last

    tally = tally_of(batch, hits)
    if last is None:
        belief = snapshot.policy.prior(1)
    elif step <= last.step:
        step, belief, tally = last.step, belief_of(last), last.tally
    else:
        belief = learn(tick, snapshot, last, step, tally)
    # With nothing left the offer matters only if work comes back.
    remaining = max(1, left)
    money = cents_left(uow, hits) - _needed_by_others(tick, uow, batch, hits)
    # The cap is held against the answers that are expected, so it stretches over those that are spare.
    money = money * remaining // max(1, remaining - batch.answers_spare)
    wanted = int(snapshot.policy.choose(step, np.array([remaining]), belief)[0])
    # Work that comes back is no cause to change the price sooner than the marketplace allows.
    held = bool(
        last
        and step == last.step
        and tick.snapshot.rules.shortest_interval
        and tick.snapshot.timetable.deadline
    )
    index, reason = within_limits(
        tick, uow, snapshot, last.menu_index if last and held else wanted, remaining, money
    )
    offer = snapshot.menu[index]
    if last is None or last.menu_index != index:
        tick.log(
            "offer",
            **({"work": snapshot.work.name} if snapshot.work.name else {}),
            reward=tick.snapshot.settings.money(offer.reward_cents),
            bonus=tick.snapshot.settings.money(offer.bonus_cents),
            bundle=offer.bundle,
            left=left,
            reason=reason,
        )
    return uow.add(
        Decision(
            batch_id=batch.id,
            observation_id=tick.observation_id,
            at=tick.now,
            revision=tick.snapshot.revision,
            step=step,
            answers_left=left,
            cents_left=money,
            menu_index=index,
            reward_cents=offer.reward_cents,
            bonus_cents=offer.bonus_cents,
            bundle=offer.bundle,
            reason=reason,
            belief=belief[0].tolist(),
            tally=tally,
        )
    )


def _still_stands(tick: Tick, quality: QualityControl, last: Decision, left: int) -> bool:
    timetable = tick.snapshot.timetable
    if quality.estimates_answers and last.answers_left and timetable.deadline:
        # Each answer moves the estimate either way, which is no cause to re-price before the interval ends.
        left = min(left, last.answers_left)
    if timetable.deadline is None:
        # The price depends on what is left alone, so it need not wait for an interval.
        return left == last.answers_left
    return left <= last.answers_left and timetable.is_late(last.at) == timetable.is_late(tick.now)


def _needed_by_others(tick: Tick, uow: UnitOfWork, batch: BatchRow, hits: Sequence[Hit]) -> int:
    """What the other kinds of work would cost to finish at their present offers."""
    total = 0
    for snapshot, other in zip(tick.snapshot.batches, uow.batches, strict=True):
        if other is not batch:
            last = uow.last_decision(other.id)
            left = np.array([answers_left(other, hits)])
            index = (
                last.menu_index if last else int(snapshot.policy.choose(0, left, snapshot.policy.prior(1))[0])
            )
            offer = snapshot.menu[index]
            total += -(-int(left[0]) // offer.bundle) * offer.cost_cents
    return total
