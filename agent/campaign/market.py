"""A campaign's `[market]`, as the solvers' model."""

from datetime import datetime

from agent.campaign.sections.market import Curve, MarketSettings
from agent.files.series import hour_of_week
from policies.market import Arrivals, LogitTake, Market, MeasuredTake
from policies.task_types import ARRIVALS_2014, starting_curve


def market_of(settings: MarketSettings, seconds_per_item: float, start: datetime) -> Market:
    take: LogitTake | MeasuredTake
    if isinstance(settings.take, Curve):
        take = LogitTake(settings.take.s, settings.take.b, settings.take.M)
    elif isinstance(settings.take, str):
        take = starting_curve(settings.take, seconds_per_item)
    else:
        take = MeasuredTake({(each.reward, each.bonus, each.bundle): each.rate for each in settings.take})
    rates = settings.arrivals or (float(ARRIVALS_2014),)
    start_hour = hour_of_week(start) % len(rates) if len(rates) > 1 else 0.0
    return Market(Arrivals(rates, start_hour), take, _items_per_visit(settings))


def _items_per_visit(settings: MarketSettings) -> float:
    """The mean of a geometric run that is as bursty as the observed ones, whose tail is heavier."""
    if not (runs := settings.run_lengths):
        return settings.items_per_visit
    return (sum(run * run for run in runs) / sum(runs) + 1) / 2
