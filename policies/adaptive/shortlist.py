"""The offers worth considering, and the few of them that are tabulated.

Among offers of one bundle size, only the corners of the lower convex hull of spending against take rate
matter: taking turns at two corners beats any offer between them. Along that hull, regret is smooth in
cost. So it is tabulated at a few dozen offers, and a parabola through the best three finds the rest.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from policies.arrays import Floats, Ints
from policies.hull import lower_hull
from policies.offers import Menu, bundles, costs

_MAX_BUNDLES, _MAX_BUNDLES_FOR_ANY_SHAPE = 4, 6
_MAX_OF_ONE_BUNDLE = 32
_MAX_TABULATED = 64
# Offers this far below the pivot sell nothing in any market that is tabulated.
_SLOWEST = 1e-6


@dataclass(frozen=True, eq=False)
class Shortlist:
    """`offers` are menu indexes, by bundle and then from slow to fast. `tabulated` indexes `offers`."""

    offers: Ints
    tabulated: Ints

    @classmethod
    def of(cls, menu: Menu, take: Floats, pivot: float, *, coarse: bool = False) -> Self:
        cost, bundle = costs(menu), bundles(menu)
        hulls = _best_bundles(cost / bundle, take, bundle, pivot, any_shape=coarse)
        most = min(_MAX_OF_ONE_BUNDLE, _MAX_TABULATED // len(hulls))
        most = 2 * most // 3 if coarse else most
        tabulated, start = [], 0
        for hull in hulls:
            # Closest together near the pivot, and where a cent is a large share of the cost.
            speed = np.log(np.maximum(take[hull] / pivot, _SLOWEST))
            tabulated.append(start + _spread_out(np.arcsinh(speed / 1.5) + np.log1p(cost[hull]) / 4, most))
            start += len(hull)
        return cls(np.concatenate(hulls), np.concatenate(tabulated))

    @property
    def columns(self) -> Ints:
        """The menu indexes of the tabulated offers."""
        return self.offers.take(self.tabulated)

    def best(self, regret: Floats, cost: Ints, bundle: Ints) -> Ints:
        """The menu index of least regret for each run, given regrets [run, tabulated offer]."""
        least = regret.argmin(axis=1)
        chosen = self.columns[least]
        for size in np.unique(bundle[self.offers]):
            hull = self.offers[bundle[self.offers] == size]
            columns = np.flatnonzero(bundle[self.columns] == size)
            if len(columns) == len(hull):
                continue
            rows = np.flatnonzero(bundle[chosen] == size)
            three = np.clip(least[rows], columns[1], columns[-2]) + np.array([[-1], [0], [1]])
            x, y = cost[self.columns[three]], regret[rows, three]
            fall, rise = np.diff(y, axis=0) / np.diff(x, axis=0)
            bowl = rise > fall
            lowest = (x[0] + x[1] - fall * (x[2] - x[0]) / np.where(bowl, rise - fall, 1.0)) / 2
            nearest = np.searchsorted((cost[hull][1:] + cost[hull][:-1]) / 2, np.clip(lowest, x[0], x[2]))
            chosen[rows[bowl]] = hull[nearest[bowl]]
        return np.asarray(chosen)

    def regret_of(self, offer: Ints, regret: Floats, cost: Ints, bundle: Ints) -> Floats:
        """For each run's own offer, between the tabulated ones. Infinite for a bundle that has none."""
        found = np.full(len(offer), np.inf)
        for size in np.unique(bundle[self.columns]):
            rows, columns = (
                np.flatnonzero(bundle[offer] == size),
                np.flatnonzero(bundle[self.columns] == size),
            )
            place = np.interp(cost[offer[rows]], cost[self.columns[columns]], columns)
            below, above = np.floor(place).astype(np.int64), np.ceil(place).astype(np.int64)
            found[rows] = regret[rows, below] + (place - below) * (regret[rows, above] - regret[rows, below])
        return found


def _hull(offers: Ints, cost_per_item: Floats, take: Floats) -> Ints:
    """Those of `offers` on the hull, from the cheapest (the fastest of equals) to the fastest."""
    corners = offers[lower_hull(take[offers], take[offers] * cost_per_item[offers])]
    cheapest_from_here = np.minimum.accumulate(cost_per_item[corners][::-1])[::-1]
    return np.asarray(corners[cost_per_item[corners] < np.append(cheapest_from_here[1:], math.inf)])


def _best_bundles(
    cost_per_item: Floats, take: Floats, bundle: Ints, pivot: float, *, any_shape: bool
) -> list[Ints]:
    """A hull for each of a few bundle sizes.

    The smallest suits the last items and the fastest suits a crisis. The others are added one by one, each
    for what it saves at speeds around the pivot. If the response to pay may have `any_shape`, any pay
    may be needed, so they must also leave no wide gap between one pay and the next.
    """
    usable = take >= min(_SLOWEST * pivot, take.max())
    hulls = {
        size: _hull(np.flatnonzero(usable & (bundle == size)), cost_per_item, take)
        for size in np.unique(bundle[usable]).tolist()
    }
    speeds = pivot * np.geomspace(1 / 4, 8, 11)
    levels = np.geomspace(max(cost_per_item[usable].min(), 0.01), max(cost_per_item.max(), 0.01), 22)

    def bill(sizes: set[int]) -> float:
        hull = _hull(np.concatenate([hulls[size] for size in sizes]), cost_per_item, take)
        at_speeds = np.interp(speeds, take[hull], cost_per_item[hull]).sum()
        pays = np.sort(cost_per_item[np.concatenate([hulls[size] for size in sizes])])
        at_levels = pays[np.searchsorted(pays, levels).clip(max=len(pays) - 1)].sum()
        return float(at_speeds + any_shape * at_levels)

    kept = {min(hulls), int(bundle[fastest_offer(cost_per_item, take)])}
    if any_shape:
        kept.add(int(bundle[usable][cost_per_item[usable].argmin()]))
    while len(kept) < min(len(hulls), _MAX_BUNDLES_FOR_ANY_SHAPE if any_shape else _MAX_BUNDLES):
        kept.add(min(sorted(hulls.keys() - kept), key=lambda size: bill(kept | {size})))
    return [hulls[size] for size in sorted(kept)]


def fastest_offer(cost_per_item: Floats, take: Floats) -> int:
    """Of equals, the cheapest."""
    return int(np.lexsort((cost_per_item, -take))[0])


def _spread_out(position: Floats, most: int) -> Ints:
    """Indexes of at most `most` of these rising positions, both ends among them, evenly spaced."""
    kept = np.arange(len(position))
    if len(kept) <= most:
        return kept
    even = np.linspace(position[0], position[-1], most)
    kept = np.unique(np.rint(np.interp(even, position, kept)).astype(np.int64))
    return np.union1d(kept, [0, len(position) // 2, len(position) - 1]) if len(kept) < 3 else kept
