"""Each item's true class and each worker's reliability, from the votes alone (Dawid and Skene's model).

A worker answers a about an item of class k with probability θ[worker, k, a]. Plain EM fits θ to the same
votes that it then weighs, so with few votes it finds every worker perfect and every item certain. Three
things keep this fit honest enough to stop on:

- Each row of θ has a Dirichlet prior. Its centre is the typical worker, who is learnt too, tilted by how
  this worker does over all classes. A newcomer is taken to be typical.
- A vote is weighed by its worker's record on the other items only.
- Some items are hard for everyone, which the model leaves out. So any vote may say nothing of its item,
  however good its worker's record.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from policies.arrays import Bools, Floats, Ints
from policies.quality.votes import UNKNOWN, Votes

SKILL = 0.6
"""Before any vote, a worker is taken to know this share of the answers and to guess the rest."""

# The weight of each prior, in votes or items.
_WORKER_PRIOR = 4.0
_EDGE_PRIOR = 16.0
_TYPICAL_PRIOR = 20.0
_CLASS_PRIOR = 2.5

_IDLE = 0.12
"""The chance that a vote says nothing of its item."""

_MAX_PASSES = 40
_SETTLED = 2e-3


@dataclass(frozen=True, eq=False)
class Judgement:
    """What some votes show.

    `log_odds` is [item, class], up to a constant for each item. `typical` is the confusion of a worker with
    no record, [true class, answer]. `record` holds soft counts, [worker, true class, answer].
    """

    log_odds: Floats
    prevalence: Floats
    typical: Floats
    record: Floats

    @cached_property
    def posterior(self) -> Floats:
        """[item, class]."""
        return _normalised(self.log_odds.T.copy()).T

    @cached_property
    def answer(self) -> Ints:
        return np.asarray(self.log_odds.argmax(axis=1))

    @cached_property
    def certainty(self) -> Floats:
        return np.asarray(self.posterior.max(axis=1))

    def certainty_of(self, items: Ints) -> Floats:
        """The same for these items, at a cost that does not grow with the batch."""
        return np.asarray(_normalised(self.log_odds[items].T.copy()).max(axis=0))

    @property
    def confusion(self) -> Floats:
        """[worker, true class, answer]."""
        return self.confusion_of(np.arange(len(self.record)))

    @property
    def accuracy(self) -> Floats:
        """Each worker's chance of being right about an item drawn from the batch."""
        return np.asarray(np.einsum("wkk,k->w", self.confusion, self.prevalence))

    def confusion_of(self, workers: Ints) -> Floats:
        """The same for these workers, who need have no record."""
        known, usual = workers < len(self.record), self.typical.diagonal()
        record = np.zeros((len(workers), *self.typical.shape))
        record[known] = self.record[workers[known]]
        done = record.sum(axis=2).T
        fade = _fade(done)
        edge = _edge(np.einsum("wkk,kw->w", record, fade), done * fade, usual)
        centre = self.typical * np.where(np.eye(len(usual)), edge[:, None, None], 1)
        counts = record + _WORKER_PRIOR * centre / centre.sum(axis=2, keepdims=True)
        return np.asarray(counts / counts.sum(axis=2, keepdims=True))

    def likelihood_of(self, workers: Ints) -> Floats:
        """What their votes are weighed by: their confusion, allowing for votes that say nothing."""
        return _discounted(self.confusion_of(workers).swapaxes(0, 1), self.prevalence).swapaxes(0, 1)

    def after(self, later: Votes) -> "Judgement":
        """With more votes weighed, and nothing learnt from them about the workers."""
        workers, which = np.unique(later.worker, return_inverse=True)
        log_odds = self.log_odds.copy()
        np.add.at(log_odds, later.item, np.log(self.likelihood_of(workers)[which, :, later.answer]))
        return Judgement(log_odds, self.prevalence, self.typical, self.record)


def judge(votes: Votes, classes: int, gold: Ints | None = None) -> Judgement:
    """`gold` has each item's known class, or `UNKNOWN`. Gold items tell of workers, not of prevalence."""
    return weigh(votes, classes, np.full(votes.items, UNKNOWN) if gold is None else gold)[0]


