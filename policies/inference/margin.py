"""How many answers an interval needs to be no wider than a margin, and how large a task should be.

With m answers from each person, n answers give a mean whose variance is

    v (1 + (m − 1) ρ) / n

where v is the variance of a score about its cell's mean, and ρ is the part of v that is due to the rater.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import ndtri

from policies.arrays import Floats
from policies.inference.means import LEVEL
from policies.quality.needs import Need

FEWEST_ANSWERS, FEWEST_RATERS = 100, 20
"""With fewer, the interval's own width is too uncertain to stop by."""

USUAL_RATER_SHARE = 0.1
"""ρ, before any answer is in."""

_SCENARIOS, _DRAWS = 20, 2000
_SHARE_TO_ASK = 0.6
_FEWEST_TASKS_TO_ASK = 3


def cheapest_bundle(sizes: Iterable[int], cost_of: Callable[[int], float]) -> int:
    """The size of task that narrows the interval for the least cost, if each person does one task."""
    return min(sizes, key=lambda size: cost_of(size) / size * (1 + (size - 1) * USUAL_RATER_SHARE))


@dataclass(frozen=True)
class MarginRule:
    """Buy one answer for each of a random sample of `items`, until the interval is within `margin`.

    `span` is the width of the scale, and `is_share` says that scores lie only at its ends. A task holds
    `bundle` items, and one person gives `per_rater` answers.
    """

    margin: float
    items: int
    bundle: int
    per_rater: int
    span: float = 1.0
    is_share: bool = True
    guessed: bool = False

    @property
    def fewest(self) -> int:
        return min(self.items, max(FEWEST_ANSWERS, FEWEST_RATERS * self.per_rater))

    def is_met(self, answers: int, raters: int, width: float) -> bool:
        """`width` is the interval's present half-width."""
        return answers >= FEWEST_ANSWERS and raters >= FEWEST_RATERS and width <= self.margin

    def totals(self) -> Floats:
        """Equally likely numbers of answers, in rising order, before any is in."""
        variances = _variances(self.is_share, self.guessed, self.per_rater) * self.span**2
        needed = variances * (float(ndtri((1 + LEVEL) / 2)) / self.margin) ** 2
        return np.asarray((np.ceil(needed / self.bundle) * self.bundle).clip(self.fewest, self.items))

    def need(self, answers: int, raters: int, width: float, unasked: int) -> Need:
        """The answers still to buy, from the `unasked` items that have none."""
        if self.is_met(answers, raters, width) or not unasked:
            return Need(0.0, 0.0, 0)
        if answers < FEWEST_ANSWERS or raters < FEWEST_RATERS:
            totals = self.totals()
            total, variance = float(totals.mean()), float(totals.var())
        else:
            total = answers * (width / self.margin) ** 2
            # The width is itself an estimate from so many raters, and those still to come will move it.
            variance = total**2 * 2 / raters * max(0.0, 1 - answers / total)
        return Need(min(max(total - answers, self.bundle), unasked), variance, unasked)

    def to_ask(self, answers: int, raters: int, need: Need) -> int:
        """How many items to have on offer now, in whole tasks. Less than the need, which may yet fall."""
        wanted = _SHARE_TO_ASK * need.mean
        if answers < FEWEST_ANSWERS or raters < FEWEST_RATERS:
            wanted = max(FEWEST_ANSWERS - answers, (FEWEST_RATERS - raters) * self.bundle)
        # An early forecast is rough, so the sample at most doubles before the next one.
        wanted = min(wanted, max(answers, self.fewest))
        return min(need.most, self.bundle * max(_FEWEST_TASKS_TO_ASK, math.ceil(wanted / self.bundle)))


@cache
def _variances(is_share: bool, guessed: bool, per_rater: int) -> Floats:
    """Quantiles of n times the variance of the mean, on a scale from 0 to 1, over questions and crowds."""
    rng = np.random.default_rng(0)
    share = rng.beta(2.5, 2.5, _DRAWS)
    variance = share * (1 - share) * (1.0 if is_share else rng.uniform(0.25, 0.8, _DRAWS))
    explained = rng.beta(1, 2.5, _DRAWS) * guessed
    rater_share = rng.uniform(0, 2 * USUAL_RATER_SHARE, _DRAWS)
    drawn = variance * (1 - explained) * (1 + (per_rater - 1) * rater_share)
    return np.asarray(np.quantile(drawn, (np.arange(_SCENARIOS) + 0.5) / _SCENARIOS))
