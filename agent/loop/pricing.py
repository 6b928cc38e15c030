"""Looks up each batch's offer, and holds it to the limits whatever the policy says."""

from collections.abc import Sequence
from datetime import timedelta
from statistics import median
from typing import Any

import numpy as np

from agent.campaign.terms import hourly_wage_cents
from agent.loop.setup import BatchSetup
from agent.loop.tick import Tick
from agent.units import decimal
from policies.arrays import Floats
from policies.offers import Menu
from policies.policy import Sales, within_cap
from storage.books import Books
from storage.records import Records
from storage.tables import Batch, Decision, Hit

UNDER_THE_FLOOR = "under the pay floor"
"""The reason for a decision to offer nothing."""
_TIMES_FOR_A_MEDIAN, _LATEST_TIMES = 5, 500


def answers_left(batch: Batch, hits: Sequence[Hit]) -> int:
    """Those that nobody has given or is working on."""
    own = [hit for hit in hits if hit.batch_id == batch.id]
    left = (
        batch.answers_wanted
        - batch.answers_done
        - sum(hit.in_progress * len(hit.item_numbers) for hit in own)
    )
    if batch.answers_wanted == batch.items:
        return left
    left = max(0, left)
    # Each slot of a part-filled HIT needs a worker, however few items it holds.
    on_offer = [hit for hit in own if hit.unclaimed and not hit.retired_at]
    slots = sum(hit.unclaimed for hit in on_offer)
    return max(left, (slots - 1) * on_offer[0].bundle + 1) if on_offer else left


def cents_left(records: Records, hits: Sequence[Hit]) -> int:
    """What the cap leaves, counting money that withdrawing would free."""
    campaign = records.campaign
    return campaign.cap_cents - campaign.committed_cents + sum(hit.unclaimed * hit.most_cents for hit in hits)


