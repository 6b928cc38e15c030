"""How many items each answered item stands for, where a model's guesses decided which were asked about."""

import numpy as np

from policies.arrays import Bools, Floats, Ints


def item_weights(cell: Ints, guessed: Bools, audit: Bools, asked: Bools, answered: Bools) -> Floats:
    """0 for an item whose answers must not be used.

    If some item of a cell was not `asked` about, the model chose which were, and only the cell's part of the
    random `audit` is a fair sample of it. The other cells, and items with no guess, stand for themselves.
    """
    by_audit = guessed & (np.bincount(cell, ~asked)[cell] > 0)
    weight = np.zeros(len(cell))
    for stratum, usable in (by_audit, audit), (guessed & ~by_audit, asked), (~guessed, asked):
        sample = stratum & usable & answered
        weight[sample] = stratum.sum() / max(1, sample.sum())
    return weight
