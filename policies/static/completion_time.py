"""When a batch finishes, if its offers depend only on how many items are left (section 4.2).

Measure time by Λ(t), the arrivals expected so far. On that clock HITs are done at a steady rate
r = take rate / bundle, so h HITs take a Gamma(h, 1/r) time, and the tiers of a plan add up:

    W = Σ Gamma(h_i, 1/r_i),    E W = Σ h_i / r_i  (theorem 5),    T = Λ⁻¹(W)

The paper takes E T to be E W over the mean arrival rate. Here T's distribution is computed from W's, which
is right for a batch shorter than the market's daily cycle too.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft
from scipy.special import gammainc, gammainccinv, gammaincinv

from policies.arrays import Floats
from policies.market import Arrivals

_CELLS_PER_DEVIATION = 1_000
_TAIL = 1e-13


@dataclass(frozen=True)
class FinishingTime:
    """The hours taken by `hits[i]` HITs at `rates[i]` HITs an arrival, one tier after another."""

    arrivals: Arrivals
    hits: Sequence[int]
    rates: Sequence[float]

    @cached_property
    def _cells(self) -> tuple[Floats, Floats]:
        """W on an even grid: the middle of each cell, and its probability."""
        hits, rates = np.array(self.hits), np.array(self.rates)
        width = np.hypot.reduce(np.sqrt(hits) / rates) / _CELLS_PER_DEVIATION
        tiers = []
        for count, rate in zip(hits, rates, strict=True):
            low, high = gammaincinv(count, _TAIL), gammainccinv(count, _TAIL)
            tiers.append(np.diff(gammainc(count, np.arange(low, high + width * rate, width * rate))))
        cells = sum(len(tier) for tier in tiers)
        size = fft.next_fast_len(cells, real=True)
        mass = np.maximum(0.0, fft.irfft(np.prod([fft.rfft(tier, size) for tier in tiers], axis=0), size))[
            :cells
        ]
        mass /= mass.sum()
        middles = width * np.arange(cells)
        # Placing the grid by the known mean cancels the bias of rounding each tier to it.
        return middles + ((hits / rates).sum() - mass @ middles), mass

    @property
    def mean_hours(self) -> float:
        middles, mass = self._cells
        return float(mass @ self.arrivals.hours_for(middles))

    def quantile_hours(self, q: float) -> float:
        """The time by which the batch is done with probability `q`."""
        if not 0 < q < 1:
            raise ValueError(f"a quantile must lie between 0 and 1, not {q}")
        middles, mass = self._cells
        return float(self.arrivals.hours_for(max(0.0, np.interp(q, np.cumsum(mass) - mass / 2, middles))))