def weigh(
    votes: Votes, classes: int, gold: Ints, prior: Floats | None = None, *, growth: float = 1.0
) -> tuple[Judgement, Floats]:
    """The judgement, and the log-likelihood by which each vote was weighed, [vote, class].

    `prior` is [item, class]. An item whose row is not all zeros starts from it, and not from the prevalence.
    With `growth`, the typical worker is learnt as if there were that many times these votes.
    """
    if classes < 2 or len(gold) != votes.items or gold.max(initial=0) >= classes:
        raise ValueError("there must be two classes or more, and gold needs a class or UNKNOWN for each item")
    tally = votes.tally(classes)
    known = np.where((gold[:, None] == UNKNOWN) | (gold[:, None] == np.arange(classes)), 0.0, -np.inf)
    guess = SKILL * np.eye(classes) + (1 - SKILL) / classes

    # From here on classes are the first axis, as numpy is slow along a short last one.
    seen, item = np.unique(votes.item, return_inverse=True)
    workers, ordinary, clamp = votes.workers, gold[seen] == UNKNOWN, known[seen].T.copy()
    usual: Bools = np.ones(len(seen), dtype=np.bool_)
    if prior is not None:
        usual = np.asarray(~prior[seen].any(axis=1))
        clamp[:, ~usual] += np.log(prior[seen[~usual]]).T
    cell = votes.worker * classes + votes.answer
    belief = _normalised(np.log(guess) @ tally[seen].T.astype(np.float64) + clamp)
    for _ in range(_MAX_PASSES):
        own = belief.take(item, axis=1)
        record = _sums(cell, own, workers * classes).reshape(classes, workers, classes)
        typical = np.einsum("kwa,kw->ka", record, _fade(record.sum(axis=2))) + _TYPICAL_PRIOR / growth * guess
        typical /= typical.sum(axis=1, keepdims=True)
        shares = belief @ (ordinary & usual) + _CLASS_PRIOR
        prevalence = shares / shares.sum()

        likely = _from_other_items(votes, own, record, typical)
        evidence = _sums(item, np.log(likely), len(seen))
        before, belief = belief, _normalised(evidence + np.log(prevalence)[:, None] * usual + clamp)
        if np.abs(belief - before).max(initial=0) < _SETTLED:
            break
    log_odds, weights = known + np.log(prevalence), np.log(_discounted(likely, prevalence))
    if prior is not None:
        primed = prior.any(axis=1)
        log_odds[primed] = known[primed] + np.log(prior[primed])
    log_odds[seen] += _sums(item, weights, len(seen)).T
    return Judgement(log_odds, prevalence, typical, record.transpose(1, 0, 2)), weights.T


def _from_other_items(votes: Votes, own: Floats, record: Floats, typical: Floats) -> Floats:
    """P(each vote | true class), [class, vote], once its `own` counts are taken from its worker's record."""
    classes, usual, done = len(typical), typical.diagonal(), record.sum(axis=2)
    said, fade = np.arange(classes)[:, None] == votes.answer, _fade(done)
    others, fades = done.take(votes.worker, axis=1) - own, fade.take(votes.worker, axis=1)
    right = np.einsum("kwk,kw->w", record, fade).take(votes.worker) - (own * fades * said).sum(axis=0)
    lift = _edge(right, others * fades, usual) - 1
    centre = typical.take(votes.answer, axis=1) * (1 + said * lift) / (1 + usual[:, None] * lift)
    alike = record.reshape(classes, -1).take(votes.worker * classes + votes.answer, axis=1) - own
    return np.asarray((alike + _WORKER_PRIOR * centre) / (others + _WORKER_PRIOR))


def _fade(done: Floats) -> Floats:
    """However long one worker's record on one class, it is a single example of how workers do."""
    return _WORKER_PRIOR / (_WORKER_PRIOR + done)


def _edge(right: Floats, done: Floats, usual: Floats) -> Floats:
    """A worker's odds of being right, over those of the typical worker given the same classes."""
    hits, total, due = _EDGE_PRIOR * usual.mean(), done.sum(axis=0) + _EDGE_PRIOR, usual @ done
    return np.asarray((right + hits) / (total - right - hits) * (total - due - hits) / (due + hits))


def _discounted(likely: Floats, prevalence: Floats) -> Floats:
    return (1 - _IDLE) * likely + _IDLE * np.tensordot(prevalence, likely, 1)


def _sums(group: Ints, values: Floats, groups: int) -> Floats:
    return np.array([np.bincount(group, row, groups) for row in values], dtype=np.float64)


def _normalised(logs: Floats) -> Floats:
    weights = np.exp(logs - logs.max(axis=0))
    return np.asarray(weights / weights.sum(axis=0))
