"""What an offer means to a worker: the listing, the time allowed and the hourly wage."""

import math
from datetime import timedelta
from fractions import Fraction

from agent.campaign.sections.work import Work
from agent.campaign.settings import Settings
from agent.marketplaces.interface import Listing, Rules
from agent.units import format_money
from policies.offers import Offer


def work_time(work: Work, bundle: int) -> timedelta:
    return timedelta(seconds=work.seconds_for(bundle))


def timed(work: Work, measured_seconds: float | None) -> Work:
    """With the time that was measured, if any, in place of the requester's estimate."""
    measured = {"seconds_per_item": measured_seconds, "intro_seconds": 0.0}
    return work.model_copy(update=measured) if measured_seconds else work


def round_time(work: timedelta, poll: timedelta) -> timedelta:
    """For a further answer to be asked for, given by a slow worker, and seen."""
    return 2 * (work + poll)


def hourly_wage_cents(work: Work, offer: Offer) -> Fraction:
    """Exact, so that an offer right at the floor is not lost to rounding."""
    seconds = Fraction(str(work.intro_seconds)) + Fraction(str(work.seconds_per_item)) * offer.bundle
    return offer.pay_cents * 3600 / seconds


def least_reward_cents(rules: Rules, hourly_wage: int, time: timedelta, bonus_cents: int) -> int:
    """For a HIT that takes so long. A bonus counts towards the wage, but not the marketplace's floor."""
    return max(rules.min_reward_cents(time), -(-hourly_wage * time // timedelta(hours=1)) - bonus_cents)


def has_pay_floor(rules: Rules) -> bool:
    """Whether the marketplace judges pay by the time taken. Elsewhere, accepted work may lie in a queue."""
    return rules.min_reward_cents(timedelta(hours=1)) > 0


def unused_limit_notes(settings: Settings, marketplace: str) -> tuple[str, ...]:
    """For a marketplace that hands out tasks itself, so that one worker's cannot be counted on arrival."""
    note = f"limits.max_tasks_per_worker has no effect on {marketplace}. Use quality.max_per_worker."
    # Under [estimate], people are barred at the limit on any marketplace.
    return (note,) if settings.limits.max_tasks_per_worker and not settings.estimate else ()


def time_allowed(work: Work, bundle: int, rules: Rules, horizon: timedelta | None) -> timedelta:
    """By default roomy, but not so long that one abandoned HIT could block an item up to the deadline."""
    if work.time_allowed:
        return work.time_allowed
    needed = work_time(work, bundle)
    roomy = max(4 * needed, timedelta(minutes=5))
    allowed = max(min(roomy, horizon / 8) if horizon else roomy, 2 * needed, rules.shortest_time_allowed)
    return timedelta(seconds=math.ceil(min(allowed, rules.longest_lifetime).total_seconds()))


def listing_of(work: Work, offer: Offer, allowed: timedelta, currency: str = "USD") -> Listing:
    """Says all that the reward does not, since a marketplace has no field for a bonus or a bundle."""
    seconds = work_time(work, offer.bundle).total_seconds()
    amount = f"{round(seconds, 2):g} seconds" if seconds < 120 else f"{round(seconds / 60, 1):g} minutes"
    tags, notes = [], [f"About {amount} of work."]
    if offer.bundle > 1:
        tags.append(f"{offer.bundle} items")
        notes.insert(0, f"Up to {offer.bundle} items.")
    if offer.bonus_cents:
        tags.append(f"{format_money(offer.bonus_cents, currency)} bonus")
        notes.append(f"Bonus: {format_money(offer.bonus_cents, currency)}, paid with the reward.")
    return Listing(
        title=f"{work.title} ({', '.join(tags)})" if tags else work.title or "",
        description=" ".join([work.description or "", *notes]),
        keywords=work.keywords,
        reward_cents=offer.reward_cents,
        time_allowed=allowed,
        work_time=work_time(work, offer.bundle),
        bonus_cents=offer.bonus_cents,
        work_title=work.title or "",
    )
