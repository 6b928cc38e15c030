"""What the sales so far say about the market.

A hypothesis fixes the response to price, the ageing and the run length. The belief holds a weight for each,
and under each a Gamma distribution for the scale θ, by its shape a and its mean m.

An interval that was expected to bring ν visits, and brought v, takes the Gamma to

    a' = a + v,    m' = m (a + v) / (a + ν).

Visits are not seen, only their k HITs, so v is replaced by its mean given k and the shape is cut to allow
for its variance. Each weight is multiplied by P(k). Then time passes: 1/a grows by the variance of the
drift, and a little of the weight is dealt out afresh.

With u = ν/a, q = 1 − 1/ρ for runs of ρ HITs, and g = (q + u) / (1 + u), the count has generating function

    G(z) = [(1 − qz) / ((1 + u)(1 − gz))]^a.

P(k) is the coefficient of z^(k−1) in G'(z) / k, found at the saddle point, which solves a quadratic. That
is exact for k of 0 or 1, within a few percent beyond, and costs the same for any k.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special

from policies.adaptive.hypotheses import Hypotheses
from policies.adaptive.prior import Doubt, Learnt
from policies.ageing import slowing
from policies.arrays import Floats, Ints
from policies.goals import Job
from policies.market import ElasticTake, LogitTake, MeasuredTake
from policies.offers import bundles, pays
from policies.policy import Sales

# Over longer jobs, busy and slack days cancel out, so the drift of this many hours is spread over the whole.
_DRIFT_HOURS = 72.0
_LARGEST_SHAPE = 1e7
_TINY = 1e-12


class Parts(NamedTuple):
    """A belief taken apart. The first three are [hypothesis, run], and the rest [run].

    `usual` is the log of the forecast take rate over the pivot, at the prices lately learnt from.
    `last_offer` is a menu index, or −1 for none.
    """

    weight: Floats
    shape: Floats
    mean: Floats
    usual: Floats
    last_offer: Floats

    @classmethod
    def of(cls, belief: Floats) -> Self:
        rows = np.ascontiguousarray(np.atleast_2d(belief).T)
        count = len(rows) // 3
        weight, shape, mean = rows[: 3 * count].reshape(3, count, -1)
        # Beliefs from the first release end at `usual`.
        last_offer = rows[-1] if len(rows) % 3 == 2 else np.full(rows.shape[1], -1.0)
        return cls(weight, shape, mean, rows[3 * count], last_offer)

    def joined(self) -> Floats:
        return np.vstack(self).T


@dataclass(frozen=True, eq=False)
class Learner:
    """The hypotheses about one job's market, and how a belief in them moves.

    `slope`, `run` and `first_weight` have an entry for each hypothesis, and `take` and `bundle` for each
    offer. `arrivals` and `hours` have one for each interval, then one for any interval past the deadline.
    """

    doubt: Doubt
    pivot: float
    is_logit: bool
    drift_variance: float
    slope: Floats
    run: Floats
    first_weight: Floats
    take: Floats
    bundle: Ints
    arrivals: Floats
    hours: Floats
    forecast_run: float
    # The first archive format has none of these.
    elasticity: Floats = field(default_factory=lambda: np.full(1, math.nan))
    ageing: Floats = field(default_factory=lambda: np.zeros(1))
    pay: Floats = field(default_factory=lambda: np.ones(1))
    anchor_pay: float = 1.0
    anchor_take: float = 1.0

    @classmethod
    def for_job(cls, job: Job, doubt: Doubt) -> Self:
        curve, arrivals = job.market.take, np.diff(job.market.arrivals.until(job.edges))
        take, pay, is_logit = job.market.take_rates(job.menu), pays(job.menu), isinstance(curve, LogitTake)
        each = Hypotheses.of(doubt, job.market.items_per_visit, has_curve=not isinstance(curve, MeasuredTake))
        pivot = _pivot(job.items / max(float(arrivals.sum()), _TINY), take, doubt, is_logit)
        if isinstance(curve, ElasticTake) and not doubt.scale_take_rate:
            anchor_pay, anchor_take = curve.cents, curve.share
        else:
            anchor_pay, anchor_take = _on_curve(doubt.scale_take_rate or pivot, take, pay)
        return cls(
            doubt,
            pivot,
            is_logit,
            doubt.drift**2 * min(1.0, _DRIFT_HOURS / job.hours),
            each.slope,
            each.run,
            each.weight,
            take,
            bundles(job.menu),
            np.append(arrivals, job.market.arrivals.mean_per_hour * job.interval_hours),
            np.append(np.diff(job.edges), job.interval_hours),
            job.market.items_per_visit,
            each.elasticity,
            each.ageing,
            pay,
            anchor_pay,
            anchor_take,
        )

    def take_rates(self, forecast: Floats, pay: Floats) -> Floats:
        """[hypothesis, offer], for offers with these forecast take rates and this pay an item."""
        on_curve = _tilted(forecast, self.pivot, self.slope[:, None], self.is_logit)
        # The scale is measured at the pivot, and its centre differs from the doubt's by the curve's tilt.
        at_anchor = self.anchor_take * self.doubt.scale / self.centre
        constant = at_anchor * (pay / self.anchor_pay) ** np.nan_to_num(self.elasticity)[:, None]
        return np.where(np.isnan(self.elasticity)[:, None], on_curve, constant)

    @cached_property
    def rates(self) -> Floats:
        """For the job's own menu."""
        return self.take_rates(self.take, self.pay)

    def ageing_between(self, edges: Floats) -> Floats:
        """[hypothesis, interval] multiples of the forecast's arrivals, which average 1 up to the deadline."""
        exponent, whole = self.ageing[:, None], np.array([0.0, self.hours[:-1].sum()])
        if not exponent.any():
            return np.ones((len(self.run), len(edges) - 1))
        return slowing(edges, exponent) / slowing(whole, exponent)

    @cached_property
    def aged_arrivals(self) -> Floats:
        """[hypothesis, interval]."""
        return self.arrivals * self.ageing_between(np.append(0.0, np.cumsum(self.hours)))

    def hits_per_visit(self, bundle: Ints) -> Floats:
        """ρ, [hypothesis, offer]."""
        return np.maximum(1.0, self.run[:, None] / bundle)

    @property
    def centre(self) -> float:
        """Where the prior puts the scale, at the pivot."""
        measured_at = self.doubt.scale_take_rate or self.pivot
        take = float(_tilted(self.pivot, measured_at, self.doubt.slope, self.is_logit))
        return self.doubt.scale * take / self.pivot

    def prior(self, runs: int) -> Floats:
        # The log of a Gamma variable has a variance of about 1 / (a − ½).
        shape = 1 / max(self.doubt.scale_spread**2, 1 / _LARGEST_SHAPE) + 0.5
        mean, count = self.centre * shape / special.gammaincinv(shape, 0.5), len(self.first_weight)
        return np.tile(
            np.concatenate([self.first_weight, [shape] * count, [mean] * count, [0.0, -1.0]]), (runs, 1)
        )

    def learn(self, belief: Floats, sales: Sales) -> Floats:
        old, step = Parts.of(belief), min(sales.step, len(self.arrivals) - 1)
        offered = (
            self.aged_arrivals[:, step, None]
            * np.clip(sales.exposure, 0.0, 1.0)
            * (self.take[sales.offer] > 0)
        )
        run = self.hits_per_visit(self.bundle)
        visit_rate = (self.rates / (run * self.bundle)).take(sales.offer, axis=1)
        expected = np.clip(old.mean * visit_rate * offered, _TINY, 1 / _TINY)
        hits = np.clip(sales.hits, 0, 1 / _TINY) * (offered[0] > 0)
        seen = _observe(hits, expected, old.shape, run.take(sales.offer, axis=1))

        mean = old.mean * (old.shape + seen.visits) / (old.shape + expected)
        shape = (old.shape + seen.visits) ** 2 / (old.shape + seen.visits + seen.variance)
        log_chance = seen.log_chance
        if (out := np.flatnonzero(sales.sold_out)).size:
            # Demand of at least k tells against only the hypotheses that expected less, and pins down none.
            mean[:, out] = np.maximum(mean[:, out], old.mean[:, out])
            shape[:, out] = old.shape[:, out]
            log_chance[:, out] = np.where(seen.saddle[:, out] > 1, seen.log_tail[:, out], 0.0)

        # The floors keep every weight above 0, so that no count can leave none standing.
        weight = old.weight * np.exp(np.maximum(log_chance - log_chance.max(axis=0), -50.0))
        weight = np.maximum(weight / weight.sum(axis=0), _TINY)
        gain = (weight * expected / (old.shape + expected)).sum(axis=0)
        price = np.log(np.maximum(self.take[sales.offer] / self.pivot, _TINY))
        afresh = -math.expm1(-self.doubt.change_per_hour * self.hours[step])
        return Parts(
            weight + afresh * (self.first_weight[:, None] - weight),
            1 / (1 / shape + self.drift_variance * self.hours[step]),
            np.clip(mean, _TINY, 1 / _TINY),
            old.usual + gain * (price - old.usual),
            sales.offer.astype(np.float64),
        ).joined()

    def summary(self, belief: Floats, step: int | None = None) -> Learnt:
        """The scale is for the job as a whole or, with a `step`, as the batch has aged by then."""
        weight, shape, mean = self._at_usual_price(belief)
        if step is not None:
            edges = np.append(0.0, np.cumsum(self.hours))
            mean = mean * self.ageing_between(edges)[:, min(step, len(self.hours) - 1)]

        def quantile(level: float) -> float:
            each = np.log(np.maximum(special.gammaincinv(shape, level) * mean / shape, _TINY**2))
            found = optimize.brentq(
                lambda x: float(weight @ special.gammainc(shape, shape * math.exp(x) / mean)) - level,
                each.min() - 50,
                each.max() + 1,
            )
            return math.exp(found)

        slope, run = (math.exp(weight @ np.log(values)) for values in (self.slope, self.run))
        return Learnt(quantile(0.5), quantile(0.05), quantile(0.95), slope, run, self._elasticity(weight))

    def elasticities(self) -> Floats:
        """Each hypothesis's, from the anchor to the top offer."""
        top = int(self.take.argmax())
        pay = float(np.broadcast_to(self.pay, self.take.shape)[top])
        if pay <= 1.01 * self.anchor_pay or not self.take[top]:
            return np.broadcast_to(np.nan_to_num(self.elasticity, nan=self.doubt.elasticity), self.run.shape)
        at_anchor = self.take_rates(np.array([self.anchor_take]), np.array([self.anchor_pay]))[:, 0]
        return np.asarray(np.log(self.rates[:, top] / at_anchor) / math.log(pay / self.anchor_pay))

    def _elasticity(self, weight: Floats) -> float | None:
        if np.isnan(self.elasticity).all():
            return None
        return _log_moments(weight, np.maximum(self.elasticities(), 0.01))[0]

    def carry_over(self, belief: Floats) -> Doubt:
        """The belief as a prior, widened by a day's drift. No spread falls below half of the default."""
        weight, shape, mean = self._at_usual_price(belief)
        scale, spread = _log_moments(weight, mean * special.gammaincinv(shape, 0.5) / shape)
        variance = spread**2 + weight @ special.polygamma(1, shape) + 24 * self.doubt.drift**2
        (slope, slope_spread), (run, run_spread) = (_log_moments(weight, x) for x in (self.slope, self.run))
        usual, wide = Doubt(), Doubt.wide()
        return replace(
            self._shape_carried_over(weight),
            scale=scale,
            scale_spread=min(max(math.sqrt(variance), usual.scale_spread / 2), wide.scale_spread),
            slope=slope,
            slope_spread=min(max(slope_spread, usual.slope_spread / 2), wide.slope_spread),
            run=run / self.forecast_run,
            run_spread=min(max(run_spread, usual.run_spread / 2), wide.run_spread),
            scale_take_rate=self.pivot * math.exp(Parts.of(belief).usual[0]),
        )

    def _shape_carried_over(self, weight: Floats) -> Doubt:
        """The next batch may age where this one did not, so only the response to price carries over."""
        constant = ~np.isnan(self.elasticity)
        if not constant.any():
            return self.doubt
        share = float(weight[constant].sum())
        elasticity, spread = _log_moments(weight[constant] / share, self.elasticity[constant])
        return replace(
            self.doubt,
            curve_weight=min(max(1 - share, 0.0), 0.5),
            elasticity=elasticity,
            elasticity_spread=min(max(spread, Doubt().elasticity_spread / 2), self.doubt.elasticity_spread),
        )

    def _at_usual_price(self, belief: Floats) -> tuple[Floats, Floats, Floats]:
        """One run's weights, shapes and means. At this price the slope hardly blurs the scale."""
        parts = Parts.of(belief)
        take = self.pivot * np.exp(parts.usual[:1])
        pay = _on_curve(float(take[0]), self.take, np.broadcast_to(self.pay, self.take.shape))[0]
        mean = parts.mean[:, 0] * self.take_rates(take, np.array([pay]))[:, 0] / take
        return parts.weight[:, 0] / parts.weight[:, 0].sum(), parts.shape[:, 0], mean


