"""How fast items are taken, by hour of the week and by pay.

    log rate = level + slope × (pay − usual pay) + pattern(hour of week) + batch effect + day effect

The pattern is a daily wave, with shrunken corrections for the hour of the day, the weekday and the hour of
the week. Batch and day effects keep one good spell from being mistaken for a law, and ensure that a policy
that raised its price because the market was slow does not make high pay look bad.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse, special

from policies.arrays import Floats, Ints
from policies.fitting.cells import Cells
from policies.fitting.records import LEVEL, WEEK
from policies.fitting.regression import Group, regress
from policies.simulation import Estimate

BATCH_SPREAD = 0.3
DAY_SPREAD = 0.2
"""Usual standard deviations of log rate. A day's volume is commonly 0.7 to 1.5 times its forecast."""

_PATTERN_SPREAD = 0.3
VAGUE = 10.0
_MAX_DAYS = 400


@dataclass(frozen=True)
class Rates:
    """Items for each unit of exposure at `pay`, over the week and in each of its hours.

    `slope` is the rise in log rate for a cent an item, or None if it was given or there was one price.
    """

    mean: Estimate
    by_hour: tuple[Estimate, ...]
    pay: float
    slope: Estimate | None


def fit_rates(
    cells: Cells, *, patterned: bool, batch_effect: bool = True, slope: float | None = None
) -> Rates:
    """Without `batch_effect`, a lone series is the market itself and not one draw from it."""
    priced = ~np.isnan(cells.pay)
    # Cells with no pay show the pattern, but the level only if there are no others.
    anchors = priced if cells.items[priced].any() else np.ones_like(priced)
    if not cells.items[anchors].any():
        raise ValueError("nothing was taken, so there is no rate to fit")
    pay = float(np.average(cells.pay[anchors], weights=cells.items[anchors]))
    above = np.nan_to_num(cells.pay - pay)
    width = float(np.ptp(above)) if slope is None else 0.0
    exposure = cells.exposure * np.exp(np.clip((slope or 0.0) * above, -30, 30))
    crude = cells.items[anchors].sum() / exposure[anchors].sum()

    hours = np.arange(WEEK)
    week = _pattern(hours) if patterned else {}
    groups = {"level": Group(column(np.ones(len(above))), VAGUE, fixed=True)}
    if width > 1e-9:
        groups["slope"] = Group(column(above / width), VAGUE, fixed=True)
    if not anchors.all():
        groups["unpriced"] = Group(column(~anchors), VAGUE, fixed=True)
    if batch_effect or np.ptp(cells.batch):
        groups["batch"] = Group(indicators(cells.batch), BATCH_SPREAD)
    days = days_of(cells)
    groups["day"] = Group(indicators(days), DAY_SPREAD)
    groups |= _pattern(cells.hour % WEEK) if patterned else {}
    fit = regress(cells, exposure * crude, groups)

    # Row h picks out the effects that make up the usual log rate in hour h.
    picks = np.zeros((WEEK, len(fit.effects)))
    picks[:, fit.places["level"]] = 1
    for name, group in week.items():
        picks[:, fit.places[name]] = group.columns.toarray()
    # Effects average 0 in logs, which undercounts busy days. Matching the total makes the rate a mean.
    day_effect = fit.of("day")[days]
    usual_day_effect = (
        np.bincount(cells.batch, day_effect)[cells.batch] / np.bincount(cells.batch)[cells.batch]
    )
    steady = fit.mean * np.exp(usual_day_effect - day_effect)
    scale = crude * cells.items[anchors].sum() / steady[anchors].sum()
    rates = scale * np.exp(picks @ fit.effects)
    variances = np.sum(picks @ fit.covariance * picks, axis=1) + (0 if patterned else _PATTERN_SPREAD**2)
    overall = rates @ picks / rates.sum()

    # The spread of day effects is learnt from the days seen, and a prior that is worth about four more.
    t = float(special.stdtrit(int(days.max()) + 4, (1 + LEVEL) / 2))
    measured = None
    if "slope" in groups:
        place = fit.places["slope"].start
        value, margin = (
            float(fit.effects[place]) / width,
            t * math.sqrt(fit.covariance[place, place]) / width,
        )
        measured = Estimate(value, value - margin, value + margin)
    return Rates(
        _around(rates.mean(), overall @ fit.covariance @ overall, t),
        tuple(_around(rate, variance, t) for rate, variance in zip(rates, variances, strict=True)),
        pay,
        measured,
    )


def _around(rate: float, log_variance: float, t: float) -> Estimate:
    factor = math.exp(t * math.sqrt(log_variance))
    return Estimate(float(rate), float(rate / factor), float(rate * factor))


def _pattern(hour: Ints) -> dict[str, Group]:
    angle = 2 * np.pi * hour / 24
    waves = np.column_stack([wave(k * angle) / k for k in (1, 2, 3) for wave in (np.sin, np.cos)])
    return {
        "waves": Group(sparse.csr_array(waves), _PATTERN_SPREAD),
        "hour of day": Group(indicators(hour % 24, 24), 0.05),
        "weekday": Group(indicators(hour // 24, 7), 0.15),
        "hour of week": Group(indicators(hour, WEEK), 0.05),
    }


def days_of(cells: Cells) -> Ints:
    """A number for each batch's day. Over years they are longer than a day, to keep the regression small."""
    days = np.unique(np.column_stack([cells.batch, cells.hour // 24]), axis=0, return_inverse=True)[1].ravel()
    return np.asarray(days // (days.max() // _MAX_DAYS + 1))


def column(values: ArrayLike) -> sparse.csr_array:
    return sparse.csr_array(np.asarray(values, dtype=np.float64)[:, None])


def indicators(labels: Ints, count: int | None = None) -> sparse.csr_array:
    rows = np.arange(len(labels))
    ones: Floats = np.ones(len(labels))
    return sparse.csr_array((ones, (rows, labels)), shape=(len(labels), count or int(labels.max()) + 1))
