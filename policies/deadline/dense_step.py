"""One step of backward induction as matrix products, for batches of up to a few thousand items.

With H[n, s] = V(n − bundle × s), every offer of one bundle is priced at once: Q = pay + H @ pmf.

Most offers are skipped by a proof. Call V(n) − Q(n) an offer's gain over doing nothing, and let D be the
most that one HIT can take off V. An offer that sells μ HITs on average then gains at most

    max(0, μ × (D − cost))

so it is beaten wherever another offer gains that much. The states are taken in tiles. Each tile guesses that
it will gain about as much as the last state before it, and is done again if the guess proves too high.
"""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
from numpy.lib.stride_tricks import as_strided

from policies.arrays import Floats, Ints
from policies.deadline.transitions import Interval, Transitions

# Few enough rows for H to stay in the processor's cache.
TILE = 256
_ROUNDING = 1e-12


@dataclass(frozen=True)
class _Group:
    """The offers of one bundle, cheapest first. `history[n − 1]` is H's row n, reversed, as a view of V."""

    bundle: int
    offers: Ints
    costs: Floats
    history: Floats


@dataclass(frozen=True)
class _Kernel:
    """A group in one interval. Offers i to j sell at least `fewest[i]` HITs, and fewer than `widths[j]`."""

    means: Floats
    reversed_pmf: Floats
    pay: Floats
    fewest: list[int]
    widths: list[int]


class DenseStep:
    """Maps V at the end of an interval to V and the best offers at its start."""

    def __init__(self, transitions: Transitions) -> None:
        items, contenders = transitions.job.items, transitions.contenders
        self._pad = items
        self._padded = np.zeros(self._pad + items + 1)
        self._rows = np.arange(TILE)
        self._kernels: WeakKeyDictionary[Interval, list[_Kernel]] = WeakKeyDictionary()
        self._groups = []
        for bundle in sorted(set(transitions.bundle.tolist())):
            offers = contenders[transitions.bundle[contenders] == bundle]
            hits, size = -(-items // bundle), self._padded.itemsize
            oldest = self._padded[self._pad + 1 - (hits - 1) * bundle :]
            history = as_strided(oldest, (items, hits), (size, size * bundle), writeable=False)
            self._groups.append(_Group(bundle, offers, transitions.cost[offers].astype(np.float64), history))

    def __call__(self, interval: Interval, later: Floats) -> tuple[Floats, Ints]:
        if (kernels := self._kernels.get(interval)) is None:
            kernels = self._kernels[interval] = [_kernel(group, interval) for group in self._groups]
        self._padded[self._pad :] = later
        value, choice = np.zeros(len(later)), np.zeros(len(later), dtype=np.int64)
        for start in range(1, len(later), TILE):
            tile = slice(start, min(start + TILE, len(later)))
            limits = [self._most_gain(*pair, tile) for pair in zip(self._groups, kernels, strict=True)]
            guess = max(0.0, 0.95 * float(later[start - 1] - value[start - 1]))
            best, offers = self._best(kernels, limits, guess, tile)
            gain = float((later[tile] * (1 + _ROUNDING) - best).min())
            if gain < guess:
                best, offers = self._best(kernels, limits, gain if gain >= 0 else -np.inf, tile)
            value[tile], choice[tile] = best, offers
        return value, choice

    def _most_gain(self, group: _Group, kernel: _Kernel, tile: slice) -> Floats:
        """μ × (D − cost) for each offer, with D taken over the states that the tile can reach."""
        before = self._pad - min(group.bundle, self._pad)
        saving = self._padded[self._pad : self._pad + tile.stop] - self._padded[before : before + tile.stop]
        return np.asarray(kernel.means * (saving.max() - group.costs))

    def _best(
        self, kernels: list[_Kernel], limits: list[Floats], gain: float, tile: slice
    ) -> tuple[Floats, Ints]:
        """The least Q in each state and its offer, among those that might gain more than `gain`."""
        rows, found = slice(tile.start - 1, tile.stop - 1), []
        for group, kernel, limit in zip(self._groups, kernels, limits, strict=True):
            kept = (limit > gain).nonzero()[0]
            first, last = (int(kept[0]), int(kept[-1])) if len(kept) else (0, 0)
            width = min(kernel.widths[last], -(-rows.stop // group.bundle))
            sold = slice(-width, -kernel.fewest[first] or None)
            totals = group.history[rows, sold].copy() @ kernel.reversed_pmf[sold, first : last + 1]
            totals += kernel.pay[rows, first : last + 1]
            picks = totals.argmin(axis=1)
            found.append((totals[self._rows[: len(picks)], picks], group.offers[first:][picks]))
        best, offers = found[0]
        for rival, rival_offers in found[1:]:
            offers = np.where(rival < best, rival_offers, offers)
            best = np.minimum(rival, best)
        return best, offers


def _kernel(group: _Group, interval: Interval) -> _Kernel:
    width = min(interval.pmf.shape[1], group.history.shape[1])
    supply = np.minimum(-(-np.arange(1, interval.items + 1) // group.bundle), width)
    pay = np.ascontiguousarray(interval.sold[group.offers, : width + 1].T * group.costs)
    return _Kernel(
        means=interval.means[group.offers],
        reversed_pmf=np.ascontiguousarray(interval.pmf[group.offers, width - 1 :: -1].T),
        pay=pay[supply],
        fewest=np.minimum.accumulate(interval.first[group.offers][::-1])[::-1].tolist(),
        widths=np.minimum(np.maximum.accumulate(interval.last[group.offers]) + 1, width).tolist(),
    )
