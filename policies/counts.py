"""The distribution of demand, X = R_1 + … + R_V, for V visits with geometric runs R of mean ρ.

Each HIT ends its run with probability 1/ρ, so v runs fit within k HITs exactly when k such coin tosses
show at least v ends:

    P(R_1 + … + R_v ≤ k) = P(Binomial(k, 1/ρ) ≥ v).

Everything here follows from that.
"""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from policies.arrays import Floats, Ints

# Past this many standard deviations a binomial has no mass that a float can add to 1.
_REACH = 10


def count_grid(top: float, ratio: float) -> Ints:
    """0, 1, 2, … and then rungs about `ratio` apart, ending at `top`."""
    rungs = [0]
    while rungs[-1] < top:
        rungs.append(min(math.ceil(top), max(rungs[-1] + 1, round(rungs[-1] * ratio))))
    return np.array(rungs, dtype=np.int64)


def _fit_within(visits: ArrayLike, hits: ArrayLike, run: float) -> Floats:
    """P(R_1 + … + R_v ≤ k)."""
    v, k = np.asarray(visits), np.asarray(hits)
    chance = special.betainc(np.maximum(v, 1), np.maximum(k - v + 1, 1), 1 / run)
    return np.where(v > k, 0.0, np.where(v == 0, 1.0, chance))


def _unsold_after(visits: Ints, supply: Ints | int, run: float) -> Floats:
    """E (k − R_1 − … − R_v)⁺."""
    unsold = supply * _fit_within(visits, supply, run) - visits * run * _fit_within(
        visits + 1, supply + 1, run
    )
    return np.asarray(np.maximum(unsold, 0.0))


def _poisson_unsold(supply: Ints, mean: Floats) -> Floats:
    """E (k − V)⁺ for Poisson V, by E[V; V ≤ k] = mean × P(V ≤ k − 1)."""
    one_fewer = np.where(supply > 0, special.pdtr(np.maximum(supply - 1, 0), mean), 0.0)
    return np.asarray(np.maximum(supply * special.pdtr(supply, mean) - mean * one_fewer, 0.0))


def unsold_table(mean_hits: Floats, supply: Ints, run: float) -> Floats:
    """E (k − X)⁺, [mean, k], for each k of a `count_grid`.

    A number of visits between two rungs is shared between them, which keeps the mean.
    """
    by_visits = _poisson_unsold(supply, mean_hits[:, None] / run)
    if run == 1:
        return by_visits
    at_most = np.diff(by_visits, axis=1) / np.diff(supply)
    return np.asarray(at_most @ -np.diff(_unsold_after(supply[:, None], supply, run), axis=0))


def expected_unsold(supply: int, mean_hits: float, run: float) -> float:
    """E (k − X)⁺ exactly, by summing over the visits."""
    mean = mean_hits / run
    reach = _REACH * (math.sqrt(mean) + _REACH)
    visits = np.arange(int(min(supply, max(0.0, mean - reach))), int(min(supply, mean + reach)) + 1)
    mass = np.exp(special.xlogy(visits, mean) - mean - special.gammaln(visits + 1))
    return float(mass @ _unsold_after(visits, supply, run))


def chance_short(supply: int, mean_hits: float, run: float, shape: float = math.inf) -> float:
    """P(X < k) exactly, for k ≥ 1. With a finite `shape`, the mean is itself Gamma with that shape."""
    tosses, mean = supply - 1, mean_hits / run
    reach = _REACH * (math.sqrt(tosses * (run - 1)) / run + 1)
    ends = np.arange(max(0, int(tosses / run - reach)), min(tosses, int(tosses / run + reach)) + 1)
    mass = -np.diff(_fit_within(np.append(ends, ends[-1] + 1), tosses, run))
    if math.isinf(shape):
        return float(mass @ special.pdtr(ends, mean))
    return float(mass @ special.betainc(shape, ends + 1, shape / (shape + mean)))
