"""What a dynamic policy is measured against: one fixed price, and re-solving."""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from policies.bill import penalty_of
from policies.deadline.solve import penalty_cents
from policies.evaluation import fixed_outlooks, shortfall
from policies.goals import DeadlineGoal, Job, Outlook, Penalty, Priority
from policies.limits import check_size
from policies.offers import Offer, bundles, costs
from policies.static.completion_time import FinishingTime
from policies.table import TablePolicy, empty_table


@dataclass(frozen=True)
class FixedPrice:
    """One offer held throughout. `index` is its place on the menu."""

    offer: Offer
    index: int
    outlook: Outlook


def fixed_price(job: Job, goal: DeadlineGoal) -> FixedPrice | None:
    """The cheapest offer that meets the goal, if any. A priority or a penalty adds its price of lateness."""
    outlooks = fixed_outlooks(job)
    if isinstance(goal, Priority | Penalty):
        penalty = penalty_of([job], goal)
        totals = [outlook.expected_cost_cents + penalty_cents(outlook, penalty) for outlook in outlooks]
        index = totals.index(min(totals))
        return FixedPrice(job.menu[index], index, outlooks[index])
    return _cheapest(job, outlooks, lambda index: shortfall(outlooks[index], goal) <= 1)


def faridani_price(job: Job) -> FixedPrice | None:
    """Faridani's own criterion: the cheapest offer whose expected finishing time is within the deadline.

    Such an offer can be late about half the time.
    """
    rates = job.market.take_rates(job.menu)

    def on_time_on_average(index: int) -> bool:
        bundle = job.menu[index].bundle
        time = FinishingTime(job.market.arrivals, [-(-job.items // bundle)], [rates[index] / bundle])
        return rates[index] > 1e-100 and time.mean_hours <= job.hours

    return _cheapest(job, fixed_outlooks(job), on_time_on_average)


def _cheapest(job: Job, outlooks: list[Outlook], will_do: Callable[[int], bool]) -> FixedPrice | None:
    rates = job.market.take_rates(job.menu)
    order = np.lexsort((rates, costs(job.menu))).tolist()
    if len({offer.bundle for offer in job.menu}) == 1 and (np.diff(rates[order]) >= 0).all():
        # Faridani's binary search, exact here as every costlier offer is also as fast.
        passing = order[bisect_left(order, True, key=will_do) :]
        index = passing[0] if passing else None
    else:
        order.sort(key=lambda index: outlooks[index].expected_cost_cents)
        index = next(filter(will_do, order), None)
    return None if index is None else FixedPrice(job.menu[index], index, outlooks[index])


def resolving_policy(job: Job) -> TablePolicy:
    """Solve the deterministic problem afresh in each interval.

    That is the cheapest offer an item whose expected sales in the time remaining cover what is left, or
    failing that the fastest. It keeps nothing in hand for bad luck.
    """
    check_size(job)
    rates, bundle = job.market.take_rates(job.menu), bundles(job.menu)
    order = np.lexsort((-rates, costs(job.menu) / bundle))
    choices = np.append(order, order[rates[order].argmax()])
    so_far = job.market.arrivals.until(job.edges)
    table = empty_table(job.menu, job.steps, job.items)
    left = np.arange(job.items + 1)
    for step, to_come in enumerate(so_far[-1] - so_far[:-1]):
        covers = np.floor(to_come * rates / bundle) * bundle
        table[step] = choices[np.searchsorted(np.maximum.accumulate(covers[order]), left)]
    return TablePolicy(job.menu, table)
