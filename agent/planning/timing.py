"""How long a campaign has, and how much of that is left for work in progress."""

import math
from datetime import UTC, datetime, timedelta

from scipy.special import gammaincinv

from agent.campaign.load import Batch, Campaign
from agent.campaign.market import market_of
from agent.marketplaces.interface import Rules
from agent.marketplaces.listing import round_time, time_allowed, work_time
from agent.planning.refusals import Refusal
from agent.planning.suggestions import rounded_up
from agent.units import format_duration, pluralise
from policies.offers import Offer

_WEEK = 168
_USUAL_INTERVALS = 100
# With fewer rounds than answers, several are asked for at once.
_ROUNDS = 4


def horizon_of(campaign: Campaign, start: datetime, began: datetime | None = None) -> timedelta | None:
    """From `start` to the deadline. A deadline such as "24h" counts from when the campaign `began`."""
    deadline = campaign.settings.goal.deadline
    if began and isinstance(deadline, timedelta):
        deadline = began + deadline
    if not isinstance(deadline, datetime):
        return deadline
    if deadline <= start:
        raise campaign.validation_error(
            "goal.deadline", f"{deadline:%Y-%m-%d %H:%M} UTC has passed. Give a later one."
        )
    if deadline - start > timedelta(days=365):
        raise campaign.validation_error("goal.deadline", "it is over 365 days away. Give an earlier time.")
    return deadline - start


def interval_of(campaign: Campaign, rules: Rules, pricing_time: timedelta | None) -> timedelta:
    """Where the marketplace sets the pace, intervals are stretched so that the last is no shorter."""
    wanted = max(campaign.settings.goal.interval, rules.shortest_interval)
    if pricing_time and rules.max_offers and "interval" not in campaign.settings.goal.model_fields_set:
        # A few changes of price over weeks need no hourly decisions, which are slow to plan and forecast.
        wanted = max(wanted, timedelta(hours=pricing_time // timedelta(hours=_USUAL_INTERVALS)))
    if pricing_time is None or not timedelta(0) < pricing_time % wanted < rules.shortest_interval:
        return wanted
    return max(wanted, pricing_time / max(1, pricing_time // wanted) + timedelta(microseconds=1))


def margin_needed(campaign: Campaign, batch: Batch, rules: Rules, horizon: timedelta) -> timedelta:
    """Time for the last HIT to be abandoned and taken again, as often as the goal's odds require."""
    settings = campaign.settings
    bundle = min(max(settings.levers_of(batch.work).bundle), batch.count)
    abandoned = settings.market_of(batch.work).abandon_rate
    risk = 1 - (settings.goal.confidence or 0.999)
    tries = max(1, math.ceil(math.log(risk) / math.log(abandoned))) if abandoned else 1
    allowed = time_allowed(batch.work, bundle, rules, horizon)
    # Where accepted work is hidden, the marketplace frees it, perhaps hours later. One wait is allowed for.
    return (1 if rules.reprices_in_place else tries) * rules.held_for(work_time(batch.work, bundle), allowed)


def margin_of(campaign: Campaign, rules: Rules, horizon: timedelta) -> timedelta:
    """Pricing aims to have everything taken this long before the deadline.

    A campaign with only a `count` is a question about the model, in which work takes no time.
    """
    settings = campaign.settings
    if (margin := settings.goal.margin) is not None:
        if margin >= horizon:
            raise campaign.validation_error(
                "goal.margin", f"it leaves none of the {format_duration(horizon)} there is. Shorten it."
            )
        return margin
    margin = timedelta(0)
    for batch in campaign.batches:
        if batch.table is not None:
            bundle = min(max(settings.levers_of(batch.work).bundle), batch.count)
            work = work_time(batch.work, bundle)
            if 1.5 * work >= horizon:
                raise Refusal(
                    campaign,
                    "goal.deadline",
                    f"a task of {pluralise(bundle, 'item')} takes {format_duration(work)}, "
                    "which leaves no time to find workers "
                    f"within {format_duration(horizon)}. "
                    f'Give a deadline of "{format_duration(4 * work)}" or more.',
                    {"goal.deadline": format_duration(rounded_up(4 * work))},
                )
            margin = max(margin, min(margin_needed(campaign, batch, rules, horizon), horizon / 4), 1.5 * work)
        if settings.quality or (batch.table and batch.work.answers_per_item > 1):
            margin = max(margin, min(_time_for_distinct_workers(campaign, batch), horizon / 4))
    return margin


def _time_for_distinct_workers(campaign: Campaign, batch: Batch) -> timedelta:
    """The last item needs a visit for each of its answers, however long the visitors' runs are.

    Under quality control its answers are also asked for in turn. This is the time for both at the top price.
    """
    settings, work = campaign.settings, batch.work
    market, levers = (
        market_of(settings.market_of(work), work.seconds_per_item, datetime.now(UTC)),
        settings.levers_of(work),
    )
    top = Offer(max(levers.reward), max(levers.bonus), min(levers.bundle))
    hits_an_hour = float(market.expected_hits((top,), [0, _WEEK])[0, 0]) / _WEEK
    visits_an_hour = hits_an_hour / float(market.hits_per_visit((top,))[0])
    workers = settings.quality.max_answers if settings.quality else work.answers_per_item
    # With one HIT a visit the model already counts each answer as a visit.
    visits = float(gammaincinv(workers, settings.goal.confidence or 0.999)) * (market.items_per_visit > 1)
    waiting = timedelta(hours=min(visits / visits_an_hour, _WEEK * 52) if visits_an_hour else 0)
    rounds = min(workers, _ROUNDS) if settings.quality else 0
    longest = work_time(work, max(levers.bundle))
    return timedelta(
        seconds=math.ceil(
            (waiting + rounds * round_time(longest, settings.poll) * bool(batch.table)).total_seconds()
        )
    )