class _Seen(NamedTuple):
    """What k HITs mean: the visits behind them, log P(k), and Chernoff's bound on it at the saddle point."""

    visits: Floats
    variance: Floats
    log_chance: Floats
    log_tail: Floats
    saddle: Floats


def _observe(hits: Floats, expected: Floats, a: Floats, run: Floats) -> _Seen:
    """For `hits` [run], when `expected` visits were, [hypothesis, run] like the rest."""
    some, k = hits > 0, np.maximum(hits, 1.0)
    u, q = expected / a, 1 - 1 / run
    gap = u / ((1 + u) * run)
    g = q + gap
    root = np.sqrt(gap * (gap * (k * k + a * a) + 2 * k * a * (q + g)) + 4 * q * g)
    z = 2 * (k - 1) / (k * (q + g) + a * gap + root)
    s, t = 1 - q * z, np.maximum(1 - g * z, _TINY**2)
    gain = gap * z / t
    visits = np.clip(1 + (a + 1) * gain, 1, k)
    curve = (visits - 1) * (k - visits)
    variance = curve / (k - 1 + curve * a / (visits * (a + visits)) + _TINY)

    log_none = -a * np.log1p(u)
    log_tail = log_none + a * np.log1p(gain) - (k - 1) * np.log(z + (k == 1))
    spread = (k - 1) + (a + 1) * gain * (g * z / t + q * z / s) / s + 2 * (q * z / s) ** 2
    # The second term is Stirling's correction.
    width = np.sqrt(2 * math.pi * spread + math.pi / 3) if some.any() else spread
    log_some = log_tail + np.log(a * gap / (k * s * t * np.where(k > 1, width, 1.0)))
    return _Seen(visits * some, variance, np.where(some, log_some, log_none), log_tail, z)


