"""What a dynamic policy is measured against: one fixed price, a lower bound, and re-solving."""

import math
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from policies.arrays import Floats
from policies.deadline.solve import penalty_cents
from policies.evaluation import fixed_outlooks, shortfall
from policies.goals import DeadlineGoal, Job, Outlook, Penalty
from policies.hull import spending_curve
from policies.limits import check_size
from policies.market import LogitTake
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
    """The offer of least expected cost that meets the goal, if any; for a penalty, counting the penalty."""
    outlooks = fixed_outlooks(job)
    if isinstance(goal, Penalty):
        totals = [outlook.expected_cost_cents + penalty_cents(outlook, goal) for outlook in outlooks]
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


def lower_bound_cents(job: Job) -> float:
    """N × c₀ (section 5.2.1), fees in: what the batch would cost if the market held no surprises.

    To expect N items from Λ arrivals, a policy's take rate must average p₀ = N / Λ. Spending per arrival is
    p × cost per item, so by Jensen's inequality it averages at least that curve's lower convex hull at p₀.
    For equation 3 the curve of pay is convex already, and the bound on pay is N × c₀ with p(c₀) = p₀, or the
    lowest pay on the menu if that is more. Fees, and the costs of measured offers, use the menu's own hull.

    It bounds every policy that finishes everything. One that leaves u items on average is bound by the
    same sum for N − u, so a loose goal can cost less than this. A batch that is beyond even the fastest
    offer is priced at that offer.
    """
    rates, bundle = job.market.take_rates(job.menu), bundles(job.menu)
    arrivals = float(job.market.arrivals.until(job.hours))
    needed = min(job.items / arrivals if arrivals > 0 else math.inf, float(rates.max()))
    cost = costs(job.menu) / bundle
    if needed == 0:
        return job.items * float(cost.min())
    take = job.market.take
    if not isinstance(take, LogitTake) or needed >= 1:
        return job.items * _least_average(cost, rates, needed)
    pay = np.array([offer.pay_cents_per_item for offer in job.menu])
    c0 = take.s * (math.log(take.M * needed / (1 - needed)) + take.b)
    return job.items * (max(c0, float(pay.min())) + _least_average(cost - pay, rates, needed))


def _least_average(cents_per_item: Floats, rates: Floats, needed: float) -> float:
    """The least cents an item of any mix of offers and idle time whose take rate averages `needed`."""
    return float(np.interp(needed, *spending_curve(rates, cents_per_item))) / needed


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
