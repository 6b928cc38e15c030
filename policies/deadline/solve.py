"""The cheapest way to finish by a deadline (section 3).

A `Penalty` is solved as it stands, and a `Priority` as the penalty that it stands for.

For a `Confidence` or `MaxUnfinished`, the penalty on each unfinished
item is raised until the goal is met. A lump sum for being late would meet a confidence for slightly less,
but only by giving up when far behind; a penalty on each item keeps every item worth buying. For the same
reason a goal that means to finish keeps a penalty at which late states pay more, even if it could be met
with none, unless that adds over 5% to the cost.

A policy is never a random mix of two, so on a short menu it may beat its goal and cost more than a mix would.
At a low confidence it can cost more than a fixed price.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from policies.bill import penalty_of
from policies.deadline.induction import backward_induction, fastest_step
from policies.deadline.penalty_search import Trial, least_penalty
from policies.deadline.transitions import Transitions
from policies.evaluation import fastest_index, fixed_outlooks, push_forward, shortfall
from policies.goals import (
    Confidence,
    DeadlineGoal,
    Job,
    MaxUnfinished,
    Outlook,
    Penalty,
    Priority,
    Progress,
    Unreachable,
    part_of,
)
from policies.hull import spending_curve
from policies.limits import check_size
from policies.offers import bundles, costs
from policies.table import TablePolicy

# As multiples of the costliest HIT. Past the upper one, prices would be lost in the penalty's rounding.
_PENALTY_RANGE = (1e-4, 1e9)
_INSISTENT_PENALTY = 1e3
_PRESSING_CAP = 3
_PRESSING_PREMIUM = 1.05
_ALPHA_RANGE = (1e-2, 1e6)


@dataclass(frozen=True)
class DeadlinePlan:
    """A policy, how it fares, and the penalty for which it is optimal."""

    policy: TablePolicy
    outlook: Outlook
    penalty: Penalty


def solve_deadline(job: Job, goal: DeadlineGoal, *, progress: Progress | None = None) -> DeadlinePlan:
    """The policy that meets the goal for the least expected cost, if HITs are done as a Poisson process.

    Raises `TooLarge` at once past the sizes in `policies.limits`, and `Unreachable` if no policy will do.
    """
    return solve_together([job], goal, progress=progress)[0]


def solve_together(
    jobs: Sequence[Job], goal: DeadlineGoal, *, progress: Progress | None = None
) -> tuple[DeadlinePlan, ...]:
    """A plan for each of some independent jobs, at the one penalty that meets the goal over them all."""
    for job in jobs:
        check_size(job)
    solver = _Solver(jobs)
    if isinstance(goal, Priority | Penalty):
        plans = solver.solve(penalty_of(jobs, goal), progress)
    else:
        plans = _meet(solver, goal, progress)
    if progress:
        progress(1.0)
    return plans


def combined(outlooks: Sequence[Outlook]) -> Outlook:
    """The outlook over independent jobs, which are on time only if each is."""
    return Outlook(
        sum(outlook.expected_cost_cents for outlook in outlooks),
        sum(outlook.expected_unfinished for outlook in outlooks),
        math.prod(outlook.on_time_probability for outlook in outlooks),
    )


def penalty_cents(outlook: Outlook, penalty: Penalty) -> float:
    """The expected penalty."""
    return penalty.cents * (outlook.expected_unfinished + penalty.alpha * (1 - outlook.on_time_probability))


Plans = tuple[DeadlinePlan, ...]


class _Solver:
    """Solves the same jobs for one penalty after another, keeping their kernels."""

    def __init__(self, jobs: Sequence[Job]) -> None:
        self.jobs = jobs
        self.dearest = max(1, *(offer.cost_cents for job in jobs for offer in job.menu))
        self._transitions = [Transitions(job) for job in jobs]
        self._steps = [fastest_step(transitions) for transitions in self._transitions]

    def solve(self, penalty: Penalty, progress: Progress | None) -> Plans:
        plans = []
        for index, (transitions, step) in enumerate(zip(self._transitions, self._steps, strict=True)):
            part = part_of(progress, index / len(self.jobs), (index + 1) / len(self.jobs))
            policy = backward_induction(transitions, penalty, step=step, progress=part).policy
            plans.append(DeadlinePlan(policy, push_forward(transitions, policy), penalty))
        return tuple(plans)


def _overall(plans: Plans) -> Outlook:
    return combined([plan.outlook for plan in plans])


def _meet(solver: _Solver, goal: MaxUnfinished | Confidence, progress: Progress | None) -> Plans:
    flat_out = tuple(_flat_out(job, Penalty(solver.dearest * _PENALTY_RANGE[1])) for job in solver.jobs)
    fixed_will_do = shortfall(_overall(flat_out), goal) <= 1
    if not fixed_will_do and _surely_out_of_reach(solver.jobs, goal):
        raise _unreachable(goal, _overall(flat_out))
    trial = _search_penalty(solver, goal, part_of(progress, 0, 0.98))
    if trial.shortfall > 1 and isinstance(goal, Confidence):
        # With mixed bundles, leaving the fewest items is not quite the same as being on time most often.
        trial = _search_alpha(solver, goal, part_of(progress, 0.98, 1))
    if trial.shortfall <= 1:
        return trial.plan
    if fixed_will_do:
        return flat_out
    best = min(_overall(trial.plan), _overall(flat_out), key=lambda outlook: shortfall(outlook, goal))
    raise _unreachable(goal, best)


def _search_penalty(
    solver: _Solver, goal: MaxUnfinished | Confidence, progress: Progress | None
) -> Trial[Plans]:
    enough = []

    def attempt(cents: float, told: Progress | None) -> Trial[Plans]:
        plans = solver.solve(Penalty(cents), told)
        outlook = _overall(plans)
        used = shortfall(outlook, goal)
        if used <= 1:
            enough.append(cents)
        return Trial(plans, cents, outlook.expected_cost_cents, outlook.expected_unfinished, used)

    lowest, highest = (solver.dearest * multiple for multiple in _PENALTY_RANGE)
    allowed = goal.items if isinstance(goal, MaxUnfinished) else 1 - goal.level
    pressing = max(map(_pressing_penalty, solver.jobs)) if allowed < 1 else 0.0
    floor = max(lowest, min(pressing, solver.dearest * _PRESSING_CAP))
    start = solver.dearest * max(2.0, 0.1 / allowed)
    trial = least_penalty(attempt, start, (floor, highest), part_of(progress, 0, 0.9))
    cheapest = sum(job.items * float((costs(job.menu) / bundles(job.menu)).min()) for job in solver.jobs)
    if floor > lowest and floor in enough and trial.cost_cents > cheapest * _PRESSING_PREMIUM:
        relaxed = least_penalty(attempt, lowest, (lowest, floor), part_of(progress, 0.9, 1))
        if relaxed.shortfall <= 1 and relaxed.cost_cents * _PRESSING_PREMIUM < trial.cost_cents:
            return relaxed
    return trial


def _search_alpha(solver: _Solver, goal: Confidence, progress: Progress | None) -> Trial[Plans]:
    cents = solver.dearest * _INSISTENT_PENALTY

    def attempt(alpha: float, told: Progress | None) -> Trial[Plans]:
        plans = solver.solve(Penalty(cents, alpha), told)
        outlook = _overall(plans)
        cost = outlook.expected_cost_cents + cents * outlook.expected_unfinished
        late = sum(1 - plan.outlook.on_time_probability for plan in plans)
        return Trial(plans, alpha, cost, cents * late, shortfall(outlook, goal))

    return least_penalty(attempt, _ALPHA_RANGE[1], _ALPHA_RANGE, progress)


def _pressing_penalty(job: Job) -> float:
    """The least penalty at which a hopeless state buys twice the planned pace, or the most there is."""
    rates, spending = spending_curve(job.market.take_rates(job.menu), costs(job.menu) / bundles(job.menu))
    arrivals = float(job.market.arrivals.until(job.hours))
    if len(rates) < 2 or arrivals <= 0:
        return 0.0
    corner = min(int(np.searchsorted(rates, 2 * max(job.items / arrivals, rates[1]))), len(rates) - 1)
    # Just past the marginal cost of reaching that corner, so as not to tie with the one before.
    return 1.01 * float((spending[corner] - spending[corner - 1]) / (rates[corner] - rates[corner - 1]))


def _flat_out(job: Job, penalty: Penalty) -> DeadlinePlan:
    outlooks = fixed_outlooks(job)
    index = fastest_index(outlooks)
    return DeadlinePlan(TablePolicy.constant(job.menu, index), outlooks[index], penalty)


def _surely_out_of_reach(jobs: Sequence[Job], goal: MaxUnfinished | Confidence) -> bool:
    """Whether no policy can meet a goal that the fastest fixed offers miss, as far as is known unsolved."""
    if all(len({offer.bundle for offer in job.menu}) == 1 for job in jobs):
        return True
    bounds = []
    for job in jobs:
        # No policy expects more items than this, and Markov's inequality bounds its chance of finishing.
        most = float(job.market.arrivals.until(job.hours) * job.market.take_rates(job.menu).max())
        bounds.append(Outlook(0.0, max(0.0, job.items - most), min(1.0, most / job.items)))
    return shortfall(combined(bounds), goal) > 1


def _unreachable(goal: MaxUnfinished | Confidence, best: Outlook) -> Unreachable:
    if isinstance(goal, MaxUnfinished):
        gap = f"leave {best.expected_unfinished:,.6g} items on average, and the goal allows {goal.items:,g}"
    else:
        gap = f"finish on time with probability {best.on_time_probability:.6g}, and the goal is {goal.level}"
    return Unreachable(f"even the fastest offers {gap}", best)
