"""The search for the penalty at which a goal is just met (section 3.3, theorem 2).

The paper bisects. But the shortfall is close to a power of the penalty, so secants through their
logarithms need only a handful of solves. On a short menu it is a staircase instead. There the search tries
the penalty at which the policies on either side of the goal tie: if nothing beats them, they are neighbours.

The search also stops when little is left to save. A policy that is optimal for penalty P and leaves u items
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

_MAX_TRIALS = 40
_LONGEST_STRIDE = math.log(1_000)
_USUAL_SLOPE = -1.4
_ROUNDING = 1e-9

Plan = TypeVar("Plan")


@dataclass(frozen=True)
class Trial(Generic[Plan]):
    """One solve, which minimised `cost_cents` + `penalty` × `penalised`. A `shortfall` of up to 1 will do."""

    plan: Plan
    penalty: float
    cost_cents: float
    penalised: float
    shortfall: float

    def value_at(self, penalty: float) -> float:
        return self.cost_cents + penalty * self.penalised

    def close_above(self, spare_cents: float) -> float:
        """The shortfall above which using up the rest of the goal's slack would save under `spare_cents`."""
        charge = self.penalty * self.penalised
        return max(0.5, charge / (charge + spare_cents)) if charge else 1.0


def least_penalty(
    attempt: Callable[[float, Progress | None], Trial[Plan]],
    start: float,
    limits: tuple[float, float],
    progress: Progress | None = None,
) -> Trial[Plan]:
    """The cheapest trial that meets the goal, or if none does, the one at the upper limit.

    Of two that cost the same, the higher penalty is kept: its policy tries harder when things go badly.
    """
    best: Trial[Plan] | None = None
    met: Trial[Plan] | None = None
    missed: Trial[Plan] | None = None
    path: list[tuple[float, float]] = []
    penalty, to_beat = start, math.inf
    for count in range(_MAX_TRIALS):
        penalty = min(max(penalty, limits[0]), limits[1])
        trial = attempt(penalty, _share(progress, count))
        if trial.shortfall > 1:
            missed = trial
        else:
            met = trial
            if best is None or trial.cost_cents < best.cost_cents * (1 - TOLERANCE / 10):
                best = trial
        spare = trial.cost_cents * (TOLERANCE if count < _EARLY_TRIALS else LATE_TOLERANCE)
        if penalty == (limits[0] if trial is met else limits[1]) or trial.value_at(penalty) >= to_beat:
            break
        if met and met.shortfall >= met.close_above(spare):
            break

        path.append((math.log(penalty), math.log(max(trial.shortfall, 1e-30))))
        aim = math.log((1 + max(trial.close_above(spare), 0.8)) / 2)
        penalty, to_beat = _secant(path, aim), math.inf
        if met and missed:
            if met.cost_cents - missed.cost_cents <= spare or missed.penalised <= met.penalised:
                break
            nearest_before = min(abs(y - aim) for _, y in path[:-1])
            stalled = count > _EARLY_TRIALS and abs(path[-1][1] - aim) > nearest_before / 2
            if stalled or not missed.penalty < penalty < met.penalty:
                penalty = (met.cost_cents - missed.cost_cents) / (missed.penalised - met.penalised)
                to_beat = met.value_at(penalty) * (1 - _ROUNDING)
    return best or trial


def _secant(path: list[tuple[float, float]], aim: float) -> float:
    """The penalty at which the log shortfall should reach `aim`, from (log penalty, log shortfall) so far."""
    x, y = path[-1]
    slope = (y - path[-2][1]) / (x - path[-2][0]) if len(path) > 1 and x != path[-2][0] else _USUAL_SLOPE
    stride = (aim - y) / min(slope, -_ROUNDING)
    return math.exp(x + min(max(stride, -_LONGEST_STRIDE), _LONGEST_STRIDE))


def _share(progress: Progress | None, count: int) -> Progress | None:
    """The number of trials is unknown, so each is shown as a third of what remains."""
    if progress is None:
        return None
    return lambda done: progress(1 - (2 / 3) ** count * (1 - done / 3))
