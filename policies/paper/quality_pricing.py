"""The paper's three ways to price a batch of yes-or-no questions, each evaluated exactly.

The state is how many undecided items stand at each point of the strategy. In an interval Poisson(μ) answers
come, one at a time, and buying stops when every item is decided. The paper leaves open which item an answer
goes to: here it is one drawn at random from the undecided. The penalty is on items undecided at the deadline.

- `exact` runs the backward induction over those states.
- `by_intervals` first merges the points whose posteriors fall in the same interval.
- `by_worst_case` runs section 3's solver on the most questions that could still be needed.

The job's `items` are the items, and each HIT is one answer.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
from scipy import sparse

from policies.arrays import Floats, Ints
from policies.deadline.solve import solve_deadline
from policies.goals import Job, Outlook, Penalty, TooLarge
from policies.offers import costs
from policies.paper.quality_grid import Filter, Strategy
from policies.poisson import at_least, pmf_from_zero

MAX_STATES = 200_000


@dataclass(frozen=True)
class Joined:
    """How a way of pricing fares on the real strategy, and how many states its own recurrence has."""

    outlook: Outlook
    states: int


@dataclass(frozen=True, eq=False)
class _Batch:
    """`moves[a, b]` is P(an answer takes an item from place a to place b), and the rest decides it.

    A state is the sorted places of the undecided items. State 0 has none.
    """

    items: int
    moves: Floats

    @cached_property
    def states(self) -> dict[tuple[int, ...], int]:
        places = len(self.moves)
        if (count := math.comb(self.items + places, places)) > MAX_STATES:
            raise TooLarge(
                f"{self.items} items at {places} points make {count:,} states, and the limit is "
                f"{MAX_STATES:,}. Use fewer items, or a shorter strategy"
            )
        each = (combinations_with_replacement(range(places), size) for size in range(self.items + 1))
        return {state: number for number, state in enumerate(state for part in each for state in part)}

    @cached_property
    def undecided(self) -> Floats:
        return np.array([len(state) for state in self.states], dtype=np.float64)

    @cached_property
    def one_answer(self) -> sparse.csr_array:
        onward = [
            [((int(to),), row[to]) for to in np.flatnonzero(row)] + [((), 1 - row.sum())]
            for row in self.moves
        ]
        entries = [(1.0, 0, 0)]
        for state, number in self.states.items():
            for place in set(state):
                at, share = state.index(place), state.count(place) / len(state)
                for to, chance in onward[place]:
                    after = tuple(sorted(state[:at] + to + state[at + 1 :]))
                    entries.append((share * chance, number, self.states[after]))
        chances, rows, columns = np.array(entries).T
        size = len(self.states)
        return sparse.csr_array((chances, (rows.astype(int), columns.astype(int))), shape=(size, size))

    def ahead(self, values: Floats, counts: int) -> Floats:
        """The expectation of `values` after each number of answers, [answers, state]."""
        rows = [values]
        for _ in range(counts - 1):
            rows.append(self.one_answer @ rows[-1])
        return np.array(rows)


class _Recurrence:
    """One interval's expectations, [offer, state]. No batch takes more than `most` answers."""

    def __init__(self, job: Job, batch: _Batch, most: int) -> None:
        self.job, self.batch, self.most = job, batch, most
        self._still_open = batch.ahead(np.sign(batch.undecided), most)

    def after(self, step: int, values: Floats) -> Floats:
        """For values that are 0 once everything is decided."""
        return pmf_from_zero(self.job.expected_hits[step], self.most) @ self.batch.ahead(values, self.most)

    def cost(self, step: int) -> Floats:
        come = at_least(np.arange(1, self.most + 1), self.job.expected_hits[step][:, None])
        return np.asarray(costs(self.job.menu)[:, None] * (come @ self._still_open))

    def best(self, penalty: Penalty) -> Ints:
        """The optimal offers, [step, state]."""
        left = self.batch.undecided
        values, table = penalty.cents * (left + penalty.alpha * (left > 0)), []
        for step in reversed(range(self.job.steps)):
            each = self.cost(step) + self.after(step, values)
            table.append(each.argmin(axis=0))
            values = each.min(axis=0)
        return np.array(table[::-1])

    def outlook(self, table: Ints, start: int) -> Outlook:
        left, states = self.batch.undecided, np.arange(len(self.batch.states))
        cost, late = np.zeros_like(left), np.sign(left)
        for step in reversed(range(self.job.steps)):
            cost = (self.cost(step) + self.after(step, cost))[table[step], states]
            left, late = (self.after(step, values)[table[step], states] for values in (left, late))
        return Outlook(float(cost[start]), float(left[start]), 1 - float(late[start]))


