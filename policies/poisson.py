"""Poisson counts, and their truncation (section 3.2).

The solvers ignore counts in either tail of S ~ Poisson(μ), where each tail holds at most ε.

**Error bound.** Whatever happens, the rest of a campaign costs between 0 and

    R = N × the costliest HIT + (N + α) × penalty.

One interval's expectation is taken over a distribution that differs from the true one on an event of
probability at most 2ε, so it is out by at most 2εR. Neither averaging nor taking a minimum enlarges an
error, so over T intervals the errors add:

    |computed value − optimum| ≤ 2εTR,    true cost of the computed policy − optimum ≤ 4εTR.

The paper's theorem 1 has N × the top price for R. That leaves out the penalty, which an ignored count
can still incur, and it fails when the penalty is large.
"""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammainc, gammaincc, gammaln

from policies.arrays import Floats, Ints
from policies.goals import Job, Penalty

TAIL = 1e-15
"""ε: the most probability that is ignored on each side."""

_TINY = 1e-300


def at_least(count: ArrayLike, mean: ArrayLike) -> Floats:
    """P(S ≥ count)."""
    count = np.asarray(count)
    return np.where(count > 0, gammainc(np.maximum(count, 1), np.asarray(mean)), 1.0)


def fewer_than(count: ArrayLike, mean: ArrayLike) -> Floats:
    """P(S < count), accurate even where it is tiny."""
    count = np.asarray(count)
    return np.where(count > 0, gammaincc(np.maximum(count, 1), np.asarray(mean)), 0.0)


def expected_sold(supply: Ints, mean: Floats) -> Floats:
    """E min(S, supply)."""
    return mean * fewer_than(supply - 1, mean) + supply * at_least(supply, mean)


def likely_counts(means: Floats, tail: float = TAIL) -> tuple[Ints, Ints]:
    """The first and last count worth keeping: P(S < first) and P(S > last) are each at most `tail`.

    By Chernoff's bound, the tail beyond x holds at most exp(−(x log(x/μ) − x + μ)). Below the mean that is
    at most exp(−(μ − x)² / 2μ). Above it, Newton's method improves on Bernstein's looser bound, and as the
    exponent is convex it never oversteps.
    """
    if not 0 < tail < 1:
        raise ValueError(f"the tail must lie between 0 and 1, not {tail}")
    # A mean of 10¹² finishes any batch, and a larger one would lose its spread in rounding.
    depth, means = -math.log(tail), np.clip(means, _TINY, 1e12)
    first = np.maximum(0.0, means - np.sqrt(2 * depth * means))
    last = means + depth / 3 + np.sqrt(depth**2 / 9 + 2 * depth * means)
    for _ in range(2):
        last = (last - means + depth) / np.log(last / means)
    return first.astype(np.int64), last.astype(np.int64)


def truncation_point(mean: float, tail: float) -> int:
    """The paper's s₀ (table 1): the least count with P(S ≥ s₀) ≤ `tail`."""
    first, last = likely_counts(np.array([mean]), min(tail, 1 - tail))
    counts = np.arange(first[0], last[0] + 2)
    return int(counts[np.argmax(at_least(counts, mean) <= tail)])


def truncation_error_cents(job: Job, penalty: Penalty, tail: float = TAIL) -> float:
    """2εTR: how far truncation can move the optimal cost plus penalty. The policy loses at most twice it."""
    dearest = max(offer.cost_cents for offer in job.menu)
    return 2 * tail * job.steps * (job.items * dearest + (job.items + penalty.alpha) * penalty.cents)


def pmf_from_zero(means: Floats, width: int) -> Floats:
    """P(S = s), [mean, s], for s below `width`."""
    counts = np.arange(width)
    logs = np.multiply.outer(np.log(np.maximum(means, _TINY)), counts)
    logs -= means[:, None]
    logs -= gammaln(counts + 1)
    # Products of vanishing numbers go subnormal, which slows a matrix product many times over.
    return np.exp(logs, out=np.zeros_like(logs), where=logs > -100)


def pmf_between(mean: float, first: int, last: int) -> Floats:
    """P(S = s | first ≤ S ≤ last). Built from ratios, which stay accurate at means in the millions."""
    logs = np.zeros(last - first + 1)
    np.cumsum(np.log(max(mean, _TINY) / np.arange(first + 1, last + 1)), out=logs[1:])
    weights = np.exp(logs - logs.max())
    return np.asarray(weights / weights.sum())
