"""Puts the estimates together as a market that the solvers can plan in.

Batches show the product arrivals × p(c). While p is small, equation 3 is exp(c/s − b) / M, so the slope of
log pace in pay is (1 − p) / s, and the pace at the usual pay fixes M e^b. Only a marketplace-wide series can
split the product. Without one, arrivals are set by convention, and no plan depends on the choice.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from policies.arrays import Floats, Ints
from policies.fitting.cells import Cells, cells_of_record, cells_of_traffic
from policies.fitting.rates import Rates, fit_rates
from policies.fitting.records import WEEK, Record, Traffic
from policies.fitting.response import Response, fit_response
from policies.fitting.workers import RunLengths, WorkTime, run_lengths, work_time
from policies.market import LogitTake
from policies.simulation import Estimate
from policies.task_types import ARRIVALS_2014, starting_curve

ASSUMED_WAGE_CENTS = 800
"""An hour, where no batch shows its pay."""
PATTERN_HOURS = 48
"""In less time on offer than this, the time of day cannot be told from a batch's ageing."""

_ASSUMED_SECONDS = 60.0
_M = 2000.0
_CONVENTIONAL_TOP_TAKE = 0.02
_MAX_TAKE = 0.5
_VAGUE_RATIO = 4.0


@dataclass(frozen=True)
class TakeFit:
    """`pace` is items an hour at `pay` cents an item, and `share` is the p that the curve gives there.

    `slope` is what the data show of the rise in log pace for a cent. The curve follows it only if
    `s_interval` is given; otherwise its s is a guess.
    """

    curve: LogitTake
    pay: float
    pay_range: tuple[float, float] | None
    """None if the pay is assumed."""
    pace: Estimate
    share: float
    slope: Estimate | None
    s_interval: tuple[float, float] | None
    response: Response

    @property
    def slope_is_firm(self) -> bool:
        return self.s_interval is not None and self.s_interval[1] < _VAGUE_RATIO * self.s_interval[0]


@dataclass(frozen=True)
class MarketFit:
    """`measured` is the marketplace's traffic if there was a series, or else the batches' own pace.

    `arrivals` has the same pattern, on the scale that the take curve assumes.
    """

    measured: Rates
    arrivals: tuple[float, ...]
    marketplace_wide: bool
    """Whether `arrivals` is a measured level and not a convention."""
    patterned: bool
    take: TakeFit | None
    runs: RunLengths | None
    work_time: WorkTime | None

    @property
    def is_firm(self) -> bool:
        """Whether history has pinned down both the level and the slope."""
        take = self.take
        return bool(take and take.slope_is_firm and take.pace.high < _VAGUE_RATIO * take.pace.low)


def fit_market(records: Sequence[Record], traffic: Sequence[Traffic] = ()) -> MarketFit:
    runs, work = run_lengths(records), work_time(records)
    showing = [record for record in records if record.shows_demand]
    parts = [cells_of_record(record, number) for number, record in enumerate(showing)]
    cells = Cells.joined(parts) if any(part.items.any() for part in parts) else None
    seconds = work.median.value if work and work.median.value > 0 else _ASSUMED_SECONDS
    if not traffic:
        if cells is None:
            raise ValueError("no work was taken while it was known to be on offer")
        patterned = bool(cells.exposure.sum() >= PATTERN_HOURS) and all(each.has_dates for each in showing)
        pace, slope = _fit_pace(cells, seconds, patterned=patterned)
        take, level = _fit_take(cells, pace, slope, seconds, None)
        return MarketFit(pace, _scaled(pace, level), False, patterned, take, runs, work)

    series = Cells.joined([cells_of_traffic(each, number) for number, each in enumerate(traffic)])
    market = fit_rates(series, patterned=True, batch_effect=False)
    level = market.mean.value
    if cells is None:
        return MarketFit(market, _scaled(market, level), True, True, None, runs, work)
    busy = _arrivals_at(cells.hour, market, traffic) / level
    pace, slope = _fit_pace(replace(cells, exposure=cells.exposure * busy), seconds, patterned=False)
    take, used = _fit_take(cells, pace, slope, seconds, level)
    return MarketFit(market, _scaled(market, used), used == level, True, take, runs, work)


def _fit_pace(cells: Cells, seconds: float, *, patterned: bool) -> tuple[Rates, float]:
    """The rates, and the slope to plan with: the measured one if it is surely above 0, or else a guess."""
    pace = fit_rates(cells, patterned=patterned)
    if pace.slope and pace.slope.low > 0:
        return pace, pace.slope.value
    # Too steep a guess promises workers who never come, so 1% more pay may bring at most 2% more work.
    guess = 1 / max(starting_curve("data_collection", seconds).s, 0 if math.isnan(pace.pay) else pace.pay / 2)
    if pace.slope is None:
        return pace, guess
    # An unclear slope still pulls on the guess, whose own interval is taken to run from 0 to twice its value.
    weight = guess**2 / (guess**2 + (pace.slope.high - pace.slope.value) ** 2)
    guess = max(guess + weight * (pace.slope.value - guess), guess / 4)
    return replace(fit_rates(cells, patterned=patterned, slope=guess), slope=pace.slope), guess


def _fit_take(
    cells: Cells, pace: Rates, slope: float, seconds: float, arrivals: float | None
) -> tuple[TakeFit, float]:
    """The curve and the mean arrivals that go with it, which are those given if they can hold the pace."""
    assumed = math.isnan(pace.pay)
    pay = ASSUMED_WAGE_CENTS * seconds / 3600 if assumed else pace.pay
    pay_range = None if assumed else (float(np.nanmin(cells.pay)), float(np.nanmax(cells.pay)))
    if arrivals is None or pace.mean.value > _MAX_TAKE * arrivals:
        fastest = pace.mean.value * math.exp(min(slope * (pay_range[1] - pay), 10) if pay_range else 0)
        arrivals = max(ARRIVALS_2014, fastest / _CONVENTIONAL_TOP_TAKE)
    share = pace.mean.value / arrivals
    s = (1 - share) / slope
    curve = LogitTake(s, pay / s - math.log(_M * share / (1 - share)), _M)
    seen = pace.slope
    interval = ((1 - share) / seen.high, (1 - share) / seen.low) if seen and seen.low > 0 else None
    return TakeFit(
        curve, pay, pay_range, pace.mean, share, seen, interval, fit_response(cells, pay)
    ), arrivals


def _scaled(rates: Rates, mean: float) -> tuple[float, ...]:
    return tuple(hour.value * mean / rates.mean.value for hour in rates.by_hour)


def _arrivals_at(hours: Ints, usual: Rates, traffic: Sequence[Traffic]) -> Floats:
    """What a series counted in each of these hours, or else the usual rate."""
    arrivals = np.array([hour.value for hour in usual.by_hour])[hours % WEEK]
    for series in traffic:
        inside = np.flatnonzero(
            (hours >= series.first_hour) & (hours < series.first_hour + len(series.per_hour))
        )
        counted = series.per_hour[hours[inside] - series.first_hour]
        arrivals[inside] = np.where(counted > 0, counted, arrivals[inside])
    return arrivals
