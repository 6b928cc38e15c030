"""Planning: the price of lateness at which the goal is met.

A `Penalty` is its own price, and a `Priority` stands for a penalty. For the other goals a price is tried, the
policy is simulated, and the price is moved until the goal holds.

A prior that doubts the curve's shape holds many markets in which no offer meets a `Confidence`. So the
confidence is met in the forecast market only. Lateness starts at 1/√risk bills, which is 10 bills for 99% and
32 for 99.9%, and is raised if the forecast market needs that.

In the other cases the goal is to hold over the prior's markets too. Call P × allowed the stake, for a price P
and the risk that the goal allows. If a policy minimises cost + P × risk, none that meets the goal is cheaper
by more than the stake. So the search starts at a stake that is a small share of the cost, and usually ends
there. Some of the markets are too slow for any offer, and to insist on the goal in those would mean paying
the top price in all. So over the prior the policy has only to come near what the fastest offer achieves in
the same runs, and the stake raised for that purpose is limited. The forecast market has no such limit.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from policies.adaptive.belief import Learner
from policies.adaptive.odds import believed_markets
from policies.adaptive.policy import AdaptivePolicy
from policies.adaptive.prior import Doubt
from policies.adaptive.shortlist import Shortlist
from policies.adaptive.tables import Induction, Lateness
from policies.bill import bill_of, penalty_of
from policies.evaluation import flat_out, shortfall
from policies.goals import (
    Confidence,
    DeadlineGoal,
    Job,
    MaxUnfinished,
    Outlook,
    Penalty,
    Priority,
    Progress,
    TooLarge,
    Unreachable,
)
from policies.limits import MAX_STEPS, check_batch
from policies.offers import costs
from policies.policy import Policy
from policies.sampled_markets import Markets, outcomes_in
from policies.table import TablePolicy

# The least stake, and the most that doubt alone can call for, as shares of the batch's cost.
_MIN_STAKE, _MAX_STAKE = 0.004, 0.05
# Where the fastest offer itself falls short, the policy may fall this many times as short, and half
# the goal's allowance more.
_NEAR_ENOUGH = 1.5
_MAX_TRIALS = 5
# An item that a cut loses must be made up at a much higher marginal cost. This is that, over the offer's.
_LOST_ITEM_COST = 5.0
# Work that takes time is reposted at each change of price, which should gain this share of the bill.
_CHANGE_SHARE = 0.004
# The search stops when another trial could save no more than this share of the cost.
_WORTH_A_TRIAL = 0.02
# A price of lateness this many times the largest bill leaves cost no say.
_INSISTENT = 1e5
_SIMULATED_INTERVALS = 120_000
_FEWEST_RUNS, _MAX_RUNS = 300, 2_000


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
    change_cents: float = 0.0,
    best_effort: bool = False,
    runs: int | None = None,
) -> AdaptivePlan:
    """A policy that learns the market and meets the goal at little cost.

    A change of offer must be expected to gain more than `change_cents`. Fewer `runs` than the default of 300
    to 2,000 make the outlooks quicker and rougher. A simulation that checks the goal is never cut short.

    Raises `TooLarge` past the items, offers or intervals in `policies.limits`, and `Unreachable` if the
    fastest offers would miss the goal even in the forecast market, unless `best_effort`.
    """
    check_batch(job.items, job.menu)
    if job.steps > MAX_STEPS:
        raise TooLarge(f"{job.steps:,} intervals is past the limit of {MAX_STEPS:,}: use a longer interval")
    if runs is not None and runs < 2:
        raise ValueError(f"runs must be 2 or more, not {runs}")
    if doubt.trusts_shape:
        job = replace(job, seconds_per_item=0.0)
    if isinstance(goal, Priority | Penalty):
        planner = _Planner(job, doubt, seed, change_cents)
        policy = planner.policy(Lateness.of(penalty_of([job], goal)))
        runs = runs or planner.runs
        plan = planner.plan(policy, runs, runs // 2)
    else:
        try:
            fastest = _check_reach(job, goal, seed)
        except Unreachable:
            if not best_effort:
                raise
            fastest = None
        planner = _Planner(job, doubt, seed, change_cents)
        if fastest is None or (isinstance(goal, Confidence) and not doubt.trusts_shape):
            plan = _meet_as_forecast(planner, goal, progress, runs, reachable=fastest is not None)
        else:
            plan = _meet(planner, goal, fastest, progress)
    if progress:
        progress(1.0)
    return plan


def _check_reach(job: Job, goal: Confidence | MaxUnfinished, seed: int) -> int:
    """The offer that comes nearest to the goal when held throughout, if some policy can meet the goal."""
    outlooks = flat_out(job)
    index, best = min(outlooks.items(), key=lambda pair: shortfall(pair[1], goal))
    if shortfall(best, goal) <= 1:
        return index
    if max(outlooks, key=lambda each: job.market.take.rate(job.menu[each])) != next(iter(outlooks)):
        # Large bundles are faster but small ones steadier, so a switch between them may beat either.
        planner = _Planner(job, Doubt.none(), seed)
        price = _INSISTENT * planner.top_cents * job.items
        lateness = Lateness(lump=price) if isinstance(goal, Confidence) else Lateness(each=price)
        if shortfall(planner.as_forecast(planner.policy(lateness)), goal) <= 1:
            return index
    if isinstance(goal, MaxUnfinished):
        gap = f"leave {best.expected_unfinished:,.6g} items on average, and the goal allows {goal.items:,g}"
    else:
        gap = f"finish on time with probability {best.on_time_probability:.6g}, and the goal is {goal.level}"
    raise Unreachable(f"even the fastest offers {gap}", best)


class _Planner:
    """Solves one job at one price of lateness after another, and simulates each policy on the same runs."""

    def __init__(self, job: Job, doubt: Doubt, seed: int, change_cents: float = 0.0) -> None:
        self.job, self._seed, self._change_cents = job, seed, change_cents
        self.trusts_shape = doubt.trusts_shape
        self._learner = learner = Learner.for_job(job, doubt)
        self._shortlist = Shortlist.of(job.menu, learner.take, learner.pivot, coarse=not doubt.trusts_shape)
        self._induction = Induction(job.items, learner, self._shortlist.columns, costs(job.menu))
        self.runs = min(max(_SIMULATED_INTERVALS // job.steps, _FEWEST_RUNS), _MAX_RUNS)

        offers = self._shortlist.offers
        each = np.maximum(costs(job.menu)[offers] / learner.bundle[offers], 1.0)
        self.top_cents = float(each.max())
        self.usual_cents = float(each[learner.take[offers] >= learner.pivot].min(initial=self.top_cents))

    def policy(self, lateness: Lateness, tolerated: float = math.inf) -> AdaptivePolicy:
        tables = self._induction.solve(lateness)
        job, learner = self.job, self._learner
        # So many workers are in mid-run at the pace that just finishes, each with most of a run to go.
        at_work = job.items / job.hours * job.seconds_per_item / 3600
        lost_items = at_work * max(0.0, job.market.items_per_visit - int(learner.bundle.min()))
        reposting = _CHANGE_SHARE * self.usual_cents * job.items if job.seconds_per_item else 0.0
        return AdaptivePolicy(
            job.menu,
            learner,
            self._shortlist,
            tables,
            tolerated,
            change_cents=max(self._change_cents, reposting),
            cut_items=_LOST_ITEM_COST * lost_items,
        )

    def plan(self, policy: AdaptivePolicy, doubting_runs: int, forecast_runs: int) -> AdaptivePlan:
        """Both outlooks come of one simulation, which is quicker than two."""
        markets = self._believed(doubting_runs).followed_by(Markets.as_forecast(self.job, forecast_runs))
        ends = outcomes_in(markets, self.job, policy, self._seed)
        return AdaptivePlan(
            policy, ends.outlook(slice(doubting_runs)), ends.outlook(slice(doubting_runs, None))
        )

    def with_doubt(self, policy: Policy) -> Outlook:
        return outcomes_in(self._believed(self.runs), self.job, policy, self._seed).outlook()

    def as_forecast(self, policy: Policy) -> Outlook:
        return outcomes_in(
            Markets.as_forecast(self.job, self.runs // 2), self.job, policy, self._seed
        ).outlook()

    def _believed(self, runs: int) -> Markets:
        return believed_markets(self.job, self._learner, self._learner.prior(1), runs, self._seed)

    def policy_at(self, goal: Confidence | MaxUnfinished, price: float) -> AdaptivePolicy:
        """The policy for a `price` on what the goal limits."""
        # Whatever the price, an item that is far past the allowance is worth the costliest offer.
        if isinstance(goal, Confidence):
            lateness = Lateness(lump=price, each=self.top_cents)
        else:
            lateness = Lateness(each=price, each_excess=self.top_cents, allowed=2 * goal.items)
        # Where pay may do little, the top offer is not worth its cost even when the work is behind.
        return self.policy(lateness, lateness.allowed if self.trusts_shape else math.inf)


class _Trial:
    """How the policy for one price of lateness fares."""

    def __init__(self, planner: _Planner, goal: Confidence | MaxUnfinished, price: float) -> None:
        self._planner, self._goal, self.price = planner, goal, price
        self.policy = planner.policy_at(goal, price)

    @cached_property
    def outlook(self) -> Outlook:
        return self._planner.with_doubt(self.policy)

    @cached_property
    def as_forecast(self) -> Outlook:
        return self._planner.as_forecast(self.policy)

    def excess(self, bound: float) -> float:
        """The risk as a multiple of what will do. With doubt, `bound` times the goal's allowance will."""
        doubted = shortfall(self.outlook, self._goal) / bound
        return doubted if doubted > 1 else max(doubted, shortfall(self.as_forecast, self._goal))


