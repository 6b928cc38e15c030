"""Backward induction for the deadline problem (section 3.1), over a menu of offers.

With n items left at the start of interval t, an offer that costs c a HIT and holds b items sells
S ~ Poisson(arrivals in t × take rate / b) HITs, or the ⌈n / b⌉ that there are:

    V_T(n)    = (n + α) × penalty for n > 0
    Q_t(n, a) = c × E min(S, ⌈n / b⌉) + E V_{t+1}(max(0, n − b S))
    V_t(n)    = min over offers a of Q_t(n, a),    V_t(0) = 0

`dense` and `screened` each take one such step. Both skip only offers that are provably not the best.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from policies.arrays import Floats, Ints
from policies.deadline.dense_step import DenseStep
from policies.deadline.fft_step import ScreenedStep
from policies.deadline.transitions import Interval, Transitions
from policies.goals import Penalty, Progress
from policies.table import TablePolicy, empty_table

Step = Callable[[Interval, Floats], tuple[Floats, Ints]]


@dataclass(frozen=True, eq=False)
class Optimum:
    """The best policy for a penalty. `values[n]` is V₀(n): expected cost plus penalty, in cents."""

    policy: TablePolicy
    values: Floats


def fastest_step(transitions: Transitions) -> Step:
    return DenseStep(transitions) if transitions.dense else ScreenedStep(transitions)


def backward_induction(
    transitions: Transitions, penalty: Penalty, *, step: Step | None = None, progress: Progress | None = None
) -> Optimum:
    """Solve the recurrence. Pass the same `step` to several solves of one job to reuse its kernels."""
    job, step = transitions.job, step or fastest_step(transitions)
    table = empty_table(job.menu, job.steps, job.items)
    values = (np.arange(job.items + 1, dtype=np.float64) + penalty.alpha) * penalty.cents
    values[0] = 0.0
    busy = np.flatnonzero(transitions.arrivals)
    for done, index in enumerate(busy[::-1].tolist(), start=1):
        values, table[index] = step(transitions[index], values)
        if progress:
            progress(done / len(busy))
    if len(busy):
        # Where nobody is expected all offers tie, so keep to the one that will be wanted next.
        idle = np.flatnonzero(transitions.arrivals == 0)
        table[idle] = table[busy.take(np.searchsorted(busy, idle), mode="clip")]
    table[:, 0] = table[:, 1]
    return Optimum(TablePolicy(job.menu, table), values)
