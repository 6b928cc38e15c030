"""The exact recurrence for several task types (section 6), with one goal and one spending cap over all.

The state is the items left of each type and the money left, and an action is one offer for each type:

    V_t(n₁…n_k, m) = min over (a₁…a_k) of  E[ Σ c_i s_i + V_{t+1}(n₁ − b₁s₁, …, m − Σ c_i s_i) ]

Here s_i = min(S_i, ⌈n_i / b_i⌉), and the S_i are independent Poisson counts. An action is allowed only if all
that is left could be bought at it, Σ c_i ⌈n_i / b_i⌉ ≤ m, so no run ever passes the cap.

A `Confidence` is met by charging one sum if anything is late, which makes the policy the cheapest of all
that are on time as often. It also gives up when far behind. That, and a state space that is the product
of the types', make it a yardstick for `policies.deadline.multi_type` and not a policy to run.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import TypeAlias

import numpy as np
from scipy.sparse import csr_array

from policies.arrays import Floats, Ints
from policies.bill import penalty_of
from policies.deadline.penalty_search import Trial, least_penalty
from policies.evaluation import shortfall
from policies.goals import (
    Confidence,
    DeadlineGoal,
    Job,
    Outlook,
    Penalty,
    Priority,
    Progress,
    TooLarge,
    Unreachable,
)
from policies.offers import bundles, costs
from policies.poisson import at_least, pmf_from_zero
from policies.policy import within_cap
from policies.table import TablePolicy

MAX_JOINT_TRANSITIONS = 50_000_000
MAX_JOINT_WORK = 5_000_000_000

Matrix: TypeAlias = "csr_array[np.float64, tuple[int, int]]"


@dataclass(frozen=True, eq=False)
class JointPlan:
    """`table[step, n₁, …, n_k, cents left]` is a menu index for each type. With no cap, cents left is 0.

    No policy that meets the goal within the cap has an expected cost below `floor_cents`. For a penalty,
    the floor is the least cost plus penalty.
    """

    table: Ints
    outlook: Outlook
    floor_cents: float


def solve_joint(
    jobs: Sequence[Job],
    goal: DeadlineGoal,
    *,
    max_spend_cents: int | None = None,
    progress: Progress | None = None,
) -> JointPlan:
    """Solve a small case exactly. A penalty's α is charged once, however many types are late.

    Raises `TooLarge` at once past the limits above, and `Unreachable` if no policy within the cap will do.
    """
    model = _Model(jobs, max_spend_cents)
    late = (model.unfinished > 0).astype(np.float64)
    if isinstance(goal, Priority | Penalty):
        penalty = penalty_of(jobs, goal)
        actions, floor = model.solve(penalty.cents * (model.unfinished + penalty.alpha * late), progress)
        outlook = model.follow(actions)
    else:
        measure, allowed = (
            (late, 1 - goal.level) if isinstance(goal, Confidence) else (model.unfinished, goal.items)
        )
        floors = []

        def attempt(cents: float, told: Progress | None) -> Trial[tuple[Ints, Outlook]]:
            actions, value = model.solve(cents * measure, told)
            # Weak duality: a policy that meets the goal is charged at most cents × allowed.
            floors.append(value - cents * allowed)
            outlook = model.follow(actions)
            used = shortfall(outlook, goal)
            return Trial((actions, outlook), cents, outlook.expected_cost_cents, allowed * used, used)

        dearest = max(1, *(offer.cost_cents for job in jobs for offer in job.menu))
        trial = least_penalty(attempt, dearest / allowed, (dearest * 1e-4, dearest * 1e9), progress)
        (actions, outlook), floor = trial.plan, max(floors)
        if trial.shortfall > 1:
            raise Unreachable("no joint policy on these menus meets the goal within the cap", outlook)
    if progress:
        progress(1.0)
    return JointPlan(model.actions[actions].reshape(model.steps, *model.shape, len(jobs)), outlook, floor)


def evaluate_jointly(
    jobs: Sequence[Job], policies: Sequence[TablePolicy], *, max_spend_cents: int | None = None
) -> Outlook:
    """The exact outlook of one policy for each type, sharing a cap.

    Each type in turn steps down by `within_cap`, leaving the later types enough for their cheapest offers.
    """
    model = _Model(jobs, max_spend_cents)
    cheapest = [bills.min(axis=0) for bills in model.bills]
    actions = np.zeros((model.steps, model.states), dtype=np.int64)
    for step in range(model.steps):
        spare = model.money - np.sum(cheapest, axis=0)
        for kind, (job, policy) in enumerate(zip(jobs, policies, strict=True)):
            left = model.left[kind]
            offers = policy.choose(step, left, policy.prior(model.states))
            if max_spend_cents is not None:
                spare += cheapest[kind]
                offers = within_cap(job.menu, job.market.take_rates(job.menu), offers, left, spare)
                spare -= model.bills[kind][offers, np.arange(model.states)]
            actions[step] = actions[step] * len(job.menu) + offers
    return model.follow(actions)


class _Model:
    """The states, flattened so that the start is the last, and a sparse matrix for each type's moves."""

    def __init__(self, jobs: Sequence[Job], max_spend_cents: int | None) -> None:
        if len({(job.hours, job.interval_hours) for job in jobs}) != 1:
            raise ValueError("there must be at least one job, and all must share a deadline and an interval")
        self.jobs, self.steps, self.capped = jobs, jobs[0].steps, max_spend_cents is not None
        least = sum(int((-(-job.items // bundles(job.menu)) * costs(job.menu)).min()) for job in jobs)
        if max_spend_cents is not None and least > max_spend_cents:
            raise Unreachable(f"the work costs at least {least:,} cents, and the cap is {max_spend_cents:,}")
        self.shape = (*(job.items + 1 for job in jobs), (max_spend_cents or 0) + 1)
        self.states = math.prod(self.shape)
        self._check_size()
        grid = np.indices(self.shape).reshape(len(self.shape), -1)
        self.left, self.money = grid[:-1], grid[-1]
        self.unfinished: Floats = self.left.sum(axis=0).astype(np.float64)
        self.actions = np.array(list(product(*(range(len(job.menu)) for job in jobs))))
        self.bills = [
            -(-left // bundles(job.menu)[:, None]) * costs(job.menu)[:, None]
            for job, left in zip(jobs, self.left, strict=True)
        ]
        self._moves: dict[tuple[int, int, float], tuple[Matrix, Floats]] = {}
        self._entries_kept = 0

    def _check_size(self) -> None:
        moves = [self.states * (job.items // 2 + 1) for job in self.jobs]
        entries = sum(count * len(job.menu) for count, job in zip(moves, self.jobs, strict=True))
        work = self.steps * sum(moves) * math.prod(len(job.menu) for job in self.jobs)
        if entries > MAX_JOINT_TRANSITIONS or work > MAX_JOINT_WORK:
            raise TooLarge(
                f"{self.states:,} joint states are past the limit of {MAX_JOINT_TRANSITIONS:,} transitions "
                f"or {MAX_JOINT_WORK:,} multiplications: use solve_several"
            )

    def _move(self, step: int, kind: int, index: int) -> tuple[Matrix, Floats]:
        """One type's transition matrix at one offer, and the expected pay from each state."""
        job = self.jobs[kind]
        offer, mean = job.menu[index], float(job.expected_hits[step, index])
        if (key := (kind, index, float(f"{mean:.11e}"))) not in self._moves:
            if self._entries_kept > MAX_JOINT_TRANSITIONS:
                self._moves, self._entries_kept = {}, 0
            supply = -(-self.left[kind] // offer.bundle)
            starts = np.concatenate([[0], np.cumsum(supply + 1)])
            state = np.repeat(np.arange(self.states), supply + 1)
            sold, counts = np.arange(starts[-1]) - starts[state], np.arange(job.items + 1)
            pmf = pmf_from_zero(np.array([mean]), len(counts))[0]
            chance = np.where(sold < supply[state], pmf[sold], at_least(counts, mean)[sold])
            done = np.minimum(sold * offer.bundle, self.left[kind, state])
            spent = np.minimum(sold * offer.cost_cents, self.money[state])
            landing = state - done * math.prod(self.shape[kind + 1 :]) - spent
            pay = np.add.reduceat(chance * sold, starts[:-1]) * offer.cost_cents
            self._moves[key] = csr_array((chance, landing, starts), shape=(self.states, self.states)), pay
            self._entries_kept += len(chance)
        return self._moves[key]

    def solve(self, final: Floats, progress: Progress | None) -> tuple[Ints, float]:
        """The best action, [step, state], and the value at the start, given each state's final charge."""
        chosen, later = np.zeros((self.steps, self.states), dtype=np.int64), final
        for step in reversed(range(self.steps)):
            best = np.full(self.states, np.inf)
            for action, offers in enumerate(self.actions.tolist()):
                totals = later
                for kind, index in enumerate(offers):
                    matrix, pay = self._move(step, kind, index)
                    totals = matrix @ totals + pay
                better = totals < best
                if self.capped:
                    better &= sum(self.bills[kind][index] for kind, index in enumerate(offers)) <= self.money
                best[better], chosen[step, better] = totals[better], action
            # A state with no allowed action is never reached, but infinity × 0 would spread from it.
            later = np.where(np.isinf(best), 0.0, best)
            if progress:
                progress(1 - step / self.steps)
        return chosen, float(later[-1])

    def follow(self, chosen: Ints) -> Outlook:
        mass, cents = np.zeros(self.states), 0.0
        mass[-1] = 1.0
        for step in range(self.steps):
            after = np.zeros(self.states)
            for action in np.unique(chosen[step, mass > 0]):
                part = np.where(chosen[step] == action, mass, 0.0)
                for kind, index in enumerate(self.actions[action].tolist()):
                    matrix, pay = self._move(step, kind, index)
                    cents += float(part @ pay)
                    part = matrix.T @ part
                after += part
            mass = after
        return Outlook(
            cents, float(mass @ self.unfinished), max(0.0, 1 - float(mass[self.unfinished > 0].sum()))
        )
