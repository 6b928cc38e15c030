"""Corrects certainty from gold items (Platt scaling, with a slope alone).

Workers share their mistakes, so votes that agree prove less than independent ones would. Above one half,

    logit corrected = slope × logit certainty

Each gold item is judged as if its class were unknown, after each of its votes, and the slope is fitted to how
often the confident verdicts are right.
"""

import numpy as np
from scipy.special import expit, log_expit, logit, softmax

from policies.arrays import Floats, Ints
from policies.quality.votes import UNKNOWN, Votes

SLOPES = np.linspace(0.3, 1.5, 49)

# Means and standard deviations. The first is wide, so that answers are bought mostly on what gold shows.
_PRIOR_FOR_STOPPING = 0.9, 0.3
_PRIOR_OF_REAL_CROWDS = 0.88, 0.17

_LEAST_CERTAINTY = 0.9
"""Shared mistakes show only once several votes agree. Earlier verdicts would hide them."""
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
    items, first, which = np.unique(item, return_index=True, return_inverse=True)
    # A gold item has more votes than another may, so they are taken in runs of that many.
    place = np.arange(len(tests))
    start = place - (place - first[which]) % max_answers
    running = np.vstack([np.zeros(classes), evidence[tests].cumsum(axis=0)])
    # Gold need not have the batch's mix of classes.
    mix = np.bincount(gold[items], minlength=classes) + 1.0
    belief = softmax(running[place + 1] - running[start] + np.log(mix), axis=1)

    high = belief.max(axis=1) >= _LEAST_CERTAINTY
    lead = logit(belief[high].max(axis=1).clip(max=1 - 1e-9))
    sign = np.where(belief[high].argmax(axis=1) == gold[item[high]], 1, -1)
    weight = np.minimum(1, _VERDICTS_AN_ITEM / np.bincount(which[high])[which[high]])
    return np.asarray(log_expit(SLOPES[:, None] * sign * lead) @ weight)


def slope_for_stopping(likelihood: Floats) -> float:
    """The most probable one, or 1 while gold has shown nothing. Gold never raises a certainty."""
    if not likelihood.any():
        return 1.0
    return min(1.0, round(float(SLOPES[_posterior(likelihood, *_PRIOR_FOR_STOPPING).argmax()]), 3))


def slope_chances(likelihood: Floats) -> Floats:
    """The posterior over `SLOPES`, for estimating accuracy."""
    return _posterior(likelihood, *_PRIOR_OF_REAL_CROWDS)


def _posterior(likelihood: Floats, mean: float, deviation: float) -> Floats:
    return np.asarray(softmax(likelihood - ((SLOPES - mean) / deviation) ** 2 / 2))
