"""A market measured from fixed-price trials (section 5.4): a rate for each offer, and a shared day.

Every trial starts at the same time of day. In hour j, trial i sells Poisson(λ_j × r_i × the share of the hour
for which it had work on offer) HITs. The likeliest λ and r are found by fitting each to the other in turn.
When all trials run equally long this is the paper's average of normalised series, weighted by their sales.
Unlike that average, it is not misled by a trial that sells out early.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from policies.market import Arrivals, Market, MeasuredTake
from policies.offers import Offer
from policies.task_types import ARRIVALS_2014

_MAX_ROUNDS = 1_000


@dataclass(frozen=True)
class FixedTrial:
    """HITs sold in each hour at one offer, until it sold out or closed, `last_hour` into its last hour."""

    offer: Offer
    hits_by_hour: Sequence[int]
    last_hour: float = 1.0

    def __post_init__(self) -> None:
        if not len(self.hits_by_hour) or min(self.hits_by_hour) < 0 or not 0 < self.last_hour <= 1:
            raise ValueError("a trial needs counts of 0 or more, and a last_hour above 0 and at most 1")


def market_from_trials(trials: Sequence[FixedTrial], arrivals_per_hour: float = ARRIVALS_2014) -> Market:
    """Trials show only arrivals × take rate, so arrivals are scaled to a mean of `arrivals_per_hour`."""
    if not any(any(trial.hits_by_hour) for trial in trials):
        raise ValueError("at least one trial must have sold something")
    terms = [(trial.offer.reward_cents, trial.offer.bonus_cents, trial.offer.bundle) for trial in trials]
    offers = sorted(set(terms))
    hits = np.zeros((len(offers), max(len(trial.hits_by_hour) for trial in trials)))
    exposure = np.zeros_like(hits)
    for trial, offer in zip(trials, terms, strict=True):
        hours = len(trial.hits_by_hour)
        hits[offers.index(offer), :hours] += trial.hits_by_hour
        exposure[offers.index(offer), :hours] += [1.0] * (hours - 1) + [trial.last_hour]

    tiny = np.finfo(np.float64).tiny
    arrivals = np.full(hits.shape[1], arrivals_per_hour)
    for _ in range(_MAX_ROUNDS):
        rates = hits.sum(axis=1) / np.maximum(exposure @ arrivals, tiny)
        before, arrivals = arrivals, hits.sum(axis=0) / np.maximum(rates @ exposure, tiny)
        if np.allclose(arrivals, before, rtol=1e-12, atol=0):
            break
    scale = arrivals_per_hour / arrivals.mean()
    take = {offer: float(rate / scale) * offer[2] for offer, rate in zip(offers, rates, strict=True)}
    return Market(Arrivals(tuple((arrivals * scale).tolist())), MeasuredTake(take))
