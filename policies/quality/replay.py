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
from policies.quality.needs import Need, Rule
from policies.quality.stopping import review
from policies.quality.votes import Votes

# The share of the work left that is bought between two reviews.
_STRIDE = 0.15


@dataclass(frozen=True, eq=False)
class Course:
    """The votes in the order bought. With `bought[i]` of them in, the batch was found to need `needs[i]`.

    `judgement` is the last review's, or None where the majority decides.
    """

    votes: Votes
    classes: int
    bought: Ints
    needs: tuple[Need, ...]
    judgement: Judgement | None

    def cut(self, answers: int) -> "Course":
        """As if buying had stopped with so many answers in."""
        if answers >= len(self.votes):
            return self
        votes = self.votes[:answers]
        return replace(self, votes=votes, judgement=self.judgement and judge(votes, self.classes))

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


def until_certain(pool: Votes, classes: int, rule: Rule, rng: np.random.Generator) -> Course:
    """Asks as the control loop does, in rounds over the open items. One whose answers run out is closed."""
    pool, most = _shuffled(pool, rng), pool.per_item
    first, drawn = most.cumsum() - most, np.zeros(0, dtype=np.int64)
    waiting = np.zeros(0, dtype=np.int64)
    now = review(pool[drawn], classes, rule, most=most)
    bought, needs = [0], [now.need]
    while now.open.any():
        waiting = waiting[now.open[waiting]]
        if not waiting.size:
            waiting = rng.permutation(np.flatnonzero(now.open))
        stride = min(now.fit.until - len(drawn), math.ceil(_STRIDE * needs[-1].mean))
        count = np.searchsorted(now.ask()[waiting].cumsum(), stride) + 1
        items, waiting = waiting[:count], waiting[count:]
        asked = now.ask()[items]
        starts = first[items] + now.answers[items] - (asked.cumsum() - asked)
        drawn = np.append(drawn, np.repeat(starts, asked) + np.arange(asked.sum()))
        now = review(pool[drawn], classes, rule, most=most, earlier=now)
        bought.append(len(drawn))
        needs.append(now.need)
    return Course(pool[drawn], classes, np.array(bought), tuple(needs), now.judgement)


def by_majority(pool: Votes, classes: int, each: int, rng: np.random.Generator) -> Course:
    """The same number of answers for every item, or all that it has."""
    pool, most = _shuffled(pool, rng), pool.per_item
    turn = np.arange(len(pool)) - (most.cumsum() - most)[pool.item]
    votes = pool[rng.permutation(np.flatnonzero(turn < each))]
    needs = Need(len(votes), 0.0, len(votes)), Need(0.0, 0.0, 0)
    return Course(votes, classes, np.array([0, len(votes)]), needs, None)
