"""A batch labelled from recorded answers, each item's drawn in random order. The truth plays no part.

Which answers are bought does not depend on their price, so a `Course` is worked out once and can then be
priced by any policy in any market.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from policies.arrays import Floats, Ints
from policies.quality.dawid_skene import Judgement, judge
from policies.quality.fit import fit_to
from policies.quality.guesses import Guesses
from policies.quality.needs import Need, Rule
from policies.quality.stopping import Review, review, review_of_fit
from policies.quality.votes import UNKNOWN, Votes

# The share of the work left that is bought between two reviews.
_STRIDE = 0.15
_GOLD_RATE = 0.25


@dataclass(frozen=True, eq=False)
class Course:
    """The votes in the order bought. With `bought[i]` of them in, the batch was found to need `needs[i]`.

    `judgement` is that of the `last` review. Both are None where the majority decides.
    """

    votes: Votes
    classes: int
    bought: Ints
    needs: tuple[Need, ...]
    judgement: Judgement | None
    last: Review | None = None

    def cut(self, answers: int) -> "Course":
        """As if buying had stopped with so many answers in."""
        if answers >= len(self.votes):
            return self
        votes = self.votes[:answers]
        if self.last is None:
            return replace(self, votes=votes, judgement=self.judgement and judge(votes, self.classes))
        # One fit stands in for the run of them that led here.
        end = self.last.fit
        fit = fit_to(votes, self.classes, end.rule, end.gold, end.most, end.guesses, end)
        last = review_of_fit(replace(fit, auditing=False))
        return replace(self, votes=votes, judgement=last.judgement, last=last)

    @property
    def verdict(self) -> Floats:
        """[item, class]: 1 for the class chosen, shared in a tie."""
        scores = self.judgement.log_odds if self.judgement else self.votes.tally(self.classes)
        leads = scores == scores.max(axis=1, keepdims=True)
        return np.asarray(leads / leads.sum(axis=1, keepdims=True))

    def told(self, count: Callable[[Need], int], stretch: float = 1.0) -> Ints:
        """The `count` to price for, by the answers really left. Gold items `stretch` the batch."""
        left = np.ceil((len(self.votes) - self.bought[::-1]) * stretch)
        counts = [count(need) for need in reversed(self.needs)]
        return np.ceil(np.interp(np.arange(left[-1] + 1), left, counts) - 1e-9).astype(np.int64)


def _shuffled(pool: Votes, rng: np.random.Generator) -> Votes:
    """Item by item, with each one's votes in random order."""
    return pool[np.lexsort((rng.random(len(pool)), pool.item))]


def until_certain(
    pool: Votes,
    classes: int,
    rule: Rule,
    rng: np.random.Generator,
    *,
    guesses: Guesses | None = None,
    gold: Ints | None = None,
    in_turn: bool = False,
) -> Course:
    """Asks in rounds over the open items, as the loop does in a quick market.

    `in_turn` finishes the first items before it starts on later ones, as the loop does in a slow market.
    An item whose answers run out is closed. Answers to `gold` items are mixed in until there are no more.
    """
    pool, most = _shuffled(pool, rng), pool.per_item
    rule = replace(rule, max_answers=int(most.max(initial=1).clip(max=rule.max_answers)))
    first, drawn = most.cumsum() - most, np.zeros(0, dtype=np.int64)
    waiting = tests = np.zeros(0, dtype=np.int64)
    if gold is not None:
        tests = rng.permutation(np.flatnonzero(gold[pool.item] != UNKNOWN))
    now = review(pool[drawn], classes, rule, gold=gold, most=most, guesses=guesses)
    bought, needs = [0], [now.need]
    while (ask := now.ask()).any():
        waiting = waiting[ask[waiting] > 0]
        if in_turn:
            waiting = np.flatnonzero(ask)[np.argsort(ask[ask > 0], kind="stable")]
        elif not waiting.size:
            waiting = rng.permutation(np.flatnonzero(ask))
        stride = min(now.fit.until - len(drawn), math.ceil(_STRIDE * needs[-1].mean))
        count = np.searchsorted(ask[waiting].cumsum(), stride) + 1
        items, waiting = waiting[:count], waiting[count:]
        asked = ask[items]
        starts = first[items] + now.answers[items] - (asked.cumsum() - asked)
        mixed, tests = np.split(tests, [math.ceil(_GOLD_RATE * asked.sum())])
        drawn = np.concatenate([drawn, np.repeat(starts, asked) + np.arange(asked.sum()), mixed])
        now = review(pool[drawn], classes, rule, gold=gold, most=most, guesses=guesses, earlier=now)
        bought.append(len(drawn))
        needs.append(now.need)
    return Course(pool[drawn], classes, np.array(bought), tuple(needs), now.judgement, now)


def by_majority(pool: Votes, classes: int, each: int, rng: np.random.Generator) -> Course:
    """The same number of answers for every item, or all that it has."""
    pool, most = _shuffled(pool, rng), pool.per_item
    turn = np.arange(len(pool)) - (most.cumsum() - most)[pool.item]
    votes = pool[rng.permutation(np.flatnonzero(turn < each))]
    needs = Need(len(votes), 0.0, len(votes)), Need(0.0, 0.0, 0)
    return Course(votes, classes, np.array([0, len(votes)]), needs, None)