def _tilted(take: ArrayLike, pivot: float, slope: Floats | float, is_logit: bool) -> Floats:
    """Take rates on a curve that is `slope` times as steep and agrees at `pivot`.

    Equation 3 is straight in the log odds, so that is what tilts. Measured rates tilt in their logs.
    """
    if not is_logit:
        return np.asarray(pivot * (np.asarray(take) / pivot) ** slope)
    odds, at_pivot = (special.logit(np.minimum(p, 1 - _TINY)) for p in (take, pivot))
    return np.asarray(special.expit(at_pivot + slope * (odds - at_pivot)))


def _on_curve(wanted: float, take: Floats, pay: Floats) -> tuple[float, float]:
    """The pay, within the menu and above 0, at which the forecast has this take rate; and its rate there."""
    paying = np.flatnonzero(pay > 0)
    if not paying.size:
        return 1.0, wanted
    order = paying[np.argsort(pay[paying], kind="stable")]
    logs = np.log(np.maximum(take[order], _TINY**2))
    at = float(np.clip(math.log(max(wanted, _TINY**2)), logs.min(), logs.max()))
    return float(np.interp(at, logs, pay[order])), math.exp(at)


def _pivot(needed: float, take: Floats, doubt: Doubt, is_logit: bool) -> float:
    """The forecast take rate at which the prior's central market is just fast enough, within the menu."""
    if not take.any():
        return 1.0
    wanted = needed / doubt.scale
    if doubt.scale_take_rate:
        wanted = float(_tilted(wanted, doubt.scale_take_rate, 1 / doubt.slope, is_logit))
    return float(np.clip(wanted, max(take[take > 0].min(), _TINY * take.max()), take.max()))


def _log_moments(weight: Floats, values: Floats) -> tuple[float, float]:
    """The geometric mean, and the standard deviation of the logs."""
    logs = np.log(values)
    centre = float(weight @ logs)
    return math.exp(centre), math.sqrt(weight @ (logs - centre) ** 2)
