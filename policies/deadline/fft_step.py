"""One step of backward induction for large batches: rule most offers out, and price the rest by FFT.

Let V̌ be the greatest convex function below V, with V̌(n) = 0 for n ≤ 0. For an offer with mean μ,

    Q(n) ≥ cost × m(n / bundle) + V̌(n − bundle × μ)
    m(x) = (μ + x − √(μ + (x − μ)²)) / 2  ≤  E min(S, x)

by Jensen's inequality and Scarf's bound. Over a block of states the concave m lies above its chord and
the convex V̌ above a tangent, so the bound is a straight line, and two comparisons rule an offer out of
the whole block. Nothing is assumed about the shape of the policy: where V is far from convex, fewer
offers are ruled out and the step takes longer.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import fft
from scipy.optimize import isotonic_regression

from policies.arrays import Bools, Floats, Ints
from policies.deadline.transitions import Band, Interval, Transitions

# Below this many multiplications a plain sum beats three transforms.
DIRECT_WORK = 200_000


def convex_minorant(values: Floats) -> tuple[Floats, Floats]:
    """V̌ at each n, and its slope from n to n + 1. Its slopes are the isotonic fit to those of V."""
    slopes = np.maximum(0.0, isotonic_regression(np.diff(values)).x)
    return np.concatenate([[0.0], np.cumsum(slopes)]), np.append(slopes, slopes[-1])


def least_sold(supply: Floats, means: Floats) -> Floats:
    """m(x): a concave lower bound on E min(S, x)."""
    return np.asarray((means + supply - np.sqrt(means + (supply - means) ** 2)) / 2)


def offer_totals(band: Band, cost: int, bundle: int, later: Floats, start: int, stop: int) -> Floats:
    """Q(n) at one offer, for n from `start` up to `stop`."""
    first_supply, last_supply = -(-start // bundle), -(-(stop - 1) // bundle)
    totals = cost * band.sold(
        np.array([first_supply]) if first_supply > band.last else _supply(start, stop, bundle)
    )
    pmf = band.pmf[: max(0, last_supply - band.first)]
    if not len(pmf):
        return totals
    kernel = np.zeros((len(pmf) - 1) * bundle + 1)
    kernel[::bundle] = pmf
    newest = stop - band.first * bundle
    window = np.zeros(stop - start + len(kernel) - 1)
    known = min(newest, len(window))
    window[-known:] = later[newest - known : newest]
    return totals + _slide(window, kernel)


def _supply(start: int, stop: int, bundle: int) -> Ints:
    return np.arange(start + bundle - 1, stop + bundle - 1) // bundle


def _slide(window: Floats, kernel: Floats) -> Floats:
    """The convolution, at the places where the kernel lies wholly within the window."""
    wanted = len(window) - len(kernel) + 1
    if wanted * len(kernel) <= DIRECT_WORK:
        return np.asarray(np.convolve(window, kernel, mode="valid"), dtype=np.float64)
    # Overlap-save. Short pieces stay in cache, and keep the rounding of large values away from small ones.
    size = fft.next_fast_len(min(len(window), max(4096, 6 * len(kernel))), real=True)
    spectrum, stride = fft.rfft(kernel, size), size - len(kernel) + 1
    pieces = [
        fft.irfft(fft.rfft(window[at : at + size], size) * spectrum, size)[len(kernel) - 1 :]
        for at in range(0, wanted, stride)
    ]
    return np.asarray(np.concatenate(pieces)[:wanted], dtype=np.float64)


def _runs(marked: Bools) -> Iterator[tuple[int, int, int]]:
    """(row, first column, one past the last) for each run of marks."""
    rows, columns = np.nonzero(np.diff(marked, axis=1, prepend=False, append=False))
    return zip(rows[::2].tolist(), columns[::2].tolist(), columns[1::2].tolist(), strict=True)


class ScreenedStep:
    """Maps V at the end of an interval to V and the best offers at its start."""

    def __init__(self, transitions: Transitions) -> None:
        items = transitions.job.items
        self._offers = transitions.contenders
        self._cost = transitions.cost[self._offers]
        self._bundle = transitions.bundle[self._offers]
        # V bends by about 1/n, so blocks about √n wide all lose the same to a straight line.
        self._edges = np.append(np.arange(1, math.isqrt(items) + 1) ** 2, items + 1)
        self._ends = np.stack([self._edges[:-1], self._edges[1:] - 1])
        self._widths = np.diff(self._edges)
        left, right = np.repeat(self._ends, self._widths, axis=1)
        self._along = (np.arange(1, items + 1) - left) / np.maximum(1, right - left)

    def __call__(self, interval: Interval, later: Floats) -> tuple[Floats, Ints]:
        value, choice = np.full(len(later), np.inf), np.zeros(len(later), dtype=np.int64)
        value[0] = 0.0
        floors = self._floors(interval, later)
        likely = np.zeros_like(floors[0], dtype=np.bool_)
        likely[floors.argmin(axis=1), np.arange(len(self._widths))] = True
        self._price(likely, interval, later, value, choice)
        rivals = (floors < self._ceiling(value)[:, None, :]).any(axis=0)
        self._price(rivals & ~likely, interval, later, value, choice)
        return value, choice

    def _floors(self, interval: Interval, later: Floats) -> Floats:
        """The ends of a line below Q, [end, offer, block]."""
        means, bundle = interval.means[self._offers, None], self._bundle[:, None]
        ends = self._ends[:, None, :]
        convex, slopes = convex_minorant(later)
        landing = ends - bundle * means
        middle = (landing[0] + landing[1]) / 2
        touch = np.maximum(middle, 0).astype(np.int64)
        tangent = convex[touch] + np.where(middle < 0, 0.0, slopes[touch]) * (landing - touch)
        return np.asarray(tangent + self._cost[:, None] * least_sold(ends / bundle, means))

    def _ceiling(self, value: Floats) -> Floats:
        """The ends of a line above the best Q so far, [end, block]."""
        ends = value[self._ends]
        chords = np.repeat(ends[0], self._widths) + np.repeat(ends[1] - ends[0], self._widths) * self._along
        return np.asarray(ends + np.maximum.reduceat(value[1:] - chords, self._edges[:-1] - 1))

    def _price(self, marked: Bools, interval: Interval, later: Floats, value: Floats, choice: Ints) -> None:
        for row, first_block, end_block in _runs(marked):
            offer, start, stop = (
                int(self._offers[row]),
                int(self._edges[first_block]),
                int(self._edges[end_block]),
            )
            cost, bundle = int(self._cost[row]), int(self._bundle[row])
            totals = offer_totals(interval.band(offer), cost, bundle, later, start, stop)
            better = totals < value[start:stop]
            np.copyto(value[start:stop], totals, where=better)
            np.copyto(choice[start:stop], offer, where=better)
