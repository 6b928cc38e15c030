"""Monte Carlo runs of a plan with no deadline. Its cost is fixed, so only the finishing time is drawn."""

from collections.abc import Sequence

import numpy as np

from policies.arrays import Floats
from policies.offers import Offer
from policies.simulation import Truth


def finishing_hours(tiers: Sequence[tuple[Offer, int]], truth: Truth, *, runs: int, seed: int) -> Floats:
    """For (offer, HITs) sold in order. Infinite where nobody takes one of the offers.

    With geometric runs of mean m, each HIT after the first starts a new visit with probability 1/m. The
    arrivals that pass until the v-th visit are Gamma(v) over the share of arrivals that are visits.
    """
    rng = np.random.default_rng(seed)
    hours = np.full(runs, np.inf)
    for number, market in enumerate(truth.markets):
        these = slice(number, None, len(truth.markets))
        passed = np.zeros(len(hours[these]))
        if all(market.take.rate(offer) > 0 for offer, _ in tiers):
            for offer, hits in tiers:
                run = float(market.hits_per_visit((offer,))[0])
                visits = 1 + rng.binomial(hits - 1, 1 / run, len(passed))
                passed += rng.gamma(visits) * run * offer.bundle / market.take.rate(offer)
            hours[these] = market.arrivals.hours_for(passed)
    return hours
