"""The odds of finishing on time, now and as they stood earlier; with no deadline, when it will finish."""

import math
from dataclasses import dataclass
from datetime import timedelta
from functools import partial
from typing import Any

import numpy as np

from agent.campaign.market import market_of
from agent.dashboard.cache import TimeBudget
from agent.dashboard.campaign_history import CampaignHistory
from agent.dashboard.charts import Point
from agent.dashboard.forecast_bands import job_of
from agent.planning.mid_run import BatchForecast
from agent.reports.status import status_of
from agent.state.progress import answers_left
from policies.offers import Offer
from policies.simulation import Truth
from policies.static.simulation import finishing_hours
from storage.queries.time_series import Choice
from storage.tables import State

EARLIER_RUNS = 300
_POINTS = 24


def status_with_odds(history: CampaignHistory, time_budget: TimeBudget) -> dict[str, Any] | None:
    """As `finishthem status` had it when the offers last changed. Only the odds and the market are fresh."""
    campaign, queries = history.campaign, history.queries
    deadline = queries.plan().deadline_at
    if campaign.state != State.RUNNING or deadline is None:
        return history.status
    last = [queries.last_decision(batch.id) for batch in history.batches if batch.items_done < batch.items]
    key = campaign.key, "odds", history.now >= history.seconds(deadline), *(each and each.id for each in last)
    return time_budget.get(history.caches.figures, key, lambda: status_of(queries))


@dataclass(frozen=True)
class EarlierOdds:
    points: list[Point]
    complete: bool
    """False if the allowance ran out first."""


def earlier_odds(history: CampaignHistory, time_budget: TimeBudget) -> EarlierOdds:
    """As the policy saw them at the start of evenly spaced intervals, and as each plan promised."""
    points: list[tuple[float, float | None]] = []
    for period in history.periods:
        plan = period.plan
        if plan.pricing_ends_at is None:
            continue
        points.append((period.start, plan.summary["on_time_probability"]))
        interval = history.snapshot(plan.revision).timetable.interval / timedelta(seconds=1)
        stride = math.ceil(history.time_axis.high / interval / _POINTS)
        by_step: dict[int, dict[int, Choice]] = {}
        for number, choices in enumerate(history.choices):
            for choice in choices:
                if choice.revision == plan.revision and choice.at < plan.pricing_ends_at:
                    by_step.setdefault(choice.step, {}).setdefault(number, choice)
        # After downtime the first interval seen stands for its stretch.
        firsts = {step // stride: step for step in sorted(by_step, reverse=True) if step >= stride}
        for step in sorted(firsts.values()):
            chosen = by_step[step]
            key = history.campaign.key, "earlier odds", *(choice.id for choice in chosen.values())
            odds = time_budget.get(history.caches.figures, key, partial(_odds_at, history, chosen))
            points.append((history.seconds(max(choice.at for choice in chosen.values())), odds))
    known = [(time, odds) for time, odds in points if odds is not None]
    return EarlierOdds(known, len(known) == len(points))


def _odds_at(history: CampaignHistory, chosen: dict[int, Choice]) -> float:
    """A kind of work with no decision at that time was finished."""
    decisions, odds = history.charts.decisions([choice.id for choice in chosen.values()]), 1.0
    for number, choice in chosen.items():
        snapshot = history.snapshot(choice.revision)
        batch = snapshot.batches[number]
        job = job_of(snapshot, batch, history.batches[number].answers_wanted)
        odds *= BatchForecast(batch, job, decisions[choice.id]).outlook(EARLIER_RUNS).on_time_probability
    return odds


def seconds_to_finish(history: CampaignHistory) -> tuple[float, float, float] | None:
    """For a plan with no deadline, in the forecast market: the 5%, 50% and 95% points."""
    left, tiers = answers_left(history.batches[0], history.queries.live_hits()), []
    for tier in reversed(history.queries.plan().summary["tiers"]):
        if (count := min(left, tier["count"])) > 0:
            offer = Offer(tier["reward_cents"], tier["bonus_cents"], tier["bundle"])
            tiers.append((offer, -(-count // offer.bundle)))
            left -= count
    if not tiers:
        return None
    settings = history.snapshot().settings
    work = settings.work[0]
    market = market_of(settings.market_of(work), work.seconds_per_item, history.time(history.now))
    hours = finishing_hours(tiers, Truth((market,)), runs=2000, seed=0)
    low, middle, high = (3600 * np.quantile(hours, (0.05, 0.5, 0.95), method="nearest")).tolist()
    return low, middle, high
