"""Plans with no deadline: the paper's static pricing, in which each HIT's offer is settled at the start."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from policies.arrays import Floats, Ints
from policies.goals import TooLarge, Unreachable
from policies.limits import check_batch
from policies.market import Market
from policies.offers import Menu, Offer, bundles, costs
from policies.static.completion_time import FinishingTime
from policies.table import TablePolicy, empty_table

# An offer slower than this is never taken, and its waiting time would overflow a sum.
_SLOWEST = 1e-100
_MAX_COVER_WORK = 200_000_000


@dataclass(frozen=True)
class Tier:
    """`hits` HITs at one offer, which hold `items` items between them."""

    offer: Offer
    hits: int
    items: int


@dataclass(frozen=True)
class StandingPlan:
    """Tiers to sell in order, the costliest an item first. Only the very last HIT can be part-filled."""

    menu: Menu
    market: Market
    tiers: tuple[Tier, ...]

    @property
    def cost_cents(self) -> int:
        """Fees in. It is certain, as every HIT is sold in the end."""
        return sum(tier.hits * tier.offer.cost_cents for tier in self.tiers)

    @property
    def expected_arrivals(self) -> float:
        """The paper's E[W]."""
        return sum(hits / rate for hits, rate in zip(self._time.hits, self._time.rates, strict=True))

    @property
    def expected_hours(self) -> float:
        return self._time.mean_hours

    def hours_quantile(self, q: float) -> float:
        """The time by which the batch is done with probability `q`, if HITs are done as a Poisson process."""
        return self._time.quantile_hours(q)

    @cached_property
    def _time(self) -> FinishingTime:
        rates = [self.market.take.rate(tier.offer) / tier.offer.bundle for tier in self.tiers]
        return FinishingTime(self.market.arrivals, [tier.hits for tier in self.tiers], rates)

    @cached_property
    def policy(self) -> TablePolicy:
        """One row, which moves to the next tier as the items left fall."""
        left = sum(tier.items for tier in self.tiers)
        table = empty_table(self.menu, 1, left)
        for tier in self.tiers:
            table[0, : left + 1] = self.menu.index(tier.offer)
            left -= tier.items
        return TablePolicy(self.menu, table)


class Batch:
    """A batch and the offers that somebody would take. `wait` is the arrivals that one HIT takes to sell."""

    def __init__(self, items: int, menu: Menu, market: Market) -> None:
        check_batch(items, menu)
        self.items, self.menu, self.market = items, menu, market
        rates = market.take_rates(menu)
        self.offers = tuple(offer for offer, rate in zip(menu, rates, strict=True) if rate > _SLOWEST)
        if not self.offers:
            raise Unreachable("nobody takes any offer on the menu")
        self.cost: Ints = costs(self.offers)
        self.bundle: Ints = bundles(self.offers)
        self.wait: Floats = self.bundle / rates[rates > _SLOWEST]

    def plan(self, hits: Mapping[int, int]) -> StandingPlan:
        """The plan that sells so many HITs of each of `offers`, given by index, or fewer if fewer will do."""
        left, tiers = self.items, []
        for index in sorted(hits, key=lambda index: (-self.cost[index] / self.bundle[index], index)):
            offer = self.offers[index]
            if items := min(left, hits[index] * offer.bundle):
                tiers.append(Tier(offer, -(-items // offer.bundle), items))
                left -= items
        return StandingPlan(self.menu, self.market, tuple(tiers))

    def lightest_cover(self, weight: Floats, tiebreak: Floats) -> StandingPlan:
        """The HITs of least total weight that hold the batch: F(n) = min F(n − bundle) + weight.

        Let b be the bundle of the offer that is lightest an item. Among any b other HITs, some hold a
        multiple of b items and can be swapped for it. So the recurrence need only cover b × the largest
        bundle, and that offer takes the rest.
        """
        order = np.lexsort((tiebreak / self.bundle, weight / self.bundle))
        candidates = order[np.sort(np.unique(self.bundle[order], return_index=True)[1])]
        sizes, weights = self.bundle[candidates], weight[candidates]
        bulk = max(0, int(self.items // sizes[0] - sizes.max()))
        left = self.items - bulk * int(sizes[0])
        if left * len(sizes) > _MAX_COVER_WORK:
            raise TooLarge(f"{len(sizes):,} bundle sizes of up to {sizes.max():,} are too many: list fewer")
        total, last = np.zeros(left + 1), np.zeros(left + 1, dtype=np.int64)
        for count in range(1, left + 1):
            options = total.take(count - sizes, mode="clip") + weights
            last[count] = options.argmin()
            total[count] = options[last[count]]
        hits = dict.fromkeys(candidates.tolist(), 0) | {int(candidates[0]): bulk}
        while left > 0:
            hits[int(candidates[last[left]])] += 1
            left -= int(sizes[last[left]])
        return self.plan(hits)
