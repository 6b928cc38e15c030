"""The regret of each offer in each of a grid of markets.

For a market that is known but for its drift, the paper's recurrence (section 3.1) becomes

    Q_t(θ, n, offer) = cost × E min(X, ⌈n/b⌉) + E V_{t+1}(θ', (n − bX)⁺),
    V_t(θ, n) = Q_t(θ, n, the offer chosen),

where X is compound Poisson, θ' is the scale after drifting, and V at the deadline is the price of being
late. The regret is Q − min Q.

The scale is soon learnt, but a run that holds one price never learns the slope. So where the prior trusts the
curve's shape, the offer chosen is not the one of least Q, but of least Q averaged over the slopes. Otherwise
V would count on a well-judged rise in price at the very end. A prior that doubts the shape has no need of
that: it holds markets in which no late rise can help, and their regrets keep the policy ahead.

Three things keep the work and the tables small at any size:

- V is held at a grid of n, and is linear between its points.
- Far from the deadline, intervals are joined into stages that hold one offer.
- Expectations are taken at a grid of mean demands, and are linear between those.

A regret is stored in one byte, on a logarithmic scale.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from policies.adaptive.belief import Learner, Parts
from policies.arrays import Floats, Ints
from policies.counts import count_grid, unsold_table
from policies.goals import Penalty

_LEVEL_RATIO = 1.09
_SUPPLY_RATIO = 1.04
_MEAN_RATIO = 1.15
# A stage holds one interval, or else at most this share of the arrivals that come after it.
_STAGE_SHARE = 0.125
_WIDEST_SPACING = 0.35
_MIN_REGRET_CENTS = 0.01
_MOST_BILLS_IN_SINGLE = 1000
# This many runs at a time stay within the processor's cache.
_CHUNK = 256
_TINY = 1e-300


@dataclass(frozen=True)
class Lateness:
    """Ending with n > 0 items left costs `lump + each × n + each_excess × (n − allowed)⁺` cents."""

    lump: float = 0.0
    each: float = 0.0
    each_excess: float = 0.0
    allowed: float = 0.0

    @classmethod
    def of(cls, penalty: Penalty) -> Self:
        return cls(lump=penalty.cents * penalty.alpha, each=penalty.cents)

    def cents(self, left: Ints) -> Floats:
        excess = np.maximum(left - self.allowed, 0)
        return np.asarray(self.lump * (left > 0) + self.each * left + self.each_excess * excess, dtype=float)


@dataclass(frozen=True, eq=False)
class Tables:
    """`cents[codes[stage, level, market, offer]]` is a regret.

    A stage begins at the step in `starts`. A level is a number of items left, from `levels`. Markets run
    through the hypotheses, and within each through `log_scales`.
    """

    starts: Ints
    levels: Ints
    log_scales: Floats
    codes: NDArray[np.uint8]
    cents: NDArray[np.float32]

    def regret(self, step: int, left: Ints, belief: Parts, to_come: Floats) -> Floats:
        """Each offer's regret, [run, offer], weighted by the belief. `to_come` is arrivals by step."""
        stage = int(np.searchsorted(self.starts, step, side="right")) - 1
        # Part-way through a stage, having fewer arrivals to come is the same as a slower market.
        share = to_come[step] / max(to_come[self.starts[stage]], _TINY)
        terms = self._log_weight_terms(belief, share)
        grid = self.log_scales
        basis = np.array([grid, -np.exp(grid), np.ones_like(grid)], dtype=np.float32)

        lower, upper_share = _between(self.levels, left)
        regret = np.empty((len(left), self.codes.shape[-1]))
        by_level = np.argsort(lower, kind="stable")
        for start in range(0, len(left), _CHUNK):
            rows = by_level[start : start + _CHUNK]
            weights = (terms[rows].reshape(-1, 3) @ basis).reshape(len(rows), -1)
            # The floor keeps clear of subnormal numbers, which are many times slower.
            np.exp(np.maximum(weights, -40, out=weights), out=weights)
            levels, firsts = (each.tolist() for each in np.unique(lower[rows], return_index=True))
            spans = zip(levels, firsts, [*firsts[1:], len(rows)], strict=True)
            below, above = np.hstack([weights[i:j] @ self._decoded(stage, level) for level, i, j in spans])
            between = below + upper_share[rows, None] * (above - below)
            regret[rows] = between / weights.sum(axis=1, keepdims=True, dtype=np.float64)
        return regret

    @cached_property
    def _last_decoded(self) -> dict[int, tuple[int, NDArray[np.float32]]]:
        return {}

    def _decoded(self, stage: int, level: int) -> NDArray[np.float32]:
        """Regrets at `level` and the next. A simulation asks for the same ones in each step of a stage."""
        held = self._last_decoded.get(level)
        if held is None or held[0] != stage:
            held = self._last_decoded[level] = stage, self.cents.take(self.codes[stage, level : level + 2])
        return held[1]

    def _log_weight_terms(self, belief: Parts, share: float) -> NDArray[np.float32]:
        """[run, hypothesis, 3] multiples of x, −eˣ and 1, which sum to the log weight of x = log θ."""
        grid = self.log_scales
        peak = np.clip(np.log(np.maximum(belief.mean * share, _TINY)), grid[0], grid[-1])
        # Any narrower, and the weights would jump from one grid point to the next.
        a = np.minimum(belief.shape, (0.45 * (grid[1] - grid[0])) ** -2)
        # The Gamma's density at its peak, by Stirling's formula.
        height = np.log(belief.weight * a / np.sqrt(a + 1 / 6))
        terms = np.empty((*a.shape[::-1], 3), dtype=np.float32)
        terms.T[0], terms.T[1], terms.T[2] = a, a * np.exp(-peak), a * (1 - peak) + height
        return terms


