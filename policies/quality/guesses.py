"""What a model's guesses are worth, learnt from a random audit sample that people label without them.

For an item guessed g, with z the normal score of its confidence's rank,

    logit P(class is g) = logit π[g] + a + b z + c [no confidence] + u[g]
    P(class is k | not g) ∝ audited items guessed g that were k + a prior in proportion to π[k]

where π is the classes' prevalence. With every coefficient at 0 the guess says nothing. People err too, so the
fit is by EM on the likelihood of their votes, and not on their verdicts.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit, logit, ndtr, ndtri, softmax

from policies.arrays import Bools, Floats, Ints
from policies.quality.dawid_skene import judge
from policies.quality.votes import UNKNOWN, Votes

_MIN_AUDIT = 100
_AUDIT_PER_ROOT = 5.5

# The standard deviations of the priors on a, b and c, and on each u.
_SHARED_SD = (3.0, 1.5, 1.0)
_CLASS_SD = 0.6
_MISTAKE_PRIOR = 6.0
_PASSES = 25
_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(9)

_MIN_GAIN = 3.0
"""By how much the guesses must raise the audit's log-likelihood, after a penalty of 1 a parameter."""
_MIN_EXPLAINED = 0.1
"""The same as a share of the classes' entropy. A weaker guess saves little, and its noise costs accuracy."""
_ERROR_SHARE = 0.5
"""Items that people settle overshoot the certainty, and err about half as often as it allows."""
_MIN_AUDITED = 5
# A class is missed if the trusted guesses lose the first share of it, or all the guesses the second.
_MAX_LOST = 0.25
_MAX_UNSEEN = 0.75
_ONE_ITEM = 0.5


@dataclass(frozen=True, eq=False)
class Guesses:
    """For each item: a model's class or `UNKNOWN`, its confidence or nan, and whether it is in the audit."""

    label: Ints
    confidence: Floats
    audit: Bools

    def __post_init__(self) -> None:
        if not len(self.label) == len(self.confidence) == len(self.audit):
            raise ValueError("each item needs a label, a confidence and a place in or out of the audit")

    @cached_property
    def score(self) -> Floats:
        """Only the confidences' order counts, so their scale can be anything. It is 0 where there is none."""
        given, score = ~np.isnan(self.confidence), np.zeros(len(self.label))
        _, which, counts = np.unique(self.confidence[given], return_inverse=True, return_counts=True)
        score[given] = ndtri((counts.cumsum() - counts / 2) / given.sum())[which]
        return score


def audit_size(guessed: int) -> int:
    """A larger batch has more riding on the audit, and spreads its cost wider."""
    return min(guessed, max(_MIN_AUDIT, round(_AUDIT_PER_ROOT * math.sqrt(guessed))))


def draw_audit(guessed: Bools, rng: np.random.Generator) -> Bools:
    audit, among = np.zeros(len(guessed), dtype=np.bool_), np.flatnonzero(guessed)
    # Stored campaigns must draw the same again, and numpy changes `random` least of its methods.
    audit[among[np.argsort(rng.random(len(among)))[: audit_size(len(among))]]] = True
    return audit


@dataclass(frozen=True, eq=False)
class Calibration:
    """`prior` is [item, class], with a row of zeros for an item that starts from the prevalence.

    `trusted` guesses need no person, and `trust_chance` is how likely each is to be, once more is known.
    `right` is each audited guess's chance of being right. `missed` are the classes that trusting the model
    would lose. `coefficients` and `covariance` are the regression's, and `prevalence` is its π.
    """

    prior: Floats
    trusted: Bools
    trust_chance: Floats
    right: Floats
    missed: Ints
    coefficients: Floats
    covariance: Floats
    prevalence: Floats


def calibrate(guesses: Guesses, votes: Votes, classes: int, gold: Ints, certainty: float) -> Calibration:
    """Only votes on the audit and on gold are used. Others were bought, or not, on the model's word."""
    people = judge(votes[np.flatnonzero((guesses.audit | (gold != UNKNOWN))[votes.item])], classes, gold)
    prevalence, guessed, answered = people.prevalence, guesses.label != UNKNOWN, votes.per_item > 0
    audited, rest = (np.flatnonzero(guessed & part) for part in (guesses.audit & answered, ~guesses.audit))
    likely = softmax(people.log_odds[audited] - np.log(prevalence), axis=1)
    label, design = guesses.label[audited], design_of(guesses, audited, classes)
    coefficients, covariance, mistakes, right, gain = _regress(label, design, likely, prevalence)

    prior, trust_chance = np.zeros((votes.items, classes)), np.zeros(votes.items)
    trusted, missed = np.zeros(votes.items, dtype=np.bool_), np.zeros(0, dtype=np.int64)
    entropy = float(-prevalence @ np.log(prevalence))
    if gain >= max(_MIN_GAIN, _MIN_EXPLAINED * entropy * len(audited)):
        rows = design_of(guesses, np.arange(votes.items), classes)
        centre = logit(prevalence)[guesses.label] + rows @ coefficients
        spread = np.sqrt(((rows @ covariance) * rows).sum(axis=1))
        chance = expit(centre[:, None] + spread[:, None] * _NODES) @ _NODE_WEIGHTS / _NODE_WEIGHTS.sum()
        # Naming the commonest class is nearly always right, and is no reason for trust.
        informed = 1 - _MAX_LOST * (1 - prevalence[guesses.label])
        enough = np.maximum(informed, _least_trusted(chance[guessed & (chance >= informed)], certainty))
        good = (chance >= enough) & (np.bincount(label, minlength=classes) >= _MIN_AUDITED)[guesses.label]

        found = people.posterior[audited].sum(axis=0)
        lost = _lost(label[good[audited]], likely[good[audited]]) > np.maximum(_ONE_ITEM, _MAX_LOST * found)
        unseen = _lost(label, likely) > np.maximum(_ONE_ITEM, _MAX_UNSEEN * found)
        missed = np.flatnonzero(lost | unseen)
        if missed.size == 0:
            unasked = rest[~answered[rest]]
            trusted[unasked] = good[unasked]
            trust_chance[unasked] = ndtr((centre - logit(enough)) / spread)[unasked]
        prior[rest] = _joined(guesses.label[rest], chance[rest], mistakes[guesses.label[rest]])
        # The model says nothing of a class that it misses.
        prior[np.ix_(rest, missed)] = np.maximum(prior[np.ix_(rest, missed)], prevalence[missed])
        prior[rest] = _shares(prior[rest])
        doubted = rest[~trusted[rest]]
        prior[doubted] = _capped(prior[doubted], prevalence, certainty)
    return Calibration(prior, trusted, trust_chance, right, missed, coefficients, covariance, prevalence)


