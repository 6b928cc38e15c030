"""Whether a goal is within reach, and how a policy will fare from any point in a run."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from policies.adaptive import AdaptivePolicy, best_odds, forecast
from policies.adaptive.odds import Markets, flat_out, runs_in
from policies.arrays import Floats, Ints
from policies.evaluation import fixed_outlooks, shortfall
from policies.goals import DeadlineGoal, Job, Outlook, Penalty, Priority
from policies.offers import Offer
from policies.policy import Policy
from policies.quality.buying import learning_the_need
from policies.simulation import Runs, Truth, simulate


def meets(job: Job, goal: DeadlineGoal, *, bursts: bool) -> bool:
    """Whether some offer, held throughout, would meet the goal in the forecast market."""
    if isinstance(goal, Priority | Penalty):
        return True
    outlooks = flat_out(job).values() if bursts else fixed_outlooks(job)
    return any(shortfall(outlook, goal) <= 1 for outlook in outlooks)


def outlook_from(
    job: Job, policy: Policy, *, step: int, left: int, belief: Floats, cap_cents: int | None, runs: int
) -> Outlook:
    """With the forecast's bursts, and with doubt about the market where the policy has any."""
    if isinstance(policy, AdaptivePolicy):
        return forecast(job, policy, step=step, left=left, belief=belief, cap_cents=cap_cents, runs=runs)
    truth = Truth((job.market,))
    return simulate(
        job, policy, truth, runs=runs, seed=0, cap_cents=cap_cents, left=left, step=step, belief=belief
    ).outlook()


def markets_of(job: Job, policy: Policy, belief: Floats, runs: int) -> Markets:
    """Those that the policy thinks it may be in."""
    if isinstance(policy, AdaptivePolicy):
        return Markets.believed(job, policy.learner, belief, runs, seed=0)
    return Markets.as_forecast(job, runs)


def spread_over(totals: Sequence[int], runs: int) -> Ints:
    """A total for each run. Markets are sampled in order of pace, so each total meets every pace."""
    return np.resize(np.array(totals, dtype=np.int64), runs)


def runs_from_start(
    job: Job,
    policy: Policy,
    *,
    cap_cents: int | None,
    runs: int,
    totals: Ints | None = None,
    doubting: bool = True,
) -> Runs:
    """In the same markets as `outlook_from` or, unless `doubting`, in the forecast one.

    `totals` are the answers that each run turns out to need.
    """
    buyer = policy if totals is None else learning_the_need(policy, job.items, int(totals.max()))
    if doubting and isinstance(policy, AdaptivePolicy):
        markets = markets_of(job, policy, policy.prior(1), runs)
        return runs_in(markets, job, buyer, seed=0, cap_cents=cap_cents, left=totals)
    return simulate(job, buyer, Truth((job.market,)), runs=runs, seed=0, cap_cents=cap_cents, left=totals)


def fixed_offer_as_sure(job: Job, policy: AdaptivePolicy, odds: float) -> Offer | None:
    """The cheapest single offer with these odds over the markets that the policy thinks possible."""
    frontier: list[Offer] = []
    for offer in sorted(job.menu, key=lambda offer: offer.cost_cents / offer.bundle):
        if not frontier or job.market.take.rate(offer) > job.market.take.rate(frontier[-1]):
            frontier.append(offer)

    def enough(offer: Offer) -> bool:
        return (
            best_odds(replace(job, menu=(offer,)), policy, step=0, left=job.items, belief=policy.prior(1))
            >= odds
        )

    first = bisect_left(frontier, True, key=enough)
    return frontier[first] if first < len(frontier) else None