@dataclass(frozen=True, eq=False)
class _Moves:
    """How one interval moves the items left, for one bundle size and run length, at each of `means`.

    `above[mean, i, j]` is the chance that from level i more than y items are left, averaged over the y
    between levels j and j + 1. So E V(next) = Σ_j above × (V_{j+1} − V_j).
    `sold[mean, i]` is E min(X, ⌈n/b⌉).
    """

    means: Floats
    above: Floats
    sold: Floats

    @classmethod
    def of(cls, levels: Ints, bundle: int, run: float) -> Self:
        supply = count_grid(levels[-1] / bundle, _SUPPLY_RATIO)
        # At the top, even the whole batch sells out in all but 10⁻¹³ of intervals.
        top = 2 * supply[-1] + 30 * run
        means = np.append(0.0, np.geomspace(0.02, top, math.ceil(math.log(top / 0.02, _MEAN_RATIO))))
        table = unsold_table(means, supply, run)

        def unsold(hits: Floats) -> Floats:
            lower, share = _between(supply, hits)
            return np.asarray(table[:, lower] * (1 - share) + table[:, lower + 1] * share)

        items_beyond = bundle * unsold((levels[:, None] - levels) / bundle)
        needed = np.ceil(levels / bundle)
        return cls(means, -np.diff(items_beyond, axis=2) / np.diff(levels), needed - unsold(needed))

    def in_precision(self, precision: type[np.floating[Any]]) -> Self:
        # Subnormal numbers are many times slower.
        above = np.where(np.abs(self.above) < 1e-25, 0.0, self.above).astype(precision, order="C")
        return replace(self, above=above, sold=self.sold.astype(precision))

    def outcomes(self, value: Floats, mean_hits: Floats, cost: Ints) -> Floats:
        """Q, [market, offer, level], from the next V [market, level] and mean demands [market, offer]."""
        (count, levels), precision = self.sold.shape, self.sold.dtype
        rises = np.diff(value, axis=1).astype(precision)
        ahead = (rises @ self.above.reshape(count * levels, -1).T).reshape(-1, levels)
        lower, share = _between(self.means, mean_hits)
        share, cents = share[..., None].astype(precision), cost[:, None].astype(precision)
        markets = np.arange(len(value))[:, None]
        rows = markets * count + lower
        slower, faster = (
            ahead.take(rows + i, axis=0) + cents * self.sold.take(lower + i, axis=0) for i in (0, 1)
        )
        return np.asarray(slower + share * (faster - slower))


