"""The mean score of people's answers over a set of items, with an interval that allows for raters.

The quantity is the mean over the items of the score that a random rater would give each. A share is the mean
of a score of 0 or 1, and a win rate that of 0, ½ or 1. With m(i) the score expected in item i's cell,

    estimate = mean of m over all the items + Σₐ wₐ eₐ,    eₐ = scoreₐ − m(item of a)

where the weights w sum to 1, and undo unequal chances of being asked. The second term corrects whatever m
gets wrong, so a biased model does not bias the estimate. Its variance is clustered both ways:

    V = Σ over raters (Σ wₐ eₐ)² + Σ over items (Σ wₐ eₐ)² − Σ over answers (wₐ eₐ)²

Each cluster's term is divided by one less its share of the weight. The t quantile has one degree of freedom
fewer than the effective number of raters, or of items if those are fewer.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from policies.arrays import Bools, Floats, Ints
from policies.inference.cells import expected_scores

LEVEL = 0.95
_PSEUDO_ANSWERS = 2
"""The variance counts this many more answers at each end of the scale. A run of like answers would otherwise
give an interval of no width."""
_PSEUDO_RATERS = 1
"""Where one answer is rare, a few raters may give most of it, and a sample that has missed them looks precise
and stops early. So a sequential interval counts this many more raters, who give only the rare answer."""


@dataclass(frozen=True)
class Interval:
    """`margin` is the half-width, before `low` and `high` were cut to the scale. It may be infinite."""

    value: float
    low: float
    high: float
    margin: float


@dataclass(frozen=True, eq=False)
class Sample:
    """An entry for each answer. `weight` is the number of items that the answer stands for."""

    item: Ints
    cell: Ints
    rater: Ints
    score: Floats
    weight: Floats


@dataclass(frozen=True, eq=False)
class _Terms:
    """One group's estimate. `error` is each answer's w e, and the other two are corrected for clusters."""

    value: float
    answers: Ints
    error: Floats
    by_rater: Floats
    by_item: Floats
    raters: float
    items: float
    padding: float


class MeanScore:
    """Estimates from one sample. `cell` has an entry for every item, and `scale` is the range of a score.

    A group is a mask over the items. A figure is None if its group has no answer. `sequential` says that the
    interval's own width decides when buying stops.
    """

    def __init__(
        self, sample: Sample, cell: Ints, scale: tuple[float, float], *, sequential: bool = False
    ) -> None:
        self._sample, self._cell, self._scale, self._sequential = sample, cell, scale, sequential
        self._expected, self._leverage = np.zeros(int(cell.max()) + 1), np.zeros(len(sample.item))
        if len(sample.item):
            self._expected, self._leverage = expected_scores(
                sample.cell, sample.score, sample.weight, len(self._expected)
            )

    def of(self, group: Bools | None = None) -> Interval | None:
        terms = self._terms(group)
        return _interval(terms.value, self._margin(terms), *self._scale) if terms else None

    def difference(self, first: Bools, second: Bools) -> Interval | None:
        """The first group's mean less the second's. The groups share no item, and may share raters."""
        one, other = self._terms(first), self._terms(second)
        if one is None or other is None:
            return None
        both = _Terms(
            one.value - other.value,
            np.concatenate([one.answers, other.answers]),
            np.concatenate([one.error, -other.error]),
            np.concatenate([one.by_rater, -other.by_rater]),
            np.concatenate([one.by_item, -other.by_item]),
            min(one.raters, other.raters),
            min(one.items, other.items),
            one.padding + other.padding,
        )
        span = self._scale[1] - self._scale[0]
        return _interval(both.value, self._margin(both), -span, span)

    def _terms(self, group: Bools | None) -> _Terms | None:
        sample, (lowest, highest) = self._sample, self._scale
        answers = np.arange(len(sample.item)) if group is None else np.flatnonzero(group[sample.item])
        if not answers.size:
            return None
        item, weight = sample.item[answers], sample.weight[answers] / sample.weight[answers].sum()
        residual = sample.score[answers] - self._expected[sample.cell[answers]]
        correction = float(weight @ residual)
        expected = self._expected[self._cell if group is None else self._cell[group]].mean()
        value = min(max(float(expected) + correction, lowest), highest)
        error = weight * (residual - correction) / (1 - self._leverage[answers])
        by_rater, raters = _corrected(error, weight, sample.rater[answers])
        by_item, items = _corrected(error, weight, item)
        ends = (highest - value) ** 2 + (value - lowest) ** 2
        padding = _PSEUDO_ANSWERS * ends * float(weight @ weight) ** 2
        if self._sequential:
            lopsidedness = (highest - value) - (value - lowest)
            padding += _PSEUDO_RATERS * (lopsidedness * (1 / raters - float(weight @ weight))) ** 2
        return _Terms(value, answers, error, by_rater, by_item, raters, items, padding)

    def _margin(self, terms: _Terms) -> float:
        of_raters = _sum_of_squares(terms.by_rater, self._sample.rater[terms.answers])
        of_items = _sum_of_squares(terms.by_item, self._sample.item[terms.answers])
        both_ways = max(0.0, of_raters + of_items - float(terms.error @ terms.error))
        # Raters who happen to look alike must not make the interval narrower than one that ignores them.
        return max(
            _half_width(both_ways + terms.padding, min(terms.raters, terms.items)),
            _half_width(of_items + terms.padding, terms.items),
        )


def _corrected(error: Floats, weight: Floats, cluster: Ints) -> tuple[Floats, float]:
    """The errors, grown for their cluster's pull on the estimate, and the effective number of clusters."""
    share = np.bincount(cluster, weight)
    return error / np.sqrt(np.maximum(1 - share[cluster], 1e-12)), 1 / float(share @ share)


def _sum_of_squares(error: Floats, cluster: Ints) -> float:
    sums = np.bincount(cluster, error)
    return float(sums @ sums)


def _half_width(variance: float, clusters: float) -> float:
    if clusters < 1 + 1e-9:
        return math.inf
    return float(stdtrit(max(1.0, clusters - 1), (1 + LEVEL) / 2)) * math.sqrt(variance)


def _interval(value: float, margin: float, lowest: float, highest: float) -> Interval:
    return Interval(value, max(lowest, value - margin), min(highest, value + margin), margin)