def _meet_as_forecast(
    planner: _Planner,
    goal: Confidence | MaxUnfinished,
    progress: Progress | None,
    runs: int | None,
    *,
    reachable: bool,
) -> AdaptivePlan:
    if isinstance(goal, Confidence):
        price = bill_of([planner.job]) / math.sqrt(1 - goal.level)
    else:
        price = planner.top_cents
    for count in range(_MAX_TRIALS):
        plan = planner.plan(planner.policy_at(goal, price), runs or planner.runs, planner.runs // 2)
        excess = shortfall(plan.as_forecast, goal)
        if progress:
            progress(1 - 0.5 ** (count + 1))
        if excess <= 1 or not reachable:
            break
        price *= min(2 ** (count + 1) * excess, 100)
    return plan


def _meet(
    planner: _Planner, goal: Confidence | MaxUnfinished, fastest: int, progress: Progress | None
) -> AdaptivePlan:
    job = planner.job
    unavoidable = shortfall(planner.with_doubt(TablePolicy.constant(job.menu, fastest)), goal)
    bound = max(1.0, _NEAR_ENOUGH * unavoidable + 0.5)
    allowed = goal.items if isinstance(goal, MaxUnfinished) else 1 - goal.level
    bill, top = planner.usual_cents * job.items, planner.top_cents
    lowest = _MIN_STAKE * bill / allowed
    most_for_doubt = max(_MAX_STAKE * bill, top) / allowed + 2 * top

    price = lowest if isinstance(goal, Confidence) else max(lowest, 2 * planner.usual_cents)
    failed: _Trial | None = None
    passed: _Trial | None = None
    to_save = math.inf
    for count in range(_MAX_TRIALS):
        trial = _Trial(planner, goal, price)
        excess = trial.excess(bound if price < most_for_doubt else math.inf)
        if progress:
            progress(1 - 0.5 ** (count + 1))
        if excess > 1:
            failed = trial
        else:
            passed, to_save = trial, price * allowed * (1 - excess)
        if passed is None:
            # Risk falls about as fast as the price rises, but more slowly as it nears the unavoidable.
            higher = price * min(2 ** (count + 1) * excess, 100)
            price = most_for_doubt if price < most_for_doubt < 2 * higher else higher
            continue
        cents = passed.outlook.expected_cost_cents
        if failed:
            to_save = min(to_save, cents - failed.outlook.expected_cost_cents)
        if passed.price in (lowest, most_for_doubt) or to_save <= _WORTH_A_TRIAL * cents:
            break
        price = math.sqrt(failed.price * passed.price) if failed else max(lowest, price / 3)
    best = passed or trial
    return AdaptivePlan(best.policy, best.outlook, best.as_forecast)
