"""The hypotheses that a prior spreads its weight over."""

import math
from itertools import product
from typing import NamedTuple, Self

import numpy as np

from policies.adaptive.prior import Doubt
from policies.arrays import Floats

# Run lengths are tried from 1 to at least this, where the variance of a count is 53 times its mean.
_LONG_RUN = 27.0
_RUN_LENGTHS = 4
# Points of a normal distribution and their weights. At the default these are elasticities of 0.12, 0.36, 0.9
# and 2.2. The first weighs more than a normal's tail would, since a third of the studies found no more.
_ELASTICITY_POINTS = np.array([-1.6, -0.5, 0.4, 1.3])
_ELASTICITY_WEIGHTS = np.array([0.33, 0.3, 0.2, 0.17])
_AGEING = 0.7
_TINY = 1e-12


class Hypotheses(NamedTuple):
    """An entry for each, in order of run length. An `elasticity` of nan stands for the forecast's curve."""

    slope: Floats
    elasticity: Floats
    ageing: Floats
    run: Floats
    weight: Floats

    @classmethod
    def of(cls, doubt: Doubt, items_per_visit: float, *, has_curve: bool) -> Self:
        responses = _responses(doubt, has_curve)
        ageings = [(0.0, 1 - doubt.ageing_weight), (_AGEING, doubt.ageing_weight)]
        count = _RUN_LENGTHS if doubt.trusts_shape else _RUN_LENGTHS - 1
        runs = zip(*_run_lengths(max(1.0, items_per_visit * doubt.run), doubt.run_spread, count), strict=True)
        rows = [
            (slope, elasticity, ageing, run, max(a * b * c, _TINY))
            for (run, a), (ageing, b), (slope, elasticity, c) in product(runs, ageings, responses)
            if b and c
        ]
        return cls(*np.ascontiguousarray(np.array(rows).T))


def _responses(doubt: Doubt, has_curve: bool) -> list[tuple[float, float, float]]:
    """(slope, elasticity, weight). Rates that were measured offer by offer have no shape to doubt."""
    if doubt.curve_weight == 1 or not has_curve:
        return [(slope, math.nan, weight) for slope, weight in zip(*_slopes(doubt), strict=True)]
    elasticities = doubt.elasticity * np.exp(doubt.elasticity_spread * _ELASTICITY_POINTS)
    weights = (1 - doubt.curve_weight) * _ELASTICITY_WEIGHTS
    constant = [(doubt.slope, *each) for each in zip(elasticities, weights, strict=True)]
    return [*constant, (doubt.slope, math.nan, doubt.curve_weight)]


def _slopes(doubt: Doubt) -> tuple[Floats, Floats]:
    """About the Gauss–Hermite rule for the log of the slope, with a fourth point on the flat side.

    A market that hardly answers to price is the one in which a late rise fails.
    """
    if not doubt.slope_spread:
        return np.array([doubt.slope]), np.ones(1)
    logs = math.sqrt(3) * doubt.slope_spread * np.array([-2.0, -1.0, 0.0, 1.0])
    return doubt.slope * np.exp(logs), np.array([0.02, 0.17, 0.64, 0.17])


def _run_lengths(expected: float, spread: float, count: int) -> tuple[Floats, Floats]:
    """Evenly spaced in their logs, but for the nearest to the expected length, which is moved onto it."""
    if not spread:
        return np.array([expected]), np.ones(1)
    runs = np.geomspace(1.0, max(_LONG_RUN, expected), count)
    runs[np.abs(np.log(runs / expected)).argmin()] = expected
    weights = np.exp(-np.abs(np.log(runs / expected)) / spread)
    return runs, weights / weights.sum()