def decide(tick: Tick, books: Books, setup: BatchSetup, batch: Batch, hits: Sequence[Hit]) -> Decision:
    """The decision in force, which is a new one if an interval has begun or work has come back."""
    step, left = tick.setup.timetable.step_at(tick.now), answers_left(batch, hits)
    last = books.last_decision(batch.id)
    if last and step <= last.step and _still_stands(tick, batch, last, left):
        return last

    tally = _tally(batch, hits)
    if last is None:
        belief = setup.policy.prior(1)
    elif step <= last.step:
        step, belief, tally = last.step, belief_of(last), last.tally
    else:
        belief = _learn(tick, setup, last, step, tally)
    # With nothing left the offer matters only if work comes back.
    stock = max(1, left)
    money = cents_left(books, hits) - _needed_by_others(tick, books, batch, hits)
    # The cap is held against the answers that are expected, so it stretches over those that are spare.
    money = money * stock // max(1, stock - batch.answers_spare) if batch.answers_spare else money
    wanted = int(setup.policy.choose(step, np.array([stock]), belief)[0])
    # Work that comes back is no cause to change the price sooner than the marketplace allows.
    held = bool(
        last and step == last.step and tick.setup.rules.shortest_interval and tick.setup.timetable.deadline
    )
    index, reason = _within_limits(
        tick, books, setup, last.menu_index if last and held else wanted, stock, money
    )
    offer = setup.menu[index]
    if last is None or last.menu_index != index:
        tick.log(
            "offer",
            **({"work": setup.work.name} if setup.work.name else {}),
            reward=tick.setup.settings.money(offer.reward_cents),
            bonus=tick.setup.settings.money(offer.bonus_cents),
            bundle=offer.bundle,
            left=left,
            reason=reason,
        )
    return books.add(
        Decision(
            batch_id=batch.id,
            observation_id=tick.observation_id,
            at=tick.now,
            revision=tick.setup.revision,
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


def _still_stands(tick: Tick, batch: Batch, last: Decision, left: int) -> bool:
    timetable = tick.setup.timetable
    if batch.judged and last.answers_left and timetable.deadline:
        # Each answer moves the estimate either way, which is no cause to re-price before the interval ends.
        left = min(left, last.answers_left)
    if timetable.deadline is None:
        # The price depends on what is left alone, so it need not wait for an interval.
        return left == last.answers_left
    return left <= last.answers_left and timetable.is_late(last.at) == timetable.is_late(tick.now)


def belief_of(decision: Decision) -> Floats:
    return np.array([decision.belief], dtype=np.float64)


def hits_taken(batch: Batch, hits: Sequence[Hit]) -> int:
    return batch.hits_done + sum(hit.in_progress for hit in hits if hit.batch_id == batch.id)


def _tally(batch: Batch, hits: Sequence[Hit]) -> dict[str, Any]:
    return {"taken": hits_taken(batch, hits), "seconds": batch.seconds_on_offer, "sell_outs": batch.sell_outs}


def _learn(tick: Tick, setup: BatchSetup, last: Decision, step: int, tally: dict[str, Any]) -> Floats:
    """Shows the policy each interval since the last decision, and notes the latest demand in `tally`.

    After downtime there are several. The old offer stood from the first until its supply ended.
    """
    # Work that was counted as taken and then came back is set against later takes.
    tally["taken"] = max(tally["taken"], last.tally["taken"])
    taken, seconds = tally["taken"] - last.tally["taken"], tally["seconds"] - last.tally["seconds"]
    sold_out = tally["sell_outs"] > last.tally["sell_outs"]
    edges = np.array([tick.setup.timetable.start_of(n).timestamp() for n in range(last.step, step + 1)])
    on_offer = np.minimum(edges - edges[0], seconds)
    shares = on_offer / on_offer[-1] if seconds > 0 else np.minimum(np.arange(len(edges)), 1)
    counts = np.diff(np.round(taken * shares)).astype(np.int64)
    exposures = np.diff(on_offer) / np.diff(edges)
    belief = belief_of(last)
    for n in range(step - last.step):
        sales = Sales(
            last.step + n,
            np.array([last.menu_index]),
            counts[n : n + 1],
            exposures[n : n + 1],
            np.array([sold_out]),
        )
        belief = setup.policy.learn(belief, sales)
    tally["last_hits"], tally["last_index"] = int(counts.max()) * (1 + sold_out), last.menu_index
    return belief


def _needed_by_others(tick: Tick, books: Books, batch: Batch, hits: Sequence[Hit]) -> int:
    """What the other kinds of work would cost to finish at their present offers."""
    total = 0
    for setup, other in zip(tick.setup.batches, books.batches, strict=True):
        if other is not batch:
            last = books.last_decision(other.id)
            left = np.array([answers_left(other, hits)])
            index = last.menu_index if last else int(setup.policy.choose(0, left, setup.policy.prior(1))[0])
            offer = setup.menu[index]
            total += -(-int(left[0]) // offer.bundle) * offer.cost_cents
    return total


def _median_seconds(tick: Tick, books: Books, setup: BatchSetup) -> float:
    """What an item takes, as a marketplace with a pay floor will judge it."""
    if not tick.setup.rules.least_reward_cents(timedelta(hours=1)):
        return 0.0
    seen = books.seconds_per_item(setup.id, _LATEST_TIMES)
    return median(seen) if len(seen) >= _TIMES_FOR_A_MEDIAN else 0.0


def _within_limits(
    tick: Tick, books: Books, setup: BatchSetup, index: int, left: int, money: int
) -> tuple[int, str]:
    settings, menu, rates = tick.setup.settings, setup.menu, setup.take_rates
    reason = "policy"
    # The margin is there so that work which comes back can be taken again at once.
    if tick.setup.timetable.is_in_margin(tick.now) and settings.hurries_in_margin:
        index, reason = int(rates.argmax()), "last call"
    # A policy with a penalty gives up when the deadline is hopeless, and then would never finish.
    if tick.setup.timetable.is_late(tick.now) and rates[index] < rates[setup.steady_index]:
        index, reason = setup.steady_index, "past the deadline"
    fair = [
        n
        for n, offer in enumerate(menu)
        if hourly_wage_cents(setup.work, offer) >= settings.limits.min_hourly_wage
    ]
    if index not in fair:
        index, reason = _cheapest(menu, fair), "min_hourly_wage"
    if seconds := _median_seconds(tick, books, setup):
        least = {
            size: tick.setup.rules.least_reward_cents(timedelta(seconds=seconds * size))
            for size in {offer.bundle for offer in menu}
        }
        fair = [n for n in fair if menu[n].reward_cents >= least[menu[n].bundle]]
        if not fair:
            message = (
                f"Workers take {seconds:.0f} seconds an item, so every offer is under the marketplace's pay "
                "floor and the "
                f'work is withdrawn. Allow a reward of "{decimal(least[min(least)])}" or more, '
                "then use `finishthem apply`. "
                "The marketplace may ask you to top up those already paid."
            )
            tick.alert(books, "pay_floor", message)
            return index, UNDER_THE_FLOOR
        if index not in fair:
            index, reason = _cheapest(menu, fair), "pay floor"
    # A budget's dearer tier is meant to be more than the whole batch could be bought at.
    if settings.goal.budget is None:
        one = np.ones(1, dtype=np.int64)
        within = within_cap(
            tuple(menu[n] for n in fair), rates[fair], one * fair.index(index), one * left, one * money
        )
        if fair[within[0]] != index:
            index, reason = fair[within[0]], "max_spend"
    return index, reason


def _cheapest(menu: Menu, indexes: Sequence[int]) -> int:
    return min(indexes, key=lambda n: menu[n].cost_cents / menu[n].bundle)
