"""Planning: the price of lateness at which the goal is met.

A `Penalty` is its own price. For the other goals a price is tried, the policy is simulated, and the price
is moved until the goal holds both over the prior's markets and in the forecast one.

Some of the prior's markets may be too slow for any offer. The goal cannot hold there, and chasing it would
mean paying the top price everywhere. So over the prior, the policy has only to come close to what the
fastest offer achieves in the same runs, and the plan's odds say what that is.

If a policy minimises cost + P × risk, none with the allowed risk is cheaper by more than P × (allowed −
risk). So the search need not go below the P for which P × allowed is a small share of the cost.
"""

import math
from dataclasses import dataclass

import numpy as np

from policies.adaptive.belief import Learner
from policies.adaptive.doubt import Doubt
from policies.adaptive.odds import Markets, flat_out, outlook_in
from policies.adaptive.policy import AdaptivePolicy
from policies.adaptive.shortlist import Shortlist
from policies.adaptive.tables import Induction, Lateness
from policies.evaluation import shortfall
from policies.goals import (
    Confidence,
    DeadlineGoal,
    Job,
    MaxUnfinished,
    Outlook,
    Penalty,
    Progress,
    TooLarge,
    Unreachable,
)
from policies.limits import MAX_STEPS, check_batch
from policies.offers import bundles, costs
from policies.table import TablePolicy

# The share of the cost that is not worth saving by running more risk.
_TOLERANCE = 0.0025
# Where the fastest offer itself falls short, the policy may fall this many times as short.
_NEAR_ENOUGH = 1.1
_MOST_TRIALS = 7
_SIMULATED_INTERVALS = 150_000
_FEWEST_RUNS, _MOST_RUNS = 300, 2_000


@dataclass(frozen=True)
class AdaptivePlan:
    """`outlook` allows for doubt about the market, and `as_forecast` does not. Both are simulated."""

    policy: AdaptivePolicy
    outlook: Outlook
    as_forecast: Outlook


def solve_adaptive(
    job: Job,
    goal: DeadlineGoal,
    *,
    doubt: Doubt = Doubt(),  # noqa: B008 (it is frozen)
    seed: int = 0,
    progress: Progress | None = None,
) -> AdaptivePlan:
    """A policy that learns the market and meets the goal at little cost.

    Raises `TooLarge` past the items, offers or intervals in `policies.limits`, and `Unreachable` if the
    fastest offers would miss the goal even in the forecast market.
    """
    check_batch(job.items, job.menu)
    if job.steps > MAX_STEPS:
        raise TooLarge(f"{job.steps:,} intervals is past the limit of {MAX_STEPS:,}: use a longer interval")
    if isinstance(goal, Penalty):
        plan = _Planner(job, doubt, seed).plan(Lateness(goal.cents * goal.alpha, goal.cents), math.inf)
    else:
        fastest = _check_reach(job, goal)
        plan = _meet(_Planner(job, doubt, seed), goal, fastest, progress)
    if progress:
        progress(1.0)
    return plan


def _check_reach(job: Job, goal: Confidence | MaxUnfinished) -> int:
    """The offer that comes nearest to the goal when held throughout."""
    index, best = min(flat_out(job).items(), key=lambda pair: shortfall(pair[1], goal))
    if shortfall(best, goal) <= 1:
        return index
    if isinstance(goal, MaxUnfinished):
        gap = f"leave {best.expected_unfinished:,.6g} items on average, and the goal allows {goal.items:,g}"
    else:
        gap = f"finish on time with probability {best.on_time_probability:.6g}, and the goal is {goal.level}"
    raise Unreachable(f"even the fastest offers {gap}", best)


class _Planner:
    """Plans one job at one price of lateness after another, and simulates each on the same runs."""

    def __init__(self, job: Job, doubt: Doubt, seed: int) -> None:
        self.job, self._seed = job, seed
        self._learner = learner = Learner.for_job(job, doubt)
        self._shortlist = Shortlist.of(job.menu, learner.take, learner.pivot)
        self._induction = Induction(job.items, learner, self._shortlist.columns, costs(job.menu))
        runs = min(max(_SIMULATED_INTERVALS // job.steps, _FEWEST_RUNS), _MOST_RUNS)
        self._doubted = Markets.believed(job, learner, learner.prior(1), runs, seed)
        self._forecast = Markets.as_forecast(job, runs // 2)

        offers = self._shortlist.offers
        each = costs(job.menu)[offers] / bundles(job.menu)[offers]
        self.dearest_cents = max(1.0, float(each.max()))
        self.usual_cents = max(1.0, float(each[learner.take[offers] >= learner.pivot * 0.999].min()))

    def plan(self, lateness: Lateness, tolerated: float) -> AdaptivePlan:
        tables = self._induction.solve(lateness)
        policy = AdaptivePolicy(self.job.menu, self._learner, self._shortlist, tables, tolerated)
        return AdaptivePlan(policy, *self.outlooks(policy))

    def outlooks(self, policy: AdaptivePolicy | TablePolicy) -> tuple[Outlook, Outlook]:
        """With doubt, and as forecast."""
        doubted = outlook_in(self._doubted, self.job, policy, self._seed)
        return doubted, outlook_in(self._forecast, self.job, policy, self._seed)


def _meet(
    planner: _Planner, goal: Confidence | MaxUnfinished, fastest: int, progress: Progress | None
) -> AdaptivePlan:
    job = planner.job
    at_best = planner.outlooks(TablePolicy.constant(job.menu, fastest))
    bounds = [max(1.0, _NEAR_ENOUGH * shortfall(outlook, goal) + 0.5) for outlook in at_best]
    allowed = goal.items if isinstance(goal, MaxUnfinished) else 1 - goal.level
    spare = _TOLERANCE * planner.usual_cents * job.items

    def attempt(price: float) -> tuple[AdaptivePlan, float]:
        # Whatever the price, an item that is far past the allowance is worth the dearest offer.
        if isinstance(goal, Confidence):
            plan = planner.plan(Lateness(lump=price, each=planner.dearest_cents), 0.0)
        else:
            plan = planner.plan(Lateness(0.0, price, planner.dearest_cents, 2 * allowed), 2 * allowed)
        outlooks = plan.outlook, plan.as_forecast
        return plan, max(shortfall(each, goal) / bound for each, bound in zip(outlooks, bounds, strict=True))

    lowest = spare / allowed
    price = lowest if isinstance(goal, Confidence) else max(lowest, 2 * planner.usual_cents)
    too_low, enough, best = 0.0, math.inf, None
    for trial in range(_MOST_TRIALS):
        plan, ratio = attempt(price)
        if progress:
            progress(1 - 0.5 ** (trial + 1))
        if ratio > 1:
            too_low = price
        else:
            enough, best = price, plan
            if price * allowed * (1 - ratio) <= 4 * spare:
                break
        if best is None:
            price *= float(np.clip(1.5 * ratio, 2, 30))
        else:
            price = math.sqrt(too_low * enough) if too_low else max(lowest, price / 3)
    return best or plan
