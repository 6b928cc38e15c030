"""Which items are settled, what to ask now, and how much is left: all a function of the votes so far.

Workers are judged afresh each time the votes have grown by a tenth, and later votes are weighed by the last
fit. An item is open whenever it falls short of the rule, so a refit that exposes a worker reopens what
rested on their word. A refit near the end would reopen items with no time left to settle them, so none is
made once the work left is small.

With a model's guesses, the audit sample is asked first, and the other items wait to see what it shows.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from policies.arrays import Bools, Floats, Ints
from policies.quality.dawid_skene import Judgement
from policies.quality.fit import WARM, Fit, fit_to
from policies.quality.guesses import Guesses
from policies.quality.needs import Need, Rule, chance_open
from policies.quality.platt import corrected
from policies.quality.votes import UNKNOWN, Votes

_GROWTH = 0.1
_MIN_GROWTH = 4
_COLD_ASK = 2
# The relative error of the expected need: before any vote or during an audit, and at best.
_COLD_DOUBT = 0.15
_WARM_DOUBT = 0.02
# The other items do not wait for the last few disputed ones of the audit.
_AUDIT_OPEN = 0.05
_AUDIT_UNANSWERED = 0.01
# Where one class has more than this share, its first vote settles an item, and nothing would check that vote.
# So one item in a few gets a second answer, whatever the first.
_LOPSIDED = 0.75
_CHECK_EVERY = 4


@dataclass(frozen=True, eq=False)
class Review:
    """Each array has an entry for each item. All but `answers` and `revision` are 0 for one that is not open.

    `room` is how many more answers it may have, `sure` how many it is all but sure to need, and `mean` and
    `variance` are of the number that it will need. `revision` is what later fits are expected to add to that
    mean, by reopening or settling it. `votes` and `most` are as `review` was given them.
    """

    judgement: Judgement
    answers: Ints
    room: Ints
    sure: Ints
    mean: Floats
    variance: Floats
    fit: Fit
    votes: Votes | None = None
    most: Ints | None = None
    revision: Floats = field(default_factory=lambda: np.zeros(0))

    @property
    def open(self) -> Bools:
        return self.room > 0

    @cached_property
    def certainty(self) -> Floats:
        """The judgement's, as gold corrects it. An accepted guess is calibrated already."""
        plain = self.judgement.certainty
        return np.where(self.fit.accepted, plain, corrected(plain, self.fit.slope))

    @property
    def need(self) -> Need:
        """With what later fits will change, if there is to be one."""
        as_fitted = self.need_with(0.0)
        refits = self.fit.until < len(self.votes or ()) + as_fitted.mean
        return self.need_with(float(self.revision.sum())) if refits else as_fitted

    def need_with(self, revision: float) -> Need:
        mean = float(self.mean.sum()) + revision
        # An error about the crowd is shared by every item, so it does not average out.
        doubt = _WARM_DOUBT + (_COLD_DOUBT - _WARM_DOUBT) * WARM / (WARM + self.fit.checked)
        doubt = _COLD_DOUBT if self.fit.auditing else doubt
        most = int(self.room.sum()) + max(0, math.ceil(revision))
        return Need(mean, float(self.variance.sum()) + (doubt * mean) ** 2, most)

    def ask(self, rounds_left: int | None = None) -> Ints:
        """How many answers to have on offer or in progress for each item.

        `rounds_left` is how many times an answer can still be asked for and seen before the deadline. With
        few, more is asked at once, so that an item can still reach its limit, and none waits for the audit.
        """
        if rounds_left is not None and rounds_left < self.fit.rule.max_answers:
            return np.maximum(self.sure, -(-self.room // max(1, rounds_left)))
        guesses = self.fit.guesses
        if guesses and self.fit.auditing and self.room[guesses.audit].any():
            return self.sure * guesses.audit
        return self.sure


def review(
    votes: Votes,
    classes: int,
    rule: Rule,
    *,
    gold: Ints | None = None,
    most: Ints | None = None,
    guesses: Guesses | None = None,
    earlier: Review | None = None,
) -> Review:
    """Where a batch stands. Gold items are never open.

    `most` lowers the limit on each item's answers, where no more can be had. `earlier` only saves time: the
    result is the same without it, and it is ignored if it was of other votes, guesses or settings.
    """
    if guesses and (len(guesses.label) != votes.items or guesses.label.max(initial=0) >= classes):
        raise ValueError("guesses need a class or UNKNOWN for each item")
    gold = np.full(votes.items, UNKNOWN) if gold is None else gold.copy()
    limit = np.full(votes.items, rule.max_answers)
    most = limit if most is None else np.minimum(most, limit)
    # Fits that depend on `most` must all be made again when it changes, as it does with each invalid answer.
    fitted_most = limit if rule.calibrate else most
    if not (
        earlier
        and earlier.votes is not None
        and (earlier.fit.rule, len(earlier.judgement.prevalence)) == (rule, classes)
        and earlier.fit.guesses is guesses
        and np.array_equal(earlier.fit.gold, gold)
        and np.array_equal(earlier.fit.most, fitted_most)
        and votes.starts_with(earlier.votes)
    ):
        earlier = review_of_fit(fit_to(votes[:0], classes, rule, gold, fitted_most, guesses, None))
    while (fit := earlier.fit).until <= len(votes):
        earlier = review_of_fit(fit_to(votes[: fit.until], classes, rule, gold, fitted_most, guesses, fit))
    return _advanced(earlier, votes, most)


def need_at_start(items: int, classes: int, rule: Rule) -> Need:
    """For planning, before any vote."""
    one = review(Votes.of(1), classes, rule)
    mean = items * float(one.mean[0])
    return Need(mean, items * float(one.variance[0]) + (_COLD_DOUBT * mean) ** 2, items * int(one.room[0]))


def review_of_fit(fit: Fit) -> Review:
    """The review of a new fit's own votes, with the next fit's turn set."""
    answers = fit.votes.per_item
    room, sure, mean, variance, revision = _needs(
        fit, fit.judgement, answers, fit.most, np.arange(len(answers))
    )
    now = Review(fit.judgement, answers, room, sure, mean, variance, fit, fit.votes, fit.most, revision)
    step = max(_MIN_GROWTH, math.ceil(_GROWTH * len(fit.votes)))
    if fit.guesses and fit.auditing:
        audit = fit.guesses.audit
        unsettled = now.open[audit]
        done = unsettled.mean() <= _AUDIT_OPEN and np.mean(answers[audit] == 0) <= _AUDIT_UNANSWERED
        # Near a deadline the other items are asked anyway, and then there is nothing to wait for.
        if done or answers[~audit & (fit.gold == UNKNOWN)].sum() > audit.sum():
            return review_of_fit(replace(fit, auditing=False))
        # Each open item takes an answer or more, so the next fit comes before the audit runs out.
        step = min(step, math.ceil(unsettled.sum() / 2))
    elif (need := now.need_with(0.0)).mean < 1.5 * step:
        step = max(3 * step, need.answers_left(1 - 1e-6))
    return replace(now, fit=replace(fit, until=len(fit.votes) + step))


def _advanced(earlier: Review, votes: Votes, most: Ints) -> Review:
    """Works out again only the items that have a new vote or a new limit."""
    later = votes[len(earlier.votes or ()) :]
    judgement, answers = earlier.judgement.after(later), earlier.answers.copy()
    np.add.at(answers, later.item, 1)
    at = np.union1d(later.item, np.flatnonzero(most != earlier.most))
    room, sure = earlier.room.copy(), earlier.sure.copy()
    mean, variance, revision = earlier.mean.copy(), earlier.variance.copy(), earlier.revision.copy()
    needs = _needs(earlier.fit, judgement, answers, most, at)
    room[at], sure[at], mean[at], variance[at], revision[at] = needs
    return Review(judgement, answers, room, sure, mean, variance, earlier.fit, votes, most, revision)


def _needs(
    fit: Fit, judgement: Judgement, answers: Ints, most: Ints, items: Ints
) -> tuple[Ints, Ints, Floats, Floats, Floats]:
    """The room, the count all but sure, the mean, the variance and the revision of these items."""
    certainty, answers = judgement.certainty_of(items), answers[items]
    accepted = fit.accepted[items] & (answers == 0) & (not fit.auditing)
    lopsided = fit.rule.calibrate and judgement.prevalence.max() > _LOPSIDED
    least = 1 + (lopsided & ((items + 1) % _CHECK_EVERY == 0) & ~fit.primed[items])
    settled = (fit.gold[items] != UNKNOWN) | ((certainty >= fit.target) & (answers >= least)) | accepted
    room = np.where(settled, 0, np.maximum(most[items] - answers, 0))
    mean, variance, sure = np.zeros(len(items)), np.zeros(len(items)), np.zeros_like(room)
    at, started = np.flatnonzero(room), (answers > 0) | fit.primed[items]
    mean[at], variance[at], sure[at] = fit.chain.needs(certainty[at], started[at], room[at])
    owed = np.minimum(room, least - answers)
    if (checks := owed > 1).any():
        # The second answer is certain, and those after it are as likely as ever.
        mean[checks] += 1 - fit.chain.beyond[-1, 1]
    mean, sure = np.maximum(mean, owed), np.maximum(sure, owed)
    if fit.checked < WARM:
        sure = np.minimum(sure, np.maximum(1, _COLD_ASK - answers))
    if fit.calibration and fit.auditing:
        # Every item stays open until the audit ends, but some will then need nothing.
        asked = 1 - fit.calibration.trust_chance[items]
        mean, variance = asked * mean, asked * variance
    revision = np.zeros(len(items))
    if fit.rule.calibrate:
        at = np.flatnonzero((answers >= least) & (answers < most[items]) & (fit.gold[items] == UNKNOWN))
        if_open, _, _ = fit.chain.needs(certainty[at], started[at], (most[items] - answers)[at])
        revision[at] = chance_open(certainty[at], fit.target) * if_open - mean[at]
    return room, sure, mean, variance, revision
