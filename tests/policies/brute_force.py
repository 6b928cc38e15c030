"""Cases, and slow methods that share no code with the solvers they check."""

import math
from functools import cache

import numpy as np
from scipy.stats import poisson

from policies.goals import Job
from policies.market import Arrivals, LogitTake, Market, MeasuredTake
from policies.offers import Offer

PAPER_TAKE = LogitTake(s=15, b=-0.39, M=2000)
PAPER_MENU = tuple(Offer(cents) for cents in range(1, 101))


def flat_market(per_hour, take=PAPER_TAKE):
    return Market(Arrivals((per_hour,)), take)


def paper_job(items=200, per_hour=5100):
    return Job(items, PAPER_MENU, flat_market(per_hour), hours=24, interval_hours=1 / 3)


def with_fee(reward, bonus=0, bundle=1):
    """A fifth of each payment, rounded half up, and at least a cent."""
    return Offer(
        reward, bonus, bundle, sum(max(1, (cents * 2 + 5) // 10) for cents in (reward, bonus) if cents)
    )


def random_menu(rng, offers, bundles=(1, 1, 2, 3, 7)):
    terms = [(rng.integers(1, 60), rng.choice([0, 0, 15]), rng.choice(bundles)) for _ in range(offers)]
    return tuple(dict.fromkeys(with_fee(*map(int, each)) for each in terms))


def random_market(rng, menu, per_hour):
    """Uneven hours, some empty. A third of markets have measured rates, in no order and some zero."""
    hours = rng.uniform(0.2, 2, 5) * (rng.uniform(size=5) > 0.15)
    hours[0] = 1
    take = PAPER_TAKE
    if rng.uniform() < 1 / 3:
        rates = rng.uniform(0.0005, 0.01, len(menu)) * (rng.uniform(size=len(menu)) > 0.2)
        rates[0] = 0.002
        terms = [(offer.reward_cents, offer.bonus_cents, offer.bundle) for offer in menu]
        take = MeasuredTake(dict(zip(terms, rates.tolist(), strict=True)))
    return Market(Arrivals(tuple((per_hour * hours).tolist()), start_hour=rng.uniform(0, 0.5)), take)


def random_job(rng, most_items=40, offers=6, bundles=(1, 1, 2, 3, 7)):
    items, menu = int(rng.integers(1, most_items + 1)), random_menu(rng, offers, bundles)
    market = random_market(rng, menu, items * rng.choice([30, 100, 400]))
    return Job(items, menu, market, hours=rng.uniform(0.5, 5), interval_hours=rng.choice([0.5, 1.0]))


@cache
def outcomes(mean, left, bundle):
    """(HITs sold, items then left, probability), with nothing truncated."""
    supply = math.ceil(left / bundle)
    chances = [
        math.exp(sold * math.log(mean or 1e-300) - mean - math.lgamma(sold + 1)) for sold in range(supply)
    ]
    chances.append(1 - math.fsum(chances))
    return [(sold, max(0, left - sold * bundle), chance) for sold, chance in enumerate(chances)]


def optimal_values(job, penalty):
    """The recurrence, one term at a time."""
    values = [(left + penalty.alpha) * penalty.cents if left else 0.0 for left in range(job.items + 1)]
    for means in job.expected_hits[::-1].tolist():
        values = [
            min(
                sum(
                    p * (sold * offer.cost_cents + values[rest])
                    for sold, rest, p in outcomes(mean, left, offer.bundle)
                )
                for offer, mean in zip(job.menu, means, strict=True)
            )
            for left in range(job.items + 1)
        ]
    return values


def optimal_values_by_convolution(job, penalty):
    """The same for larger batches: every offer in every state, with nothing skipped."""
    left = np.arange(job.items + 1)
    values = np.where(left > 0, (left + penalty.alpha) * penalty.cents, 0.0)
    for means in job.expected_hits[::-1]:
        totals = []
        for offer, mean in zip(job.menu, means, strict=True):
            kernel = np.zeros(len(left))
            kernel[:: offer.bundle] = poisson.pmf(left[:: offer.bundle] // offer.bundle, mean)
            sold = np.concatenate([[0], np.cumsum(poisson.sf(left, mean))])[-(-left // offer.bundle)]
            totals.append(offer.cost_cents * sold + np.convolve(values, kernel)[: len(left)])
        values = np.min(totals, axis=0)
    return values


def outlook_of(job, table):
    """(cost, unfinished, on time) of a table, by working backwards from the deadline."""
    future = np.array([[0.0, left, left == 0] for left in range(job.items + 1)])
    for step in reversed(range(job.steps)):
        row, now = table[min(step, len(table) - 1)], np.zeros_like(future)
        for left in range(job.items + 1):
            index = row[min(left, len(row) - 1)]
            offer = job.menu[index]
            sold, rest, chance = np.array(outcomes(job.expected_hits[step, index], left, offer.bundle)).T
            now[left] = chance @ future[rest.astype(int)]
            now[left, 0] += chance @ sold * offer.cost_cents
        future = now
    return tuple(future[-1])
