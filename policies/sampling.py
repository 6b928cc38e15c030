"""Quantiles of compound Poisson demand, so that one set of uniform numbers serves every policy."""

from collections.abc import Callable

import numpy as np
from scipy import special

from policies.arrays import Floats, Ints

# Keeps a quantile search clear of the rounding error at either end of a distribution function.
_EDGE = 1e-10


def uniforms(seed: int, step: int, runs: int) -> Floats:
    """One interval's random numbers, [2, run]. A run's do not depend on how many runs there are."""
    return np.random.default_rng([seed, step + 1]).uniform(_EDGE, 1 - _EDGE, (runs, 2)).T


def geometric_demand(chance: Floats, mean_hits: Floats, mean_run: Floats) -> tuple[Ints, Ints]:
    """Visits and HITs at the quantiles in the two rows of `chance`, when runs are geometric."""
    visits = poisson_quantile(chance[0], mean_hits / mean_run)
    return visits, geometric_hits(chance[1], visits, mean_run)


def geometric_hits(chance: Floats, visits: Ints, mean_run: Floats) -> Ints:
    hits = visits.copy()
    these = (visits > 0) & (mean_run > 1)
    hits[these] += _extra_hits_quantile(chance[these], visits[these], mean_run[these])
    return hits


def poisson_quantile(u: Floats, mean: Floats) -> Ints:
    k = _near_quantile(u, mean, mean, np.ones_like(mean))
    mass = np.exp(special.xlogy(k, mean) - mean - special.gammaln(k + 1))
    return _walk(u, k, mass, special.pdtr(k, mean), lambda rows, k: mean[rows] / k)


def _extra_hits_quantile(u: Floats, visits: Ints, mean_run: Floats) -> Ints:
    """HITs past the first of each visit. Summed over geometric runs, they are negative binomial."""
    again = 1 - 1 / mean_run
    mean = visits * (mean_run - 1)
    k = _near_quantile(u, mean, mean * mean_run, 2 * mean_run - 1)
    ways = special.gammaln(k + visits) - special.gammaln(visits) - special.gammaln(k + 1)
    mass = np.exp(ways + k * np.log(again) - visits * np.log(mean_run))
    below = np.asarray(special.betainc(visits, k + 1, 1 / mean_run), dtype=np.float64)
    return _walk(u, k, mass, below, lambda rows, k: again[rows] * (k + visits[rows] - 1) / k)


def _near_quantile(u: Floats, mean: Floats, variance: Floats, third_over_variance: Floats) -> Floats:
    """The Cornish–Fisher guess, held to where the distribution has mass."""
    z = np.clip(special.ndtri(u), -4, 4)
    guess = mean + z * np.sqrt(variance) + (z * z - 1) * third_over_variance / 6
    return np.asarray(np.rint(np.clip(guess, 0, mean + 6 * np.sqrt(variance))))


def _walk(u: Floats, k: Floats, mass: Floats, below: Floats, ratio: Callable[[Ints, Floats], Floats]) -> Ints:
    """The least k with P(X ≤ k) ≥ u, from a guess with its P(X = k) and P(X ≤ k).

    `ratio` gives P(X = k) / P(X = k − 1) for some rows.
    """
    rows = np.flatnonzero((below - mass >= u) & (k > 0))
    while rows.size:
        below[rows] -= mass[rows]
        mass[rows] /= ratio(rows, k[rows])
        k[rows] -= 1
        rows = rows[(below[rows] - mass[rows] >= u[rows]) & (k[rows] > 0)]
    rows = np.flatnonzero(below < u)
    while rows.size:
        k[rows] += 1
        mass[rows] *= ratio(rows, k[rows])
        below[rows] += mass[rows]
        rows = rows[(below[rows] < u[rows]) & (mass[rows] > _EDGE**2)]
    return k.astype(np.int64)
