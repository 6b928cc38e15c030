"""Krippendorff's alpha, on answers that were not bought because their item was disputed."""

import numpy as np

from policies.arrays import Floats, Ints
from policies.quality.votes import Votes


def alpha(votes: Votes, values: Floats | None = None, weight: Floats | None = None) -> float | None:
    """It is None if no item has two votes, or all of those are alike.

        α = 1 − (n − 1) Σᵢ wᵢ dᵢ / (mᵢ − 1) / d

    Item i has mᵢ ≥ 2 votes and a `weight` wᵢ, and dᵢ is the sum of the distances between its votes. n and d
    are the same count and sum over all those votes together. With `values`, which place each class on a
    scale, a distance is a squared difference. Without them it is 1 between different classes.
    """
    each = votes.per_item
    paired = each > 1
    weight = paired * (np.ones(votes.items) if weight is None else weight)
    if not weight.any():
        return None
    weight = weight / weight[weight > 0].mean()
    of_vote = weight[votes.item]
    count = float(of_vote.sum())
    if values is None:
        classes = int(votes.answer.max()) + 1
        cells, tally = np.unique(votes.item * classes + votes.answer, return_counts=True)
        within = each**2 - np.bincount(cells // classes, tally**2, votes.items)
        overall = count**2 - float((np.bincount(votes.answer, of_vote) ** 2).sum())
    else:
        value = values[votes.answer] - np.average(values[votes.answer], weights=of_vote)
        sums, squares = (np.bincount(votes.item, value**power, votes.items) for power in (1, 2))
        within, overall = each * squares - sums**2, count * float(of_vote @ value**2)
    if overall <= 1e-9 * count:
        return None
    return float(1 - (count - 1) * (weight * within / np.maximum(each - 1, 1)).sum() / overall)


def first_pairs(votes: Votes, weight: Floats, cell: Ints) -> tuple[Votes, Floats]:
    """Each item's first two votes, and weights by which those pairs stand for all the items.

    A third vote is bought only for a disputed item, so none is kept. An item that one vote settled hands its
    weight to the pairs that began alike: with the same answer, in the same cell and from the same rater, or
    failing those, with as much of that as any pair shares.
    """
    order = np.argsort(votes.item, kind="stable")
    each = votes.per_item
    start = each.cumsum() - each
    items = np.flatnonzero((each > 0) & (weight > 0))
    first, paired = order[start[items]], each[items] > 1
    own, waiting = weight[items], weight[items] * ~paired
    total = own * paired
    traits = np.column_stack([votes.answer[first], cell[items], votes.worker[first]])
    for shared in (3, 2, 1):
        if not waiting.any():
            break
        group = np.unique(traits[:, :shared], axis=0, return_inverse=True)[1].ravel()
        of_pairs, handed = np.bincount(group, own * paired)[group], np.bincount(group, waiting)[group]
        total += paired * own * handed / np.maximum(of_pairs, 1e-300)
        waiting = waiting * (of_pairs == 0)
    weights = np.zeros(votes.items)
    weights[items] = total
    return votes[np.concatenate([first[paired], order[start[items[paired]] + 1]])], weights
