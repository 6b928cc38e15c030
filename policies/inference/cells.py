"""Cells of items that a model guessed alike, and the score to expect in each cell.

A cell is one guessed class and one third of the confidences of that class. Guesses with no confidence have a
cell of their own in each class, and items with no guess share one more.
"""

import numpy as np

from policies.arrays import Floats, Ints
from policies.quality.votes import UNKNOWN

_CELLS_A_GUESS = 4
_NO_CONFIDENCE = 3


def cells_of(guess: Ints, confidence: Floats) -> Ints:
    """Each item's cell. `guess` is a class or `UNKNOWN`, and `confidence` is nan where there is none."""
    third = np.full(len(guess), _NO_CONFIDENCE)
    for guessed in np.unique(guess[guess != UNKNOWN]):
        own = np.flatnonzero((guess == guessed) & ~np.isnan(confidence))
        _, which, counts = np.unique(confidence[own], return_inverse=True, return_counts=True)
        # Equal confidences stay together, in the third that holds their middle.
        middle = (counts.cumsum() - counts / 2) / max(1, len(own))
        third[own] = (3 * middle).astype(np.int64)[which]
    return np.asarray((guess - UNKNOWN) * _CELLS_A_GUESS + third)


def expected_scores(cell: Ints, score: Floats, weight: Floats, cells: int) -> tuple[Floats, Floats]:
    """The score to expect in each of `cells` cells, and each answer's leverage on its own cell's.

    A guess's mean is shrunk towards the mean of all, and a cell's towards that of its guess. So a cell with
    few answers borrows from its neighbours, and a useless model's cells all expect the same score.
    """
    guess_of_cell = np.arange(cells) // _CELLS_A_GUESS
    overall = np.average(score, weights=weight)
    by_guess, guess_leverage = _shrunk_means(guess_of_cell[cell], score - overall, weight, cells)
    expected = overall + by_guess[guess_of_cell]
    by_cell, cell_leverage = _shrunk_means(cell, score - expected[cell], weight, cells)
    return expected + by_cell, 1 - (1 - guess_leverage) * (1 - cell_leverage)


def _shrunk_means(group: Ints, value: Floats, weight: Floats, groups: int) -> tuple[Floats, Floats]:
    """Each group's mean, shrunk towards 0 by a one-way analysis of variance, and each value's leverage."""
    total, count = np.bincount(group, weight, groups), np.bincount(group, minlength=groups)
    mean = np.bincount(group, weight * value, groups) / np.maximum(total, 1e-300)
    seen = int(np.count_nonzero(count))
    within = ((value - mean[group]) ** 2).sum() / max(1, len(value) - seen)
    between = ((count * mean**2).sum() - seen * within) / len(value)
    if between <= 1e-12 or seen == len(value):
        return np.zeros(groups), np.zeros(len(value))
    # One answer alone never fixes its group's mean, or its residual would be 0.
    trust = count / (count + max(within / between, 0.5))
    return trust * mean, trust[group] * weight / total[group]
