"""How good a batch's labels are, and what the guesses saved, without knowing the truth."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit, ndtri

from policies.arrays import Bools
from policies.quality.guesses import design_of
from policies.quality.platt import SLOPES, corrected, slope_chances
from policies.quality.stopping import Review
from policies.quality.votes import UNKNOWN

LEVEL = 0.9
_DRAWS = 400
_AUDIT_BIAS_SD = 0.3
"""In log-odds. The audit blames people's shared mistakes on the model, and hides those that it shares too."""
# Sums over more items than this are scaled up from an evenly spaced sample.
_SAMPLE = 3000


@dataclass(frozen=True)
class Share:
    """An estimate, and an interval that holds the truth with probability `LEVEL`."""

    value: float
    low: float
    high: float


def labelled(review: Review) -> Bools:
    """The items that have a label: from people, or from a guess that needs none."""
    alone = review.fit.accepted & ~review.open & (not review.fit.auditing)
    return np.asarray((review.fit.gold == UNKNOWN) & ((review.answers > 0) | alone))


def label_accuracy(review: Review, seed: int = 0) -> Share | None:
    """The share of labelled items that are right, or None if there are none.

    Each draw takes a slope for the certainty of items that people answered, coefficients for the guesses that
    stand alone, and then the number of errors that those chances give.
    """
    fit, rng, classes = review.fit, np.random.default_rng(seed), len(review.judgement.prevalence)
    known = labelled(review)
    if not known.any():
        return None
    certainty = review.judgement.certainty[known & (review.answers > 0)]
    by_slope = np.array([(1 - corrected(certainty, slope)).sum() for slope in SLOPES])
    errors = rng.choice(by_slope, _DRAWS, p=slope_chances(fit.slopes))
    alone = np.flatnonzero(known & (review.answers == 0))
    if alone.size and fit.guesses and fit.calibration:
        some = alone[:: math.ceil(len(alone) / _SAMPLE)]
        drawn = rng.multivariate_normal(fit.calibration.coefficients, fit.calibration.covariance, _DRAWS)
        offset = logit(fit.calibration.prevalence)[fit.guesses.label[some]]
        drawn[:, 0] += rng.normal(0, _AUDIT_BIAS_SD, _DRAWS)
        errors += len(alone) * expit(-offset - drawn @ design_of(fit.guesses, some, classes).T).mean(axis=1)
    count = int(known.sum())
    right = 1 - rng.binomial(count, errors / count) / count
    low, high = np.quantile(right, [(1 - LEVEL) / 2, (1 + LEVEL) / 2])
    value = float(1 - np.median(errors) / count)
    return Share(value, min(value, float(low)), max(value, float(high)))


def model_accuracy(review: Review) -> Share | None:
    """The share of guesses that are right, from the audit at the last fit, with Wilson's interval."""
    calibration = review.fit.calibration
    if calibration is None or not calibration.right.size:
        return None
    right, z = calibration.right, float(ndtri((1 + LEVEL) / 2))
    share = float(right.mean())
    # An item that people leave in doubt counts for less than a whole one.
    smoothed = float(right.sum() + 1) / (len(right) + 2)
    count = max(1.0, len(right) - float(right @ (1 - right)) / (smoothed * (1 - smoothed)))
    centre = (share + z**2 / (2 * count)) / (1 + z**2 / count)
    half = z * math.sqrt(share * (1 - share) / count + (z / (2 * count)) ** 2) / (1 + z**2 / count)
    return Share(share, max(0.0, centre - half), min(1.0, centre + half))


def answers_saved(review: Review) -> float:
    """How many fewer answers the settled items took for starting from a guess. It can be below 0.

    Without one, each would take the lesser of what an audited item did and what a new one is expected to.
    """
    fit = review.fit
    helped = fit.primed & ~review.open
    if fit.guesses is None or not helped.any():
        return 0.0
    audited = (review.answers + review.mean)[fit.guesses.audit].mean()
    return float(min(audited, fit.chain.beyond[-1].sum()) * helped.sum() - review.answers[helped].sum())
