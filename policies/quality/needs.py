"""How many more answers an item will take.

An item's certainty is followed as a Markov chain on a grid of log-odds. A step is one answer from a worker
drawn from those seen so far, each as often as they have answered. Running the chain gives P(more than j
further answers are needed) from every point, and so the mean and variance under any limit.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit, ndtri

from policies.arrays import Bools, Floats, Ints
from policies.quality.dawid_skene import Judgement

_POINTS = 24
_DRAWS = 256
_ALL_BUT_SURE = 0.9
_REFIT_SCALE = 0.5
"""Later fits move an item's log-odds by logistic noise of this scale: the target is not sharp."""


@dataclass(frozen=True)
class Rule:
    """Ask about an item until its answer is this certain or it has this many answers, and at least once.

    With `calibrate`, gold items correct the certainty, and the need is forecast from how workers do answer.
    """

    certainty: float = 0.95
    max_answers: int = 10
    calibrate: bool = False

    def __post_init__(self) -> None:
        if not 0 < self.certainty < 1 or self.max_answers < 1:
            raise ValueError(f"certainty must lie between 0 and 1 and max_answers be 1 or more, not {self}")


@dataclass(frozen=True)
class Need:
    """The answers that a batch still needs: their mean and variance, and the most that it could take."""

    mean: float
    variance: float
    most: int

    def answers_left(self, confidence: float) -> int:
        """The count to price for: enough, with this probability. It is 0 only when nothing is needed."""
        enough = self.mean + max(0.0, float(ndtri(confidence))) * math.sqrt(self.variance)
        return min(self.most, math.ceil(enough - 1e-9))


@dataclass(frozen=True, eq=False)
class Chain:
    """`beyond[point, j]` is P(an open item needs more than j answers). The last row starts afresh.

    `sure` has the same shape, and marks the answers that are all but sure to be needed.
    """

    grid: Floats
    beyond: Floats
    sure: Bools

    def needs(self, certainty: Floats, started: Bools, room: Ints) -> tuple[Floats, Floats, Ints]:
        """For open items with `room` for more: the mean, the variance, and the count all but sure."""
        nearest = np.rint(np.interp(logit(certainty), self.grid, np.arange(_POINTS))).astype(np.int64)
        at = np.where(started, nearest, _POINTS), room - 1
        mean = self.beyond.cumsum(axis=1)[at]
        square = (self.beyond * (2 * np.arange(self.beyond.shape[1]) + 1)).cumsum(axis=1)[at]
        return mean, np.maximum(square - mean**2, 0), self.sure.cumsum(axis=1)[at]


def chance_open(certainty: Floats, target: float) -> Floats:
    """That later fits leave an item of this certainty short of the target."""
    return np.asarray(expit((logit(target) - logit(certainty)) / _REFIT_SCALE))


def chain_for(judgement: Judgement, rule: Rule) -> Chain:
    classes, rng = len(judgement.prevalence), np.random.default_rng(0)
    lowest, target = float(logit(1 / classes)), float(logit(rule.certainty))
    grid = np.linspace(lowest, max(target, lowest + 1e-6), _POINTS)

    # The certainty alone does not say which class leads, nor how the rest is split: open items lend theirs.
    doubtful = judgement.posterior[judgement.certainty < rule.certainty]
    shapes = doubtful[rng.integers(len(doubtful), size=_DRAWS)] if len(doubtful) else judgement.typical
    shapes = np.resize(shapes, (_DRAWS, classes))
    leads = np.arange(classes) == shapes.argmax(axis=1)[:, None]
    rest = np.where(leads, 0, shapes + 1e-12)
    rest /= rest.sum(axis=1, keepdims=True)

    effort = np.append(judgement.record.sum(axis=(1, 2)), 1.0).cumsum()
    workers = np.searchsorted(effort, (np.arange(_DRAWS) + 0.5) / _DRAWS * effort[-1])
    likely, top = judgement.likelihood_of(workers), expit(grid)[:, None, None]
    # The joint chance of a class and the next answer. `chance` and `best` are [point, draw, answer].
    leader, others = top * likely[leads], rest[:, :, None] * likely
    fresh = judgement.prevalence[:, None] * likely
    chance = np.concatenate([leader + (1 - top) * others.sum(axis=1), [fresh.sum(axis=1)]])
    best = np.concatenate([np.maximum(leader, (1 - top) * others.max(axis=1)), [fresh.max(axis=1)]])

    reached = logit(np.minimum(best / chance, 1 - 1e-12))
    asked = _beyond(grid, reached, chance * (reached < target), rule.max_answers)
    if not rule.calibrate:
        return Chain(grid, asked, asked >= _ALL_BUT_SURE)

    # A vote is weighed with caution, but is cast as its worker's record says.
    actual = judgement.confusion_of(workers)
    started = top * actual[leads] + (1 - top) * (rest[:, :, None] * actual).sum(axis=1)
    chance = np.concatenate([started, [judgement.prevalence @ actual]])
    still_open = chance * expit((target - reached) / _REFIT_SCALE)
    return Chain(grid, _beyond(grid, reached, still_open, rule.max_answers), asked >= _ALL_BUT_SURE)


def _beyond(grid: Floats, reached: Floats, still_open: Floats, max_answers: int) -> Floats:
    """Runs the chain. `still_open` is the chance of an answer that leads to `reached` and settles nothing."""
    place = np.interp(reached, grid, np.arange(_POINTS))
    below = np.minimum(place.astype(np.int64), _POINTS - 2)
    cells = (np.arange(_POINTS + 1)[:, None, None] * _POINTS + below).ravel()
    step = sum(
        np.bincount(cells + up, (still_open / _DRAWS * share).ravel(), (_POINTS + 1) * _POINTS)
        for up, share in ((0, below + 1 - place), (1, place - below))
    )
    moves = np.reshape(step, (_POINTS + 1, _POINTS))
    beyond = np.ones((_POINTS + 1, max_answers))
    for count in range(1, max_answers):
        beyond[:, count] = moves @ beyond[:-1, count - 1]
    return beyond
