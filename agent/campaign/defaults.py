"""Works out the figures that a requester cannot know: offers from an hourly range, and a market's pace.

They are stored with the campaign, so a later release's defaults do not change one that has begun.
"""

import math
from collections.abc import Sequence

from agent.campaign.audiences import AUDIENCES, RECOMMENDED_HOURLY_CENTS, AudienceName
from agent.campaign.sections.estimate import bundle_for_margin
from agent.campaign.sections.market import MarketSettings
from agent.campaign.sections.pricing import Levers
from agent.campaign.sections.quality import Quality
from agent.campaign.sections.work import Work
from agent.campaign.settings import Settings

INTRO_SECONDS = 30.0
"""For consent and instructions, once in each sitting."""
ROOM_TO_RISE = 1.5
"""The top of a suggested range of pay, over its bottom."""
_SITTING_SECONDS, _MAX_BUNDLE = 600, 200
_SHORTEST_SECONDS, _MAX_REWARDS = 60, 30
# Quality control asks for about this many an item.
_ANSWERS_UNDER_QUALITY = 3


def with_defaults(settings: Settings, counts: Sequence[int]) -> Settings:
    """`counts` are the items in each kind of work."""
    if settings.pricing.hourly:
        works = [_priced(settings, work, count) for work, count in zip(settings.work, counts, strict=True)]
        settings = settings.model_copy(update={"work": tuple(works)})
    markets = [_forecast(settings, work, count) for work, count in zip(settings.work, counts, strict=True)]
    if len(markets) == 1 and settings.work[0].market is None:
        return settings.model_copy(update={"market": markets[0]}) if markets[0] else settings
    works = [
        work.model_copy(update={"market": market}) if market else work
        for work, market in zip(settings.work, markets, strict=True)
    ]
    return settings.model_copy(update={"work": tuple(works)})


def people_by_hourly_pay(name: AudienceName) -> MarketSettings:
    """An audience as a market in which an item is a person, and its reward is an hour's pay."""
    audience = AUDIENCES[name]
    return MarketSettings.model_construct(
        audience=name,
        items_per_hour=audience.pace,
        at_reward=RECOMMENDED_HOURLY_CENTS["USD"],
        ageing=audience.ageing,
        return_rate=audience.return_rate,
        abandon_rate=audience.abandon_rate,
    )


def sitting_size(work: Work, count: int, quality: Quality | None = None) -> int:
    """Items for about ten minutes' work, shared out evenly so that the last sitting is not nearly empty."""
    size = min(max(1, round(_SITTING_SECONDS / work.seconds_per_item)), _MAX_BUNDLE)
    if quality:
        # This weighs the last tasks' empty places against every task's introduction.
        answers, wasted = _ANSWERS_UNDER_QUALITY * count, quality.empty_tasks
        best = math.sqrt(answers * work.intro_seconds / (wasted * work.seconds_per_item))
        size = min(size, max(round(best), math.ceil(_SHORTEST_SECONDS / work.seconds_per_item)))
    return math.ceil(count / math.ceil(count / size))


def reward_for(work: Work, bundle: int, hourly_cents: int) -> int:
    return math.ceil(round(hourly_cents * work.seconds_for(bundle) / 3600, 6))


def hourly_for(work: Work, bundle: int, reward_cents: int) -> int:
    return math.ceil(reward_cents * 3600 / work.seconds_for(bundle))


def _priced(settings: Settings, work: Work, count: int) -> Work:
    pricing = settings.pricing
    if "intro_seconds" not in work.model_fields_set and not work.is_survey:
        work = work.model_copy(update={"intro_seconds": INTRO_SECONDS})
    bundle = (
        max(pricing.bundle)
        if "bundle" in pricing.model_fields_set
        else sitting_size(work, count, settings.quality)
    )
    bundle = 1 if work.is_survey else bundle
    if settings.estimate:
        sizes = pricing.bundle if "bundle" in pricing.model_fields_set else range(1, bundle + 1)
        bundle = bundle_for_margin(work, sizes)
    rewards = sorted({reward_for(work, bundle, cents) for cents in pricing.hourly or ()})
    step = math.ceil(len(rewards) / _MAX_REWARDS)
    levers = Levers.model_construct(
        reward=(*rewards[:-1:step], rewards[-1]), bonus=pricing.bonus, bundle=(bundle,)
    )
    return work.model_copy(update={"pricing": levers})


def _forecast(settings: Settings, work: Work, count: int) -> MarketSettings | None:
    if settings.estimate:
        count = round(settings.margin_rule(count).totals().mean())
    market = settings.market_of(work)
    has_own_curve = bool({"take", "arrivals"} & market.model_fields_set)
    if not (
        market.audience or (settings.marketplace.HAS_AUDIENCES and market.is_from_2014 and not has_own_curve)
    ):
        return None
    name = market.audience or "general"
    audience, bundle = AUDIENCES[name], min(max(settings.levers_of(work).bundle), count)
    answers = _ANSWERS_UNDER_QUALITY if settings.quality else work.answers_per_item
    keys: dict[str, object] = {
        key: getattr(audience, key) for key in ("ageing", "return_rate", "abandon_rate")
    }
    if market.items_per_hour is None:
        hourly = RECOMMENDED_HOURLY_CENTS[settings.marketplace.currency]
        keys["items_per_hour"] = round(
            audience.people_per_hour(math.ceil(count / bundle) * answers) * bundle, 3
        )
        keys["at_reward"], keys["at_bundle"] = reward_for(work, bundle, hourly), bundle
    unstated = {key: value for key, value in keys.items() if key not in market.model_fields_set}
    return market.model_copy(update=unstated | {"audience": name})
