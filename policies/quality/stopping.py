"""Which items are settled, what to ask now, and how much is left: all a function of the votes so far.

Workers are judged afresh each time the votes have grown by a tenth, and later votes are weighed by the last
fit. An item is open whenever it falls short of the rule, so a refit that exposes a worker reopens what
rested on their word. A refit near the end would reopen items with no time left to settle them, so none is
made once the work left is small.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from policies.arrays import Bools, Floats, Ints
from policies.quality.dawid_skene import Judgement, judge
from policies.quality.needs import Chain, Need, Rule, chain_for
from policies.quality.votes import UNKNOWN, Votes

_GROWTH = 0.1
_MIN_GROWTH = 4
# Until this many votes can be checked against another or against gold, the crowd is mostly a guess.
_WARM = 100
_COLD_ASK = 2
# The relative error of the expected need, before any vote and at best.
_COLD_DOUBT = 0.15
_WARM_DOUBT = 0.02


@dataclass(frozen=True, eq=False)
class Fit:
    """A judgement of the first `votes`, which stands until there are `until`."""

    votes: Votes
    rule: Rule
    gold: Ints
    most: Ints
    judgement: Judgement
    chain: Chain
    checked: int
    until: int


@dataclass(frozen=True, eq=False)
class Review:
    """Each array has an entry for each item. All but `answers` are 0 for an item that is not open.

    `room` is how many more answers it may have, `sure` how many it is all but sure to need, and `mean` and
    `variance` are of the number that it will need.
    """

    judgement: Judgement
    answers: Ints
    room: Ints
    sure: Ints
    mean: Floats
    variance: Floats
    fit: Fit

    @property
    def open(self) -> Bools:
        return self.room > 0

    @property
    def need(self) -> Need:
        mean = float(self.mean.sum())
        # An error about the crowd is shared by every item, so it does not average out.
        doubt = _WARM_DOUBT + (_COLD_DOUBT - _WARM_DOUBT) * _WARM / (_WARM + self.fit.checked)
        return Need(mean, float(self.variance.sum()) + (doubt * mean) ** 2, int(self.room.sum()))

    def ask(self, rounds_left: int | None = None) -> Ints:
        """How many answers to have on offer or in progress for each item.

        `rounds_left` is how many times an answer can still be asked for and seen before the deadline. With
        few, more is asked at once, so that an item can still reach its limit.
        """
        if rounds_left is None:
            return self.sure
        return np.maximum(self.sure, -(-self.room // max(1, rounds_left)))


def review(
    votes: Votes,
    classes: int,
    rule: Rule,
    *,
    gold: Ints | None = None,
    most: Ints | None = None,
    earlier: Review | None = None,
) -> Review:
    """Where a batch stands. Gold items are never open.

    `most` lowers the limit on each item's answers, where no more can be had. `earlier` only saves time: the
    result is the same without it, and it is ignored if it was of other votes or settings.
    """
    gold = np.full(votes.items, UNKNOWN) if gold is None else gold.copy()
    most = np.minimum(np.full(votes.items, rule.max_answers) if most is None else most, rule.max_answers)
    fit = earlier and earlier.fit
    if not (
        fit
        and (fit.rule, len(fit.judgement.prevalence)) == (rule, classes)
        and np.array_equal(fit.gold, gold)
        and np.array_equal(fit.most, most)
        and votes.starts_with(fit.votes)
    ):
        fit = _fit(votes[:0], classes, rule, gold, most)
    while fit.until <= len(votes):
        fit = _fit(votes[: fit.until], classes, rule, gold, most)
    return _under(fit, votes)


def need_at_start(items: int, classes: int, rule: Rule) -> Need:
    """For planning, before any vote."""
    return review(Votes.of(items), classes, rule).need


def _fit(votes: Votes, classes: int, rule: Rule, gold: Ints, most: Ints) -> Fit:
    judgement = judge(votes, classes, gold)
    checked = int(np.maximum(votes.per_item - (gold == UNKNOWN), 0).sum())
    fit = Fit(votes, rule, gold, most, judgement, chain_for(judgement, rule), checked, until=0)
    step = max(_MIN_GROWTH, math.ceil(_GROWTH * len(votes)))
    need = _under(fit, votes).need
    if need.mean < 1.5 * step:
        step = max(3 * step, need.answers_left(1 - 1e-6))
    return replace(fit, until=len(votes) + step)


def _under(fit: Fit, votes: Votes) -> Review:
    judgement, answers = fit.judgement.after(votes[len(fit.votes) :]), votes.per_item
    settled = (fit.gold != UNKNOWN) | ((judgement.certainty >= fit.rule.certainty) & (answers > 0))
    room = np.where(settled, 0, np.maximum(fit.most - answers, 0))
    mean, variance, sure = np.zeros(votes.items), np.zeros(votes.items), np.zeros_like(room)
    at = np.flatnonzero(room)
    mean[at], variance[at], sure[at] = fit.chain.needs(judgement.certainty[at], answers[at], room[at])
    if fit.checked < _WARM:
        sure = np.minimum(sure, np.maximum(1, _COLD_ASK - answers))
    return Review(judgement, answers, room, sure, mean, variance, fit)
