"""The search for the penalty at which a goal is just met (section 3.3, theorem 2).

The paper bisects. But the shortfall is close to a power of the penalty, so secants through their
logarithms need only a handful of solves.

The search stops when little is left to save. A policy that is optimal for penalty P and leaves u items
proves that any policy leaving at most U costs at least its own cost − P × (U − u). For a confidence the
same sum is an estimate, with u taken to grow in step with the chance of being late.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

from policies.goals import Progress

# The share of the cost that is not worth another solve. It widens when the first few have not settled it.
TOLERANCE = 1e-4
LATE_TOLERANCE = 1e-3
_EARLY_TRIALS = 4

MAX_TRIALS = 40
_LONGEST_STRIDE = math.log(1_000)
_NARROWEST_BRACKET = 1e-3
_USUAL_SLOPE = -1.4

Plan = TypeVar("Plan")


@dataclass(frozen=True)
class Trial(Generic[Plan]):
    """One solve. `charge_cents` is its expected penalty; the goal is met if `shortfall` is at most 1."""

    plan: Plan
    cost_cents: float
    charge_cents: float
    shortfall: float


def least_penalty(
    attempt: Callable[[float, Progress | None], Trial[Plan]],
    start: float,
    limits: tuple[float, float],
    progress: Progress | None = None,
) -> Trial[Plan]:
    """The cheapest trial that meets the goal, or if none does, the one at the upper limit.

    Of two that cost the same, the higher penalty is kept: its policy tries harder when things go badly.
    """
    lowest, highest = math.log(limits[0]), math.log(limits[1])
    at = min(max(math.log(start), lowest), highest)
    best: Trial[Plan] | None = None
    met: Trial[Plan] | None = None
    too_low, enough, cost_too_low = -math.inf, math.inf, -math.inf
    path: list[tuple[float, float]] = []
    for count in range(MAX_TRIALS):
        trial = attempt(math.exp(at), _share(progress, count))
        spare = trial.cost_cents * (TOLERANCE if count < _EARLY_TRIALS else LATE_TOLERANCE)
        if trial.shortfall > 1:
            too_low, cost_too_low = at, trial.cost_cents
        else:
            enough, met = at, trial
            if best is None or trial.cost_cents < best.cost_cents * (1 - TOLERANCE / 10):
                best = trial
        if met and (met.shortfall >= _close(met, spare) or met.cost_cents - cost_too_low <= spare):
            break
        if enough <= lowest or too_low >= highest or enough - too_low < _NARROWEST_BRACKET:
            break
        path.append((at, math.log(max(trial.shortfall, 1e-30))))
        aim = math.log((1 + max(_close(trial, spare), 0.8)) / 2)
        at = min(max(_next_guess(path, aim, too_low, enough), lowest), highest)
    return best or trial


def _close(trial: Trial[Plan], spare_cents: float) -> float:
    """The shortfall above which using up the rest of the goal's slack would save under `spare_cents`."""
    return max(0.5, trial.charge_cents / (trial.charge_cents + spare_cents)) if trial.charge_cents else 1.0


def _next_guess(path: list[tuple[float, float]], aim: float, too_low: float, enough: float) -> float:
    """The next log penalty, from the (log penalty, log shortfall) seen so far."""
    at, height = path[-1]
    slope = (height - path[-2][1]) / (at - path[-2][0]) if len(path) > 1 else _USUAL_SLOPE
    stride = (aim - height) / min(slope, -1e-9)
    guess = at + min(max(stride, -_LONGEST_STRIDE), _LONGEST_STRIDE)
    if math.isinf(enough - too_low):
        return guess
    # A small menu makes the shortfall a staircase, on which secants stall.
    stalled = len(path) > 2 and abs(height - aim) > abs(path[-3][1] - aim) / 2
    margin = (enough - too_low) / 1_000
    return guess if too_low + margin < guess < enough - margin and not stalled else (too_low + enough) / 2


def _share(progress: Progress | None, count: int) -> Progress | None:
    """The number of trials is unknown, so each is shown as a third of what remains."""
    if progress is None:
        return None
    return lambda done: progress(1 - (2 / 3) ** count * (1 - done / 3))
