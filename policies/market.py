"""The market model of the paper's section 2, with workers who do runs of HITs.

Work arrives at λ(t) items an hour and takes an offer with probability p, so items are done at λ(t)·p an
hour and HITs at that over the bundle. Time is in hours from the start of the campaign.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from policies.arrays import Floats
from policies.offers import Menu, Offer, bundles


@dataclass(frozen=True)
class Arrivals:
    """λ(t): a rate for each hour, repeating. Time 0 falls `start_hour` hours into the series."""

    per_hour: tuple[float, ...]
    start_hour: float = 0.0

    def __post_init__(self) -> None:
        if not all(0 <= rate < math.inf for rate in self.per_hour) or not any(self.per_hour):
            raise ValueError("arrivals must be finite, 0 or more, and above 0 in at least one hour")

    @cached_property
    def _running_total(self) -> Floats:
        return np.concatenate([[0.0], np.cumsum(self.per_hour, dtype=np.float64)])

    @property
    def mean_per_hour(self) -> float:
        return float(self._running_total[-1]) / len(self.per_hour)

    def _since_series_start(self, hours: ArrayLike) -> Floats:
        total = self._running_total
        laps, within = np.divmod(np.asarray(hours, dtype=np.float64), len(self.per_hour))
        return np.asarray(laps * total[-1] + np.interp(within, np.arange(len(total)), total))

    def until(self, hours: ArrayLike) -> Floats:
        """Λ(t): expected arrivals from time 0 to each of `hours`."""
        end = np.asarray(hours, dtype=np.float64) + self.start_hour
        return self._since_series_start(end) - self._since_series_start(self.start_hour)

    def hours_for(self, arrivals: ArrayLike) -> Floats:
        """The inverse of `until`: the time by which so many arrivals are expected."""
        total = self._running_total
        target = np.asarray(arrivals, dtype=np.float64) + self._since_series_start(self.start_hour)
        laps, within = np.divmod(target, total[-1])
        # Searching from the right steps over hours in which nobody arrives.
        hour = np.searchsorted(total, within, side="right") - 1
        part = (within - total[hour]) / (total[hour + 1] - total[hour])
        return np.asarray(laps * len(self.per_hour) + hour + part - self.start_hour)


@dataclass(frozen=True)
class LogitTake:
    """The paper's equation 3: p(c) = exp(c/s − b) / (exp(c/s − b) + M), with c in cents an item."""

    s: float
    b: float
    M: float

    def __post_init__(self) -> None:
        if not (0 < self.s < math.inf and 0 < self.M < math.inf and math.isfinite(self.b)):
            raise ValueError(f"s and M must be above 0 and all three finite, not {self}")

    def at(self, cents_per_item: ArrayLike) -> Floats:
        odds = np.asarray(cents_per_item, dtype=np.float64) / self.s - self.b - math.log(self.M)
        return np.asarray(np.exp(-np.logaddexp(0.0, -odds)))

    def rate(self, offer: Offer) -> float:
        return float(self.at(offer.pay_cents_per_item))


@dataclass(frozen=True)
class ElasticTake:
    """Constant elasticity: p(c) = share × (c / cents)^elasticity, with c in cents an item."""

    cents: float
    share: float
    elasticity: float

    def __post_init__(self) -> None:
        if not (0 < self.cents < math.inf and 0 < self.share < math.inf and 0 <= self.elasticity < math.inf):
            raise ValueError(f"cents and share must be above 0, and the elasticity 0 or more, not {self}")

    def at(self, cents_per_item: ArrayLike) -> Floats:
        ratio = np.asarray(cents_per_item, dtype=np.float64) / self.cents
        return np.asarray(self.share * ratio**self.elasticity)

    def rate(self, offer: Offer) -> float:
        return float(self.at(offer.pay_cents_per_item))


@dataclass(frozen=True)
class MeasuredTake:
    """Section 5.4: a measured p for each (reward cents, bonus cents, bundle). Nobody takes any other."""

    rates: Mapping[tuple[int, int, int], float]

    def __post_init__(self) -> None:
        if not all(0 <= rate < math.inf for rate in self.rates.values()):
            raise ValueError("measured take rates must be finite and 0 or more")

    def rate(self, offer: Offer) -> float:
        return self.rates.get((offer.reward_cents, offer.bonus_cents, offer.bundle), 0.0)


@dataclass(frozen=True)
class Market:
    """Who arrives, what they take, and how much they do at a time.

    A visit is a geometric run of HITs whose mean is `hits_per_visit`. Longer runs mean fewer visits, so
    they add burstiness and leave the mean rate alone.

    With `workers`, each of so many visits once, and the pace falls with the share who have yet to. Only
    simulated crowds run out: the solvers take the pace at the start.
    """

    arrivals: Arrivals
    take: LogitTake | ElasticTake | MeasuredTake
    items_per_visit: float = 1.0
    workers: int | None = None

    def __post_init__(self) -> None:
        if not 1 <= self.items_per_visit < math.inf:
            raise ValueError(f"items_per_visit must be 1 or more, not {self.items_per_visit}")
        if self.workers is not None and self.workers < 1:
            raise ValueError(f"workers must be 1 or more, not {self.workers}")

    def take_rates(self, menu: Menu) -> Floats:
        """p for each offer."""
        return np.array([self.take.rate(offer) for offer in menu])

    def hits_per_visit(self, menu: Menu) -> Floats:
        """The mean run of one worker at each offer."""
        return np.maximum(1.0, self.items_per_visit / bundles(menu))

    def expected_hits(self, menu: Menu, edges: ArrayLike) -> Floats:
        """Mean HITs done if supply never runs out, [interval, offer], between consecutive `edges`."""
        return np.outer(np.diff(self.arrivals.until(edges)), self.take_rates(menu) / bundles(menu))
