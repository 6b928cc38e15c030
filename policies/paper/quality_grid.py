"""Strategies for a yes-or-no question, on the grid of (no, yes) answers so far.

At each point a strategy asks again or stops, and passes or fails the item. The one with the fewest expected
questions within an error bound is a linear programme in the flow of paths through the grid, and may toss a
coin at a point.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from policies.arrays import Bools, Floats, Ints
from policies.goals import Unreachable

_NEGLIGIBLE = 1e-9


@dataclass(frozen=True)
class Filter:
    """The share of items that deserve a yes, and how often a worker is wrong about each kind."""

    selectivity: float
    false_yes: float
    false_no: float

    def __post_init__(self) -> None:
        if not all(0 < share < 1 for share in (self.selectivity, self.false_yes, self.false_no)):
            raise ValueError(f"the selectivity and the error rates must lie between 0 and 1, not {self}")

    def path_odds(self, most: int) -> tuple[Floats, Floats]:
        """P(the item deserves a no, and one given path to the point), [no, yes]; and the same for a yes."""
        no, yes = np.indices((most + 1, most + 1))
        return (
            (1 - self.selectivity) * (1 - self.false_yes) ** no * self.false_yes**yes,
            self.selectivity * self.false_no**no * (1 - self.false_no) ** yes,
        )

    def posterior(self, most: int) -> Floats:
        """P(the item deserves a yes), [no, yes]."""
        bad, good = self.path_odds(most)
        return good / (bad + good)

    def next_yes(self, posterior: Floats) -> Floats:
        """P(the next answer is yes)."""
        return posterior * (1 - self.false_no) + (1 - posterior) * self.false_yes


@dataclass(frozen=True, eq=False)
class Strategy:
    """`asks[no, yes]` is the probability of asking again. If it stops there, `passes` is the verdict."""

    asks: Floats
    passes: Bools

    @property
    def most(self) -> int:
        return len(self.asks) - 1

    @cached_property
    def paths(self) -> Floats:
        """How many orders of answers lead to each point, weighted by the coins tossed on the way."""
        paths = np.zeros((self.most + 2, self.most + 2))
        paths[0, 0] = 1
        for no, yes in np.ndindex(self.asks.shape):
            paths[[no + 1, no], [yes, yes + 1]] += paths[no, yes] * self.asks[no, yes]
        return paths[:-1, :-1]

    @cached_property
    def worst_case(self) -> Ints:
        """The most further questions from each point."""
        worst = np.zeros(self.asks.shape, dtype=np.int64)
        for no, yes in np.argwhere(self.asks > 0)[::-1]:
            worst[no, yes] = 1 + max(worst[no + 1, yes], worst[no, yes + 1])
        return worst

    def worst_case_left(self, items: dict[tuple[int, int], int]) -> int:
        """The paper's N′, given how many items stand at each point."""
        return sum(count * int(self.worst_case[point]) for point, count in items.items())

    def expected_questions(self, question: Filter) -> float:
        bad, good = question.path_odds(self.most)
        return float((self.paths * self.asks * (bad + good)).sum())

    def error(self, question: Filter) -> float:
        bad, good = question.path_odds(self.most)
        return float((self.paths * (1 - self.asks) * np.where(self.passes, bad, good)).sum())


def majority(of: int) -> Strategy:
    """Stops as soon as the remaining answers cannot change the result. A tie fails the item."""
    if of < 1:
        raise ValueError(f"a majority is of 1 or more, not {of}")
    no, yes = np.indices((of + 1, of + 1))
    return Strategy(((2 * yes <= of) & (2 * no < of)).astype(np.float64), 2 * yes > of)


def fewest_questions(question: Filter, max_error: float, most: int) -> Strategy:
    """The cheapest strategy that errs at most so often and asks at most `most` questions of an item."""
    if most < 1 or not 0 < max_error < 1:
        raise ValueError("most must be 1 or more, and max_error must lie between 0 and 1")
    posterior = question.posterior(most)
    no, yes = np.indices(posterior.shape).reshape(2, -1)
    # The unknowns are the probabilities of asking and of stopping at each point. Counts of paths would span
    # too many orders of magnitude for the solver.
    says_yes, size = question.next_yes(posterior).ravel(), posterior.size
    inner = np.flatnonzero(no + yes < most)
    arriving = sparse.coo_array(
        (
            np.concatenate([1 - says_yes[inner], says_yes[inner]]),
            (np.concatenate([inner + most + 1, inner + 1]), np.tile(inner, 2)),
        ),
        shape=(size, size),
    )
    wrong = np.minimum(posterior, 1 - posterior).ravel()
    found = linprog(  # type: ignore[call-overload]  # The stubs leave out sparse matrices.
        np.repeat([1.0, 0.0], size),
        A_ub=np.concatenate([np.zeros(size), wrong / max_error])[None],
        b_ub=[1.0],
        A_eq=sparse.hstack([sparse.eye_array(size) - arriving, sparse.eye_array(size)]),
        b_eq=np.eye(1, size)[0],
        bounds=[(0, None if count < most else 0) for count in no + yes] + [(0, None)] * size,
    )
    if found.x is None:
        least = Strategy(np.where(no + yes < most, 1.0, 0.0).reshape(posterior.shape), posterior > 0.5).error(
            question
        )
        raise Unreachable(f"even {most} questions an item err {least:.4g} of the time, above {max_error:g}")
    asking, stopping = np.where(found.x > _NEGLIGIBLE, found.x, 0).reshape(2, *posterior.shape)
    return Strategy(asking / np.maximum(asking + stopping, _NEGLIGIBLE), posterior > 0.5)
