"""The distribution of HITs done in each interval at each offer, built once and shared between solves."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from policies.arrays import Floats, Ints
from policies.goals import Job
from policies.offers import bundles, costs
from policies.poisson import TAIL, likely_counts, pmf_between, pmf_from_zero

# Whole matrices beat screening up to about this many items. Mixed bundles make V jagged, which slows it.
DENSE_ITEMS = 4_000
DENSE_ITEMS_MIXED = 8_000
DENSE_ENTRIES = 5_000_000
CACHE_BYTES = 200_000_000


@dataclass(frozen=True)
class Band:
    """One offer's likely counts: `pmf[i]` is the chance of `first` + i HITs."""

    first: int
    pmf: Floats

    @property
    def last(self) -> int:
        return self.first + len(self.pmf) - 1

    @cached_property
    def _sold_past_first(self) -> Floats:
        at_least = np.cumsum(self.pmf[::-1])[::-1]
        return np.concatenate([[0.0], np.cumsum(at_least[1:])])

    def sold(self, supply: Ints) -> Floats:
        """E min(S, supply)."""
        return np.minimum(supply, self.first) + self._sold_past_first.take(supply - self.first, mode="clip")


class Interval:
    """S ~ Poisson(`means[offer]`), for counts that can matter with at most `items` left."""

    def __init__(self, means: Floats, items: int, tail: float) -> None:
        self.means = means
        self.items = items
        self.first, self.last = likely_counts(means, tail)
        self._bands: dict[int, Band] = {}

    @cached_property
    def pmf(self) -> Floats:
        """P(S = s), [offer, s]. Counts past the last column are unlikely, or finish the batch."""
        return pmf_from_zero(self.means, min(int(self.last.max()) + 1, self.items))

    @cached_property
    def sold(self) -> Floats:
        """E min(S, h), [offer, h], for h up to the width of `pmf`. It stays level after that."""
        sold = np.zeros((len(self.means), self.pmf.shape[1] + 1))
        np.cumsum(1 - np.cumsum(self.pmf, axis=1), axis=1, out=sold[:, 1:])
        return sold

    def band(self, offer: int) -> Band:
        if offer not in self._bands:
            first, last = int(self.first[offer]), int(self.last[offer])
            self._bands[offer] = (
                Band(self.items, np.ones(1))
                if first >= self.items
                else Band(first, pmf_between(float(self.means[offer]), first, last))
            )
        return self._bands[offer]


class Transitions:
    """A job's intervals. Those with the same expected arrivals are one object."""

    def __init__(self, job: Job, tail: float = TAIL) -> None:
        self.job = job
        self.tail = tail
        self.cost, self.bundle = costs(job.menu), bundles(job.menu)
        self.hit_rate = job.market.take_rates(job.menu) / self.bundle
        self.arrivals = np.maximum(0.0, np.diff(job.market.arrivals.until(job.edges)))
        most = DENSE_ITEMS_MIXED if np.ptp(self.bundle) else DENSE_ITEMS
        self.dense = job.items <= most and job.items * len(job.menu) <= DENSE_ENTRIES
        # Equal intervals differ in their last digits, being differences of a running total.
        self._keys = [float(f"{arrivals:.11e}") for arrivals in self.arrivals.tolist()]
        self._kept: dict[float, Interval] = {}
        numbers_each = len(job.menu) * (4 * job.items if self.dense else 32 * (job.items**0.5 + 10))
        self._room = max(1, int(CACHE_BYTES / 8 / numbers_each))

    def __getitem__(self, step: int) -> Interval:
        key = self._keys[step]
        if key not in self._kept:
            if len(self._kept) >= self._room:
                # Sweeps run back and forth, so dropping the newest keeps the rest useful.
                self._kept.popitem()
            self._kept[key] = Interval(key * self.hit_rate, self.job.items, self.tail)
        return self._kept[key]

    @cached_property
    def items_in(self) -> Ints:
        """The items in s HITs, [offer, s], up to the whole batch. For dense jobs only, as it is large."""
        items = self.job.items
        return np.minimum(np.multiply.outer(self.bundle, np.arange(items)), items)

    @cached_property
    def contenders(self) -> Ints:
        """Menu indexes by bundle, then cost, leaving out an offer that sells just as a cheaper one does."""
        order = np.lexsort((self.hit_rate, self.cost, self.bundle))
        cheapest: dict[tuple[int, float], int] = {}
        for index, bundle, rate in zip(
            order.tolist(), self.bundle[order].tolist(), self.hit_rate[order].tolist(), strict=True
        ):
            cheapest.setdefault((bundle, rate), index)
        return np.array(list(cheapest.values()), dtype=np.int64)
