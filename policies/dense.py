"""One step of backward induction as matrix products, for batches of up to a few thousand items.

With H[n, s] = V(n − bundle × s), every offer of one bundle is priced at once: Q = pay + H @ pmf.

Dear offers are skipped by a proof. If a HIT costs at least the most that one HIT can take off V, then
Q(n) ≥ V(n): the offer is no better than doing nothing. So once another offer has Q(n) ≤ V(n), it is beaten.
"""

from bisect import bisect_left
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
from numpy.lib.stride_tricks import as_strided

from policies.arrays import Floats, Ints
from policies.transitions import Interval, Transitions

# Few enough rows for H to stay in the processor's cache.
TILE = 256
ROUNDING = 1e-12


@dataclass(frozen=True)
class _Group:
    """The offers of one bundle, cheapest first. `history[n − 1]` is H's row n, reversed, as a view of V."""

    bundle: int
    offers: Ints
    costs: list[int]
    history: Floats


@dataclass(frozen=True)
class _Kernel:
    """A group in one interval. The first k offers need the last `widths[k − 1]` rows of `reversed_pmf`."""

    reversed_pmf: Floats
    pay: Floats
    widths: list[int]


class DenseStep:
    """Maps V at the end of an interval to V and the best offers at its start."""

    def __init__(self, transitions: Transitions) -> None:
        self._transitions = transitions
        items, contenders = transitions.job.items, transitions.contenders
        self._pad = 2 * items
        self._padded = np.zeros(self._pad + items + 1)
        self._rows = np.arange(TILE)
        self._kernels: WeakKeyDictionary[Interval, list[_Kernel]] = WeakKeyDictionary()
        self._groups = []
        for bundle in sorted(set(transitions.bundle.tolist())):
            offers = contenders[transitions.bundle[contenders] == bundle]
            hits, size = -(-items // bundle), self._padded.itemsize
            oldest = self._padded[self._pad + 1 - (hits - 1) * bundle :]
            history = as_strided(oldest, (items, hits), (size, size * bundle), writeable=False)
            self._groups.append(_Group(bundle, offers, transitions.cost[offers].tolist(), history))

    def __call__(self, interval: Interval, later: Floats) -> tuple[Floats, Ints]:
        if (kernels := self._kernels.get(interval)) is None:
            kernels = self._kernels[interval] = [self._kernel(group, interval) for group in self._groups]
        self._padded[self._pad :] = later
        value, choice = np.zeros(len(later)), np.zeros(len(later), dtype=np.int64)
        for start in range(1, len(later), TILE):
            stop = min(start + TILE, len(later))
            counts = [self._worth_buying(group, stop) for group in self._groups]
            best, offers = self._best(kernels, counts, start, stop)
            if (best > later[start:stop] * (1 + ROUNDING)).any():
                best, offers = self._best(kernels, [len(group.costs) for group in self._groups], start, stop)
            value[start:stop], choice[start:stop] = best, offers
        return value, choice

    def _kernel(self, group: _Group, interval: Interval) -> _Kernel:
        width = min(interval.pmf.shape[1], group.history.shape[1])
        supply = np.minimum(-(-np.arange(1, interval.items + 1) // group.bundle), width)
        pay = interval.sold[group.offers, : width + 1].T * self._transitions.cost[group.offers]
        return _Kernel(
            np.ascontiguousarray(interval.pmf[group.offers, width - 1 :: -1].T),
            np.ascontiguousarray(pay)[supply],
            np.minimum(np.maximum.accumulate(interval.last[group.offers]) + 1, width).tolist(),
        )

    def _worth_buying(self, group: _Group, stop: int) -> int:
        """How many offers cost less than one HIT can save with fewer than `stop` left; at least one."""
        start = self._pad - min(group.bundle, stop)
        saving = self._padded[self._pad : self._pad + stop] - self._padded[start : start + stop]
        return max(1, bisect_left(group.costs, float(saving.max())))

    def _best(self, kernels: list[_Kernel], counts: list[int], start: int, stop: int) -> tuple[Floats, Ints]:
        rows = slice(start - 1, stop - 1)
        found = []
        for group, kernel, count in zip(self._groups, kernels, counts, strict=True):
            width = min(kernel.widths[count - 1], -(-(stop - 1) // group.bundle))
            totals = group.history[rows, -width:].copy() @ kernel.reversed_pmf[-width:, :count]
            totals += kernel.pay[rows, :count]
            picks = totals.argmin(axis=1)
            found.append((totals[self._rows[: stop - start], picks], group.offers[picks]))
        best, offers = found[0]
        for rival, rival_offers in found[1:]:
            offers = np.where(rival < best, rival_offers, offers)
            best = np.minimum(rival, best)
        return best, offers