def design_of(guesses: Guesses, items: Ints, classes: int) -> Floats:
    """The regression's inputs, [item, coefficient]."""
    blank = np.isnan(guesses.confidence)
    shared = np.ones(len(items)), guesses.score[items], blank[items] & ~blank[guesses.label != UNKNOWN].all()
    return np.column_stack([*shared, np.eye(classes)[guesses.label[items]]])


def _regress(
    label: Ints, design: Floats, likely: Floats, prevalence: Floats
) -> tuple[Floats, Floats, Floats, Floats, float]:
    """The coefficients, their covariance, P(class | a wrong guess), each P(right), and the gain in fit."""
    classes = len(prevalence)
    said, offset = np.eye(classes)[label], logit(prevalence)[label]
    precision = np.diag(np.array([*_SHARED_SD, *[_CLASS_SD] * classes]) ** -2.0)
    usual = _MISTAKE_PRIOR * _shares(prevalence * (1 - np.eye(classes)))
    coefficients, belief = np.zeros(len(precision)), _shares(likely * prevalence)
    for _ in range(_PASSES):
        right, wrong = (belief * said).sum(axis=1), belief * (1 - said)
        chance = expit(offset + design @ coefficients)
        slope = design.T @ (right - chance) - precision @ coefficients
        step = np.linalg.solve((design.T * (chance * (1 - chance))) @ design + precision, slope)
        coefficients += step / max(1.0, np.abs(step).max())
        mistakes, chance = said.T @ wrong + usual, expit(offset + design @ coefficients)
        # An item's own mistake is left out, or the table would seem to foresee it.
        joint = likely * _joined(label, chance, _shares(mistakes[label] - wrong))
        belief = _shares(joint)

    right = (belief * said).sum(axis=1)
    # Louis's formula: what people leave in doubt tells nothing of the model.
    information = (design.T * np.maximum(chance * (1 - chance) - right * (1 - right), 0)) @ design
    information *= (chance * (1 - chance) - right * (1 - right)).sum().clip(0) / max(information[0, 0], 1e-9)
    covariance = np.linalg.inv(information + precision)
    parameters = np.trace(information @ covariance)
    gain = np.log(joint.sum(axis=1) / (likely @ prevalence)).sum() - parameters
    return coefficients, covariance, _shares(mistakes), right, float(gain)


def _least_trusted(chance: Floats, certainty: float) -> float:
    """Each trusted guess reaches the certainty, and together they err no more than settled items do."""
    best, usual = np.sort(chance[chance >= certainty])[::-1], 1 - _ERROR_SHARE * (1 - certainty)
    # Equal chances are trusted together or not at all.
    reach = np.searchsorted(-best, -best, side="right")
    return float(best[best.cumsum()[reach - 1] / reach >= usual].min(initial=usual))


def _lost(label: Ints, likely: Floats) -> Floats:
    """How many of these items are of each class and guessed otherwise, by maximum likelihood."""
    others = np.arange(likely.shape[1]) != label[:, None]
    ratio = others * likely / np.maximum(likely[~others], 1e-12)[:, None]
    share, among = np.full(likely.shape[1], 0.05), others.sum(axis=0)
    for _ in range(_PASSES):
        share = (share * ratio / (share * ratio + 1 - share + 1e-12)).sum(axis=0) / np.maximum(among, 1)
    return np.asarray(share * among)


def _joined(label: Ints, chance: Floats, mistakes: Floats) -> Floats:
    prior = (1 - chance[:, None]) * mistakes
    prior[np.arange(len(label)), label] = chance
    return np.maximum(prior, 1e-12)


def _capped(prior: Floats, prevalence: Floats, certainty: float) -> Floats:
    """Mixed with the prevalence until it is no surer than `certainty`, so that one dissent keeps it open."""
    top, usual = prior.max(axis=1), prevalence[prior.argmax(axis=1)]
    excess = np.maximum(top - np.maximum(certainty, usual), 0) / np.maximum(top - usual, 1e-12)
    return np.asarray(prior + excess[:, None] * (prevalence - prior))


def _shares(weights: Floats) -> Floats:
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))
