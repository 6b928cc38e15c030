"""Whether a goal is within reach, and how a plan's runs will go."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from policies.arrays import Ints
from policies.evaluation import fixed_outlooks, flat_out, shortfall
from policies.forecasting import CampaignPolicy
from policies.goals import Confidence, Job, MaxUnfinished
from policies.offers import Offer
from policies.quality.buying import learning_the_need
from policies.simulation import Runs, Truth, simulate

_SIMULATED_INTERVALS = 36_000
_FEWEST_RUNS, _MOST_RUNS = 200, 600


def runs_for(job: Job) -> int:
    """How many runs give a plan's figures. `plan` makes four plans or more, so each has to be quick."""
    return min(max(_SIMULATED_INTERVALS // job.steps, _FEWEST_RUNS), _MOST_RUNS)


def meets(job: Job, goal: Confidence | MaxUnfinished, *, bursts: bool) -> bool:
    """Whether some offer, held throughout, would meet the goal in the forecast market."""
    outlooks = flat_out(job).values() if bursts else fixed_outlooks(job)
    return any(shortfall(outlook, goal) <= 1 for outlook in outlooks)


def spread_over(totals: Sequence[int], runs: int) -> Ints:
    """A total for each run. Markets are sampled in order of pace, so each total meets every pace."""
    return np.resize(np.array(totals, dtype=np.int64), runs)


def runs_from_start(
    job: Job,
    policy: CampaignPolicy,
    *,
    cap_cents: int | None,
    runs: int,
    totals: Ints | None = None,
    doubting: bool = True,
) -> Runs:
    """In the markets that the policy allows for or, unless `doubting`, in the forecast one.

    `totals` are the answers that each run turns out to need.
    """
    buyer = policy if totals is None else learning_the_need(policy, job.items, int(totals.max()))
    if doubting:
        return policy.try_out(job, buyer, runs=runs, cap_cents=cap_cents, left=totals)
    return simulate(job, buyer, Truth((job.market,)), runs=runs, seed=0, cap_cents=cap_cents, left=totals)


def fixed_offer_as_sure(job: Job, policy: CampaignPolicy, odds: float) -> Offer | None:
    """The cheapest single offer with these odds over the markets that the policy thinks possible."""
    frontier: list[Offer] = []
    for offer in sorted(job.menu, key=lambda offer: offer.cost_cents / offer.bundle):
        if not frontier or job.market.take.rate(offer) > job.market.take.rate(frontier[-1]):
            frontier.append(offer)

    def enough(offer: Offer) -> bool:
        alone = replace(job, menu=(offer,))
        return policy.best_odds(alone, step=0, left=job.items, belief=policy.prior(1)) >= odds

    first = bisect_left(frontier, True, key=enough)
    return frontier[first] if first < len(frontier) else None
