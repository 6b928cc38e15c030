"""Buys recorded answers to a margin, a task at a time, as the control loop would."""

import math
from dataclasses import dataclass

import numpy as np

from policies.arrays import Floats, Ints
from policies.inference.margin import MarginRule
from policies.inference.means import Interval, MeanScore, Sample
from policies.quality.needs import Need
from policies.quality.votes import Votes


class RecordedCrowd:
    """Deals real raters' answers. Each person who comes is a recorded rater, drawn with replacement.

    A person gives up to `per_rater` of that rater's answers, none twice. The chances are set so that every
    item is as likely as any other, however many answers it has, and every answer to an item too.
    """

    def __init__(self, votes: Votes, scores: Floats, cell: Ints, per_rater: int) -> None:
        self.cell, self._item, self._score = cell, votes.item, scores[votes.answer]
        weight = 1 / votes.per_item[votes.item]
        self.truth = float(np.average(self._score, weights=weight))
        """The mean over the items of each item's mean score."""
        order = np.argsort(votes.worker, kind="stable")
        self._answers = np.split(order, np.flatnonzero(np.diff(votes.worker[order])) + 1)
        rates = np.array([min(per_rater / weight[own].sum(), 1 / weight[own].max()) for own in self._answers])
        self._chances = [rate * weight[own] for rate, own in zip(rates, self._answers, strict=True)]
        self._cumulative = np.cumsum(1 / rates) / np.sum(1 / rates)

    def person(self, rng: np.random.Generator) -> Ints:
        """The positions of one person's answers, by systematic sampling in a random order."""
        rater = min(int(np.searchsorted(self._cumulative, rng.random())), len(self._answers) - 1)
        order = rng.permutation(len(self._answers[rater]))
        reach = self._chances[rater][order].cumsum()
        return self._answers[rater][order[np.searchsorted(reach, np.arange(rng.random(), reach[-1]))]]

    def interval(self, answers: Ints, rater: Ints, scale: tuple[float, float]) -> Interval | None:
        # The loop asks about no item twice, so an item that is drawn again stands for another like it.
        item, cell = np.arange(len(answers)), self.cell[self._item[answers]]
        sample = Sample(item, cell, rater, self._score[answers], np.ones(len(answers)))
        return MeanScore(sample, self.cell, scale, sequential=True).of()


@dataclass(frozen=True, eq=False)
class Purchase:
    """One run. `needs` has the need at each look, by the number of answers that were in."""

    answers: Ints
    rater: Ints
    needs: dict[int, Need]


def buy_to_margin(
    crowd: RecordedCrowd, rule: MarginRule, scale: tuple[float, float], rng: np.random.Generator
) -> Purchase:
    """Each round buys all that the rule asks for, and then looks at the interval again."""
    people: list[Ints] = []
    answers = rater = np.zeros(0, dtype=np.int64)
    needs, dealt = {}, 0
    while True:
        interval = crowd.interval(answers, rater, scale)
        bought, raters = len(answers), int(rater.max(initial=-1)) + 1
        need = rule.need(bought, raters, interval.margin if interval else math.inf, rule.items - bought)
        needs[bought] = need
        if not need.most:
            return Purchase(answers, rater, needs)
        wanted = bought + rule.to_ask(bought, raters, need)
        while dealt < wanted:
            people.append(crowd.person(rng))
            dealt += len(people[-1])
        answers = np.concatenate(people)[:wanted]
        rater = np.repeat(np.arange(len(people)), [len(each) for each in people])[:wanted]
