"""The arrivals that a batch really met, hour by hour, for asking what another policy would have done.

Hour h had k_h times the forecast's arrivals. A take curve says how many items e_h the forecast would have
brought at the pay on offer, and y_h were taken, in bursts of φ. With k_h ~ Gamma(a, a / k) about the batch's
overall k,

    k_h | y_h ~ Gamma(a + y_h / φ, a / k + e_h / φ)

and a is set so that the prior explains the spread among the hours that the bursts do not. Hours after the
record ends carry on at the level of its later half, with a random day effect.
"""

import math
from dataclasses import replace

import numpy as np

from policies.arrays import Floats
from policies.fitting.cells import cells_of_record
from policies.fitting.rates import DAY_SPREAD
from policies.fitting.records import Record
from policies.market import Arrivals, Market, MeasuredTake

_MIN_SHAPE = 0.5
_MAX_SHAPE = 50.0


def markets_met(
    record: Record, forecast: Market, *, start: float, hours: float, draws: int, seed: int
) -> tuple[Market, ...]:
    """Markets that could each have left this record, with time 0 at `start`, as in the forecast."""
    cells = cells_of_record(record, origin=start)
    hour = np.maximum(cells.hour, 0)
    seen = int(hour.max()) + 1
    usual = np.diff(forecast.arrivals.until(np.arange(max(seen, math.ceil(hours)) + 1)))
    # Work may have been taken in an hour in which the forecast has nobody.
    usual = np.maximum(usual, 0.01 * forecast.arrivals.mean_per_hour)
    bursts = cells.bursts[0]
    taken = np.bincount(hour, cells.items) / bursts
    expected = np.bincount(hour, cells.exposure * _shares(forecast, cells.pay)) * usual[:seen] / bursts
    if not expected.sum() > 0:
        raise ValueError("the take curve has nobody taking the pay that was on offer")

    # Half a visit is Jeffreys' prior, and leaves some demand where none was seen.
    overall = (taken.sum() + 0.5) / expected.sum()
    excess = float(np.sum((taken - overall * expected) ** 2 - taken) / np.sum((overall * expected) ** 2))
    shape = max(_MIN_SHAPE, 1 / max(excess, 1 / _MAX_SHAPE))
    rng = np.random.default_rng(seed)
    levels = rng.gamma(taken.sum() + 0.5, size=(draws, 1)) / expected.sum()
    during = rng.gamma(shape + taken, size=(draws, seen)) / (shape / levels + expected)
    later = slice(seen // 2, seen)
    day_effect = rng.lognormal(-(DAY_SPREAD**2) / 2, DAY_SPREAD, draws)
    after = np.average(during[:, later], axis=1, weights=expected[later] + 1e-12) * day_effect
    scales = np.column_stack([during, np.repeat(after[:, None], len(usual) - seen, axis=1)])
    return tuple(replace(forecast, arrivals=Arrivals(tuple((row * usual).tolist()))) for row in scales)


def _shares(market: Market, pay: Floats) -> Floats:
    """p at each pay. A measured rate stands for any offer that pays the same for an item."""
    if not isinstance(market.take, MeasuredTake):
        return market.take.at(pay)
    rates = {(reward + bonus) / size: rate for (reward, bonus, size), rate in market.take.rates.items()}
    if not all(rates.get(each) for each in pay):
        raise ValueError("the measured take rates have none for the pay that was on offer")
    return np.array([rates[each] for each in pay])
