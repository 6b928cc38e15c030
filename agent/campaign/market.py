"""A campaign's `[market]`, as the solvers' model."""

from dataclasses import replace
from datetime import datetime
from statistics import fmean

from agent.campaign.audiences import AUDIENCES
from agent.campaign.sections.market import Curve, MarketSettings
from agent.files.series import hour_of_week
from policies.adaptive.prior import Doubt
from policies.ageing import aged
from policies.market import Arrivals, ElasticTake, LogitTake, Market, MeasuredTake
from policies.task_types import ARRIVALS_2014, starting_curve

# Where the requester has a figure of their own, there is less doubt than the evidence alone leaves.
_STATED_ELASTICITY_SPREAD, _STATED_AGEING_WEIGHT = 0.6, 0.3
# An audience's spread is that of whole fills, so it already holds most of the doubt about ageing.
_AUDIENCE_AGEING_WEIGHT = 0.05
_FLATTEST = 0.03


def market_of(
    settings: MarketSettings, seconds_per_item: float, start: datetime, *, age: float = 0.0
) -> Market:
    """`age` is the hours for which the batch has been on offer at `start`."""
    rates = settings.arrivals or (float(ARRIVALS_2014),)
    start_hour = hour_of_week(start) % len(rates) if len(rates) > 1 else 0.0
    ramp_hours = AUDIENCES[settings.audience].ramp_hours if settings.audience else 0.0
    arrivals = aged(Arrivals(rates, start_hour), settings.ageing or 0.0, age=age, ramp_hours=ramp_hours)
    take = _take(settings, seconds_per_item, fmean(rates))
    return Market(arrivals, take, _items_per_visit(settings), settings.workers)


def _take(
    settings: MarketSettings, seconds_per_item: float, arrivals: float
) -> LogitTake | ElasticTake | MeasuredTake:
    if settings.items_per_hour and settings.at_reward:
        elasticity = Doubt.elasticity if settings.elasticity is None else settings.elasticity
        cents = settings.at_reward / (settings.at_bundle or 1)
        return ElasticTake(cents, settings.items_per_hour / arrivals, elasticity)
    if isinstance(settings.take, Curve):
        return LogitTake(settings.take.s, settings.take.b, settings.take.M)
    if isinstance(settings.take, str):
        return starting_curve(settings.take, seconds_per_item)
    return MeasuredTake({(each.reward, each.bonus, each.bundle): each.rate for each in settings.take})


def _items_per_visit(settings: MarketSettings) -> float:
    """The mean of a geometric run that is as bursty as the observed ones, whose tail is heavier."""
    if not (runs := settings.run_lengths):
        return settings.items_per_visit
    return (sum(run * run for run in runs) / sum(runs) + 1) / 2


def doubt_of(settings: MarketSettings, *, once_each: bool = False) -> Doubt:
    """With `once_each`, as in a survey, nobody does a run."""
    return replace(_doubt(settings), run_spread=0.0) if once_each else _doubt(settings)


def _doubt(settings: MarketSettings) -> Doubt:
    if settings.doubt == "narrow":
        return Doubt.narrow()
    doubt = (
        Doubt.wide()
        if settings.doubt == "wide" or (settings.doubt is None and settings.is_from_2014)
        else Doubt()
    )
    if settings.audience and settings.doubt is None:
        doubt = replace(doubt, scale_spread=AUDIENCES[settings.audience].spread)
    if settings.elasticity is not None:
        elasticity = max(settings.elasticity, _FLATTEST)
        doubt = replace(doubt, elasticity=elasticity, elasticity_spread=_STATED_ELASTICITY_SPREAD)
    if settings.audience:
        return replace(doubt, ageing_weight=_AUDIENCE_AGEING_WEIGHT)
    return doubt if settings.ageing is None else replace(doubt, ageing_weight=_STATED_AGEING_WEIGHT)
