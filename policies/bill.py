"""The least that a job can cost, and the price of lateness that a priority sets from that bill."""

import math
from collections.abc import Sequence

import numpy as np

from policies.arrays import Floats
from policies.goals import BILLS_IF_LATE, Job, Penalty, Priority
from policies.hull import spending_curve
from policies.market import LogitTake
from policies.offers import bundles, costs


def penalty_of(jobs: Sequence[Job], goal: Priority | Penalty) -> Penalty:
    """Under a priority, each item left costs the forecast's price, and being late costs some whole bills."""
    if isinstance(goal, Penalty):
        return goal
    own = bill_of(jobs)
    price = own / sum(job.items for job in jobs)
    return Penalty(price, alpha=BILLS_IF_LATE[goal.name] * (goal.bill_cents or own) / price)


def bill_of(jobs: Sequence[Job]) -> float:
    """The jobs' least cost, at no less than a cent an item, so that free work is still worth finishing."""
    return sum(max(lower_bound_cents(job), job.items) for job in jobs)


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
