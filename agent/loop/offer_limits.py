"""Holds an offer to the deadline, the floors and the cap, whatever the policy says."""

import math
from collections.abc import Sequence
from datetime import timedelta

import numpy as np

from agent.loop.context import Tick
from agent.marketplaces.listing import hourly_wage_cents
from agent.state.snapshot import BatchSnapshot
from agent.units import format_amount
from policies.offers import Menu
from policies.policy import within_cap
from storage.queries import pay
from storage.unit_of_work import UnitOfWork

UNDER_THE_FLOOR = "under the pay floor"
"""The reason for a decision to offer nothing."""
_FEWEST_HITS_FOR_A_CUT = 5


def within_limits(
    tick: Tick, uow: UnitOfWork, snapshot: BatchSnapshot, index: int, left: int, money: int
) -> tuple[int, str]:
    settings, menu, rates = tick.snapshot.settings, snapshot.menu, snapshot.take_rates
    reason = "policy"
    if (allowed := _within_listings(tick, uow, snapshot, index, left)) != index:
        index, reason = allowed, "few price changes left"
    # The margin is there so that work which comes back can be taken again at once.
    if tick.snapshot.timetable.is_in_margin(tick.now) and settings.hurries_in_margin:
        index, reason = int(rates.argmax()), "last call"
    # A policy with a penalty gives up when the deadline is hopeless, and then would never finish.
    if tick.snapshot.timetable.is_late(tick.now) and rates[index] < rates[snapshot.steady_index]:
        index, reason = snapshot.steady_index, "past the deadline"
    fair = [
        n
        for n, offer in enumerate(menu)
        if hourly_wage_cents(snapshot.work, offer) >= settings.limits.min_hourly_wage
    ]
    if index not in fair:
        index, reason = _cheapest(menu, fair), "min_hourly_wage"
    if seconds := snapshot.floor_seconds:
        least = {
            size: tick.snapshot.rules.min_reward_cents(timedelta(seconds=seconds * size))
            for size in {offer.bundle for offer in menu}
        }
        fair = [n for n in fair if menu[n].reward_cents >= least[menu[n].bundle]]
        if not fair:
            message = (
                f"Workers take {seconds:.0f} seconds an item, so every offer is under the marketplace's pay "
                "floor and the "
                f'work is withdrawn. Allow a reward of "{format_amount(least[min(least)])}" or more, '
                "then use `finishthem apply`."
            )
            tick.alert(uow, "pay_floor", message)
            return index, UNDER_THE_FLOOR
        if index not in fair:
            index, reason = _cheapest(menu, fair), "pay floor"
    # A budget's costlier tier is meant to be more than the whole batch could be bought at.
    if settings.goal.budget is None:
        one = np.ones(1, dtype=np.int64)
        within = within_cap(
            tuple(menu[n] for n in fair), rates[fair], one * fair.index(index), one * left, one * money
        )
        if fair[within[0]] != index:
            index, reason = fair[within[0]], "max_spend"
    return index, reason


def _within_listings(tick: Tick, uow: UnitOfWork, snapshot: BatchSnapshot, index: int, left: int) -> int:
    """Where listings are limited, the last is kept for the top offer. No cut opens a tiny one."""
    most, rates = tick.snapshot.rules.max_listings, snapshot.take_rates
    if most is None or uow.campaign.has_first_rules or tick.snapshot.timetable.deadline is None:
        return index
    last = uow.last_decision(snapshot.id)
    if last is None or rates[index] == rates[last.menu_index]:
        return index
    offer, (used, unfilled) = snapshot.menu[index], _listings_used(pay.spells(uow, snapshot.id))
    terms = offer.reward_cents, offer.bonus_cents, offer.bundle, uow.batch(snapshot.id).measured_seconds
    is_new = unfilled.get(terms, math.inf) > left // offer.bundle
    # A longer ladder is the requester's word that more listings are fine.
    none_left = used + is_new >= max(most, len(rates) + 1)
    if rates[index] > rates[last.menu_index]:
        return int(rates.argmax()) if is_new and none_left else index
    too_small = is_new and left < _FEWEST_HITS_FOR_A_CUT * offer.bundle
    return last.menu_index if too_small or none_left else index


def _listings_used(spells: Sequence[pay.Spell]) -> tuple[int, dict[pay.Terms, int]]:
    """How many listings were used, and the slots left on each. One serves again if given that much work."""
    used, unfilled = 0, dict[pay.Terms, int]()
    for spell in spells:
        used += unfilled.get(spell.terms, math.inf) > spell.slots
        unfilled[spell.terms] = spell.unfilled
    return used, unfilled


def _cheapest(menu: Menu, indexes: Sequence[int]) -> int:
    return min(indexes, key=lambda n: menu[n].cost_cents / menu[n].bundle)
