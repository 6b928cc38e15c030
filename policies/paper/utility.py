"""The paper's check on the logit form (section 5.1.1): workers who pick the task of highest utility.

A worker sees task i's utility as Normal(μ_i, σ_i²), with σ_i ~ Uniform(0, 1). The rivals have
μ_i ~ Normal(0, 1), and ours has μ = c / 50 − 1 at a reward of c cents. The share of workers who pick ours is
set beside equation 2:

    p(c) = exp(β μ) / (exp(β μ) + Σ exp(β μ_i))
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize_scalar
from scipy.special import expit, logsumexp

from policies.arrays import Floats


@dataclass(frozen=True, eq=False)
class Choices:
    """For each reward, the share of workers who picked our task, and the closest logit curve's value."""

    shares: Floats
    fitted: Floats
    beta: float


def simulate_choices(
    rewards_cents: ArrayLike, rng: np.random.Generator, *, tasks: int = 100, workers: int = 100_000
) -> Choices:
    """Draw one marketplace of `tasks` tasks, let `workers` workers choose, and fit β by least squares."""
    if tasks < 2 or workers < 1:
        raise ValueError("the simulation needs two or more tasks and at least one worker")
    ours = np.asarray(rewards_cents, dtype=np.float64) / 50 - 1
    rivals, deviations = rng.normal(size=tasks - 1), rng.uniform(size=tasks)
    best_rival = np.full(workers, -np.inf)
    for mean, deviation in zip(rivals, deviations[1:], strict=True):
        np.maximum(best_rival, rng.normal(mean, deviation, workers), out=best_rival)
    # Each worker picks ours once its mean utility passes a threshold of their own.
    thresholds = np.sort(best_rival - rng.normal(0, deviations[0], workers))
    shares = np.searchsorted(thresholds, ours) / workers

    def logit(beta: float) -> Floats:
        return np.asarray(expit(beta * ours - logsumexp(beta * rivals)))

    def error(beta: float) -> float:
        return float(((logit(beta) - shares) ** 2).sum())

    # The error is flat wherever the curve is near zero, so a scan finds the valley first.
    start = min(np.arange(0.25, 20, 0.25).tolist(), key=error)
    beta = float(minimize_scalar(error, bounds=(start - 0.25, start + 0.25), method="bounded").x)
    return Choices(shares, logit(beta), beta)
