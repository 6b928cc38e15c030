"""How good some verdicts are, for those who know the truth.

A verdict is [item, class], so a tie counts as a toss between the classes that lead. Items whose truth is
`UNKNOWN` are left out, and a true class past the verdict's last is one that nobody chose.
"""

import math

import numpy as np

from policies.arrays import Floats, Ints
from policies.quality.votes import UNKNOWN


def accuracy(verdict: Floats, truth: Ints) -> float:
    """It is nan if no truth is known."""
    chosen, real = _side_by_side(verdict, truth)
    return float((chosen * real).sum() / len(real)) if len(real) else math.nan


def f1(verdict: Floats, truth: Ints, positive: int | None) -> float:
    """Of the positive class, or with none, the mean over the classes that are true of some item."""
    chosen, real = _side_by_side(verdict, truth)
    scored = real.any(axis=0) & (positive is None or np.arange(real.shape[1]) == positive)
    each = 2 * (chosen * real).sum(axis=0)[scored] / (chosen + real).sum(axis=0)[scored]
    return float(each.mean()) if each.size else math.nan


def _side_by_side(verdict: Floats, truth: Ints) -> tuple[Floats, Floats]:
    known = truth != UNKNOWN
    return np.pad(verdict[known], ((0, 0), (0, 1))), np.eye(verdict.shape[1] + 1)[truth[known]]