class Joining:
    def __init__(self, job: Job, strategy: Strategy, question: Filter) -> None:
        if any(offer.bundle != 1 for offer in job.menu) or strategy.asks[0, 0] != 1:
            raise ValueError("each HIT must be one answer, and every item must be asked about")
        self.job, self.strategy, self.question = job, strategy, question
        # An item stands at a point once the strategy has chosen to ask there. The origin comes first.
        self._points = no, yes = np.nonzero((strategy.asks > 0) & (strategy.paths > 0))
        self._posterior = question.posterior(strategy.most)[no, yes]
        self._after_no = ((no[:, None] + 1 == no) & (yes[:, None] == yes)) * strategy.asks[no, yes]
        self._after_yes = ((no[:, None] == no) & (yes[:, None] + 1 == yes)) * strategy.asks[no, yes]
        self._most = job.items * int(strategy.worst_case[0, 0])
        self._real = _Recurrence(job, _Batch(job.items, self._moves(self._posterior)), self._most)

    def exact(self, penalty: Penalty) -> Joined:
        return self._judged(self._real.best(penalty), len(self._real.batch.states))

    def by_intervals(self, penalty: Penalty, width: float) -> Joined:
        """Points in one interval share its middle as their posterior, and move as their visitors do."""
        if not 0 < width <= 1:
            raise ValueError(f"an interval's width must be above 0 and at most 1, not {width}")
        interval = np.floor(self._posterior / width + 1e-9)
        middle = (interval * width + np.minimum(1, (interval + 1) * width)) / 2
        place = np.unique(interval, return_inverse=True)[1]
        member = np.eye(place.max() + 1)[place]
        bad, good = self.question.path_odds(self.strategy.most)
        visits = member.T * (self.strategy.paths * self.strategy.asks * (bad + good))[self._points]
        merged = _Batch(self.job.items, visits / visits.sum(1, keepdims=True) @ self._moves(middle) @ member)
        table = _Recurrence(self.job, merged, self._most).best(penalty)
        seen_as = self._each_state(lambda state: merged.states[tuple(sorted(place[state].tolist()))])
        return self._judged(table[:, seen_as], len(merged.states))

    def by_worst_case(self, penalty: Penalty) -> Joined:
        """Each question that could still be needed bears the penalty of an item."""
        policy = solve_deadline(replace(self.job, items=self._most), penalty).policy
        worst = self.strategy.worst_case[self._points]
        left = self._each_state(lambda state: int(worst[state].sum()))
        table = np.array([policy.choose(step, left, policy.prior(1)) for step in range(self.job.steps)])
        return self._judged(table, self._most + 1)

    def _moves(self, posterior: Floats) -> Floats:
        says_yes = self.question.next_yes(posterior)[:, None]
        return np.asarray(says_yes * self._after_yes + (1 - says_yes) * self._after_no)

    def _each_state(self, number: Callable[[list[int]], int]) -> Ints:
        return np.array([number(list(state)) for state in self._real.batch.states])

    def _judged(self, table: Ints, states: int) -> Joined:
        return Joined(self._real.outlook(table, self._real.batch.states[(0,) * self.job.items]), states)
