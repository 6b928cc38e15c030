"""The odds of finishing on time, now and as they stood earlier; with no deadline, when it will finish."""

import math
from dataclasses import dataclass
from datetime import timedelta
from functools import partial
from typing import Any

import numpy as np

from agent.campaign.market import market_of
from agent.daemon.risk_alerts import Prospect
from agent.dashboard.cache import Allowance
from agent.dashboard.campaign_history import Story
from agent.dashboard.charts import Point
from agent.dashboard.forecast_bands import job_of
from agent.loop.pricing import answers_left
from agent.reports.status import status_of
from policies.offers import Offer
from policies.simulation import Truth
from policies.static.simulation import finishing_hours
from storage.queries.time_series import Choice
from storage.tables import State

EARLIER_RUNS = 300
_POINTS = 24


def status_with_odds(story: Story, allowance: Allowance) -> dict[str, Any] | None:
    """As `finishthem status` had it when the offers last changed. Only the odds and the market are fresh."""
    campaign, records = story.campaign, story.records
    deadline = records.plan().deadline_at
    if campaign.state != State.RUNNING or deadline is None:
        return story.status
    last = [records.last_decision(batch.id) for batch in story.batches if batch.items_done < batch.items]
    key = campaign.key, "odds", story.now >= story.seconds(deadline), *(each and each.id for each in last)
    return allowance.get(story.memory.figures, key, lambda: status_of(records))


@dataclass(frozen=True)
class EarlierOdds:
    points: list[Point]
    complete: bool
    """False if the allowance ran out first."""


def earlier_odds(story: Story, allowance: Allowance) -> EarlierOdds:
    """As the policy saw them at the start of evenly spaced intervals, and as each plan promised."""
    points: list[tuple[float, float | None]] = []
    for era in story.eras:
        plan = era.plan
        if plan.pricing_ends_at is None:
            continue
        points.append((era.start, plan.summary["on_time_probability"]))
        interval = story.setup(plan.revision).timetable.interval / timedelta(seconds=1)
        stride = math.ceil(story.time_axis.high / interval / _POINTS)
        by_step: dict[int, dict[int, Choice]] = {}
        for number, choices in enumerate(story.choices):
            for choice in choices:
                if choice.revision == plan.revision and choice.at < plan.pricing_ends_at:
                    by_step.setdefault(choice.step, {}).setdefault(number, choice)
        # After downtime the first interval seen stands for its stretch.
        firsts = {step // stride: step for step in sorted(by_step, reverse=True) if step >= stride}
        for step in sorted(firsts.values()):
            chosen = by_step[step]
            key = story.campaign.key, "earlier odds", *(choice.id for choice in chosen.values())
            odds = allowance.get(story.memory.figures, key, partial(_odds_at, story, chosen))
            points.append((story.seconds(max(choice.at for choice in chosen.values())), odds))
    known = [(time, odds) for time, odds in points if odds is not None]
    return EarlierOdds(known, len(known) == len(points))


def _odds_at(story: Story, chosen: dict[int, Choice]) -> float:
    """A kind of work with no decision at that time was finished."""
    decisions, odds = story.charts.decisions([choice.id for choice in chosen.values()]), 1.0
    for number, choice in chosen.items():
        setup = story.setup(choice.revision)
        batch = setup.batches[number]
        job = job_of(setup, batch, story.batches[number].answers_wanted)
        odds *= Prospect(batch, job, decisions[choice.id]).outlook(EARLIER_RUNS).on_time_probability
    return odds


def seconds_to_finish(story: Story) -> tuple[float, float, float] | None:
    """For a plan with no deadline, in the forecast market: the 5%, 50% and 95% points."""
    left, tiers = answers_left(story.batches[0], story.records.live_hits()), []
    for tier in reversed(story.records.plan().summary["tiers"]):
        if (count := min(left, tier["count"])) > 0:
            offer = Offer(tier["reward_cents"], tier["bonus_cents"], tier["bundle"])
            tiers.append((offer, -(-count // offer.bundle)))
            left -= count
    if not tiers:
        return None
    settings = story.setup().settings
    work = settings.work[0]
    market = market_of(settings.market_of(work), work.seconds_per_item, story.time(story.now))
    hours = finishing_hours(tiers, Truth((market,)), runs=2000, seed=0)
    low, middle, high = (3600 * np.quantile(hours, (0.05, 0.5, 0.95), method="nearest")).tolist()
    return low, middle, high
