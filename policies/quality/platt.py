"""Corrects certainty from gold items (Platt scaling, with a slope alone).

Workers share their mistakes, so votes that agree prove less than independent ones would. Above one half,

    logit corrected = slope × logit certainty

Each gold item is judged as if its class were unknown, after each of its votes, and the slope is fitted to how
often those verdicts are right.
"""

import numpy as np
from scipy.special import expit, log_expit, logit, softmax

from policies.arrays import Floats, Ints
from policies.quality.votes import UNKNOWN, Votes

SLOPES = np.linspace(0.3, 1.5, 49)

# Means and standard deviations. Answers are bought only on what gold shows; accuracy is estimated from
# what real crowds are like as well.
_PRIOR_FOR_STOPPING = 1.0, 0.3
_PRIOR_OF_REAL_CROWDS = 0.88, 0.17

_VERDICTS_AN_ITEM = 2.0
"""One item's verdicts are mostly the same news, so together they count as this many at most."""


def corrected(certainty: Floats, slope: float) -> Floats:
    """The inverse is the same with 1 / slope."""
    return certainty if slope == 1 else np.where(certainty > 0.5, expit(slope * logit(certainty)), certainty)


def slope_likelihood(votes: Votes, evidence: Floats, gold: Ints, max_answers: int) -> Floats:
    """The log-likelihood of each of `SLOPES`. `evidence` is each vote's, [vote, class]."""
    classes, tests = evidence.shape[1], np.flatnonzero(gold[votes.item] != UNKNOWN)
    tests = tests[np.argsort(votes.item[tests], kind="stable")]
    item = votes.item[tests]
    items, first, which, counts = np.unique(item, return_index=True, return_inverse=True, return_counts=True)
    # A gold item has more votes than another may, so they are taken in runs of that many.
    place = np.arange(len(tests))
    start = place - (place - first[which]) % max_answers
    running = np.vstack([np.zeros(classes), evidence[tests].cumsum(axis=0)])
    # Gold need not have the batch's mix of classes.
    mix = np.bincount(gold[items], minlength=classes) + 1.0
    belief = softmax(running[place + 1] - running[start] + np.log(mix), axis=1)

    lead = logit(belief.max(axis=1).clip(0.5, 1 - 1e-9))
    sign = np.where(belief.argmax(axis=1) == gold[item], 1, -1)
    return np.asarray(
        log_expit(SLOPES[:, None] * sign * lead) @ np.minimum(1, _VERDICTS_AN_ITEM / counts[which])
    )


def slope_for_stopping(likelihood: Floats) -> float:
    """The most probable one. Gold never raises a certainty."""
    return min(1.0, round(float(SLOPES[_posterior(likelihood, *_PRIOR_FOR_STOPPING).argmax()]), 3))


def slope_chances(likelihood: Floats) -> Floats:
    """The posterior over `SLOPES`, for estimating accuracy."""
    return _posterior(likelihood, *_PRIOR_OF_REAL_CROWDS)


def _posterior(likelihood: Floats, mean: float, deviation: float) -> Floats:
    return np.asarray(softmax(likelihood - ((SLOPES - mean) / deviation) ** 2 / 2))
