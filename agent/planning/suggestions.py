"""Finds the deadline, or the top price, that would bring a goal within reach."""

import math
from collections.abc import Callable
from dataclasses import replace
from datetime import timedelta

from agent.campaign.defaults import hourly_for
from agent.campaign.sections.work import Work
from agent.campaign.settings import Settings
from agent.marketplaces.interface import Rules
from agent.units import format_amount
from policies.goals import Job
from policies.offers import Offer

_MAX_HOURS = 365 * 24
_MAX_REWARD_CENTS = 100_000


def _least(low: float, high: float, enough: Callable[[float], bool], precision: float) -> float | None:
    if low >= high or not enough(high):
        return None
    while high - low > precision * high:
        middle = math.sqrt(low * high)
        low, high = (low, middle) if enough(middle) else (middle, high)
    return high


def hours_needed(job: Job, meets: Callable[[Job], bool], most: float = _MAX_HOURS) -> float | None:
    def enough(hours: float) -> bool:
        # The fastest offer stands throughout, so a few intervals say as much as many.
        return meets(replace(job, hours=hours, interval_hours=max(job.interval_hours, hours / 2000)))

    return _least(job.hours, most, enough, 0.01)


def offer_needed(job: Job, work: Work, rules: Rules, meets: Callable[[Job], bool]) -> Offer | None:
    """The fastest offer, with the least reward that would do."""
    fastest = max(job.menu, key=job.market.take.rate)

    def raised(reward: float) -> Offer:
        fees = rules.fees(math.ceil(reward), fastest.bonus_cents, work.answers_per_item)
        return replace(fastest, reward_cents=math.ceil(reward), fee_cents=fees.max_cost_cents)

    def enough(reward: float) -> bool:
        return meets(replace(job, menu=(raised(reward),)))

    reward = _least(max(0.5, fastest.reward_cents), _MAX_REWARD_CENTS, enough, 0.001)
    return None if reward is None else raised(reward)


def rounded_up(duration: timedelta) -> timedelta:
    """To a figure that `span` writes without loss."""
    seconds = duration.total_seconds()
    unit = 1 if seconds < 600 else 60 if seconds < 10 * 3600 else 3600
    return timedelta(seconds=math.ceil(seconds / unit) * unit)


def top_pay(settings: Settings, work: Work, offer: Offer) -> str:
    """In the terms that the campaign file uses."""
    if settings.pricing.hourly:
        return f'a top hourly pay of "{format_amount(hourly_for(work, offer.bundle, offer.reward_cents))}"'
    return f'a top reward of "{format_amount(offer.reward_cents)}"'