class Induction:
    """Solves one job's grid of markets for any price of lateness."""

    def __init__(self, items: int, learner: Learner, offers: Ints, cost: Ints) -> None:
        """`offers` are the menu indexes to tabulate, and `cost` is for the whole menu."""
        self._cost, bundle = cost[offers], learner.bundle[offers]
        self._cheapest_bill = items * float((self._cost / bundle).min())
        unit = int(np.gcd.reduce(bundle))
        self._levels = unit * count_grid(items / unit, _LEVEL_RATIO)
        self._starts = _stage_starts(learner.arrivals[:-1])
        self._arrivals = np.add.reduceat(learner.aged_arrivals[:, :-1], self._starts, axis=1)
        variances = learner.drift_variance * np.add.reduceat(learner.hours[:-1], self._starts)
        self._log_scales = _log_scales(learner, float(variances.sum()))
        drifts = {variance: _drift(self._log_scales, variance) for variance in set(variances.tolist())}
        self._drifts = [drifts[variance] for variance in variances.tolist()]

        hit_rates = learner.rates[:, offers] / bundle
        self._hit_rates = hit_rates[:, None, :] * np.exp(self._log_scales)[:, None]
        self._lookalikes = _lookalikes(learner, self._log_scales) if learner.doubt.trusts_shape else None
        self._blocks = []
        for size in np.unique(bundle).tolist():
            runs = np.maximum(1.0, learner.run / size)
            for run in np.unique(runs).tolist():
                block = _span(np.flatnonzero(runs == run)), _span(np.flatnonzero(bundle == size))
                self._blocks.append((*block, _Moves.of(self._levels, size, run)))

    def solve(self, lateness: Lateness) -> Tables:
        hypotheses, scales, offers = self._hit_rates.shape
        count = len(self._levels)
        # Regret changes slowly with many items left, so every other level will do there.
        kept = np.flatnonzero((np.arange(count) <= 12) | (np.arange(count)[::-1] % 2 == 0))
        worst = float(lateness.cents(self._levels)[-1] + self._cost.max() * self._levels[-1])
        stride = math.log1p(max(worst, 1.0) / _MIN_REGRET_CENTS) / 255

        codes = np.empty((len(self._starts), len(kept), hypotheses * scales, offers), dtype=np.uint8)
        # Single precision is twice as fast, and will do unless lateness dwarfs the cheapest bill.
        precision = np.float32 if worst < _MOST_BILLS_IN_SINGLE * self._cheapest_bill else np.float64
        blocks = [(rows, columns, moves.in_precision(precision)) for rows, columns, moves in self._blocks]
        value = np.broadcast_to(lateness.cents(self._levels), (hypotheses, scales, count))
        q = np.empty((hypotheses, scales, offers, count), dtype=precision)
        for stage in reversed(range(len(self._starts))):
            ahead = self._drifts[stage] @ value
            for rows, columns, moves in blocks:
                mean_hits = self._arrivals[rows, stage, None, None] * self._hit_rates[rows, :, columns]
                block = moves.outcomes(
                    ahead[rows].reshape(-1, count),
                    mean_hits.reshape(-1, mean_hits.shape[2]),
                    self._cost[columns],
                )
                q[rows, :, columns] = block.reshape(*mean_hits.shape, count)
            value = self._value_of(q)
            stored = q.take(kept, axis=3)
            regret = (stored - stored.min(axis=2, keepdims=True)).astype(np.float32)
            code = np.rint(np.log1p(regret / _MIN_REGRET_CENTS) / stride).clip(0, 255).astype(np.uint8)
            codes[stage] = np.moveaxis(code.reshape(-1, offers, len(kept)), 2, 0)
        cents = (_MIN_REGRET_CENTS * np.expm1(stride * np.arange(256))).astype(np.float32)
        return Tables(self._starts, self._levels[kept], self._log_scales, codes, cents)

    def _value_of(self, q: Floats) -> Floats:
        if self._lookalikes is None:
            return np.asarray(q.min(axis=2))
        alike = self._lookalikes @ q.reshape(-1, len(self._lookalikes), q.shape[2] * q.shape[3])
        chosen = alike.reshape(q.shape).argmin(axis=2, keepdims=True)
        return np.take_along_axis(q, chosen, axis=2)[:, :, 0]


def _span(indexes: Ints) -> slice:
    return slice(int(indexes[0]), int(indexes[-1]) + 1)


def _between(knots: Floats | Ints, points: Floats | Ints) -> tuple[Ints, Floats]:
    """For each point, the knot below it and its share of the way to the next. Outliers move to the ends."""
    lower = np.clip(np.searchsorted(knots, points) - 1, 0, len(knots) - 2)
    return lower, np.clip((points - knots[lower]) / (knots[lower + 1] - knots[lower]), 0.0, 1.0)


def _stage_starts(arrivals: Floats) -> Ints:
    starts, held, after = [0], 0.0, 0.0
    for step in reversed(range(len(arrivals))):
        # An interval with no arrivals decides nothing, so it always joins a neighbour.
        if held > 0 and arrivals[step] > 0 and held + arrivals[step] > _STAGE_SHARE * after:
            starts.append(step + 1)
            held, after = 0.0, after + held
        held += arrivals[step]
    return np.sort(starts)


def _log_scales(learner: Learner, drift_variance: float) -> Floats:
    """Evenly spaced, and reaching further down than up, since slow markets are the dangerous ones."""
    spread = math.sqrt(learner.doubt.scale_spread**2 + drift_variance)
    spacing = min(max(spread / 2, 0.02), _WIDEST_SPACING)
    reach = min(max(spread / spacing, 4.0), 7.0)
    steps = np.arange(-round(3 * reach), round(2 * reach) + 1)
    return np.asarray(math.log(learner.centre) + spacing * steps)


def _lookalikes(learner: Learner, log_scales: Floats) -> Floats:
    """[market, market] within one run length: the prior's weights on those that need the same price.

    Markets of different slopes that need the same price sell alike at it, so a run cannot tell them apart.
    """
    count = np.count_nonzero(learner.run == learner.run[0])
    slope, weight = learner.slope[:count], learner.first_weight[:count]
    offset = log_scales - math.log(learner.centre)
    alike = (offset / slope[:, None]).reshape(-1, 1) * slope
    lower, share = _between(offset, alike)
    on_grid = np.eye(len(offset))
    shares = on_grid[lower] * (1 - share[..., None]) + on_grid[lower + 1] * share[..., None]
    return np.asarray((weight[:, None] * shares).reshape(len(alike), -1))


def _drift(log_scales: Floats, variance: float) -> Floats:
    """P(next scale | scale) for a random walk on the grid that adds this variance and keeps the mean of θ."""
    spacing, count = log_scales[1] - log_scales[0], len(log_scales)
    up = variance / spacing**2 / (1 + math.exp(spacing))
    rates = up * (np.eye(count, k=1) + math.exp(spacing) * np.eye(count, k=-1))
    return np.asarray(linalg.expm(rates - np.diag(rates.sum(axis=1))), dtype=np.float64)
