"""Asks Prolific what it would pay for a campaign, and how long it expects recruiting to take."""

import math
from collections.abc import Iterator
from datetime import timedelta

from agent.campaign.settings import Settings
from agent.marketplaces.connection import Finding
from agent.marketplaces.interface import MarketplaceError
from agent.marketplaces.listing import work_time
from agent.marketplaces.prolific.account import project_id
from agent.marketplaces.prolific.api import Api
from agent.marketplaces.prolific.listings import filter_of
from agent.marketplaces.prolific.rules import config_of, rules_of
from agent.marketplaces.prolific.schemas import Prediction, Project, Recommendations
from agent.units import format_amount, format_duration, pluralise

_PAY, _TIME = "Recommended pay", "Recruitment time"


def findings(api: Api, settings: Settings, items: int) -> Iterator[Finding]:
    """For the first kind of work, which has so many items. A call that Prolific lacks is no fault."""
    config, work = config_of(settings), settings.work[0]
    levers = settings.levers_of(work)
    bundle = 1 if work.is_survey else min(levers.bundle)
    time = work_time(work, bundle)
    least = rules_of(settings).min_reward_cents(time)
    reward = min((cents for cents in levers.reward if cents >= least), default=least)
    try:
        workspace = api.call(Project, "GET", f"projects/{project_id(config)}/").workspace
    except MarketplaceError:
        return  # The balance's finding gives the reason.
    query = {"workspace_id": workspace, "currency": config.currency}
    if screeners := [each.id for each in config.filters if not each.filters]:
        query["screener_ids"] = ",".join(screeners)
    try:
        rates = api.call(Recommendations, "GET", "reward-recommendations/", query).root[0]
    except (MarketplaceError, IndexError):
        yield Finding(_PAY, True, "Prolific gave none")
    else:
        reward = max(least, math.ceil(rates.recommended_reward_per_hour * time / timedelta(hours=1)))
        yield Finding(
            _PAY,
            True,
            f"{settings.money(rates.recommended_reward_per_hour)} an hour for this audience, and at least "
            f"{settings.money(rates.min_reward_per_hour)}. "
            f"That is {settings.money(reward)} for {format_duration(time)}",
        )
    answers = items * work.answers_per_item
    places = math.ceil(answers / bundle)
    study = {
        "workspace_id": workspace,
        "reward": reward,
        "total_available_places": places,
        "estimated_completion_time": max(1, round(time / timedelta(minutes=1))),
        "filters": list(map(filter_of, config.filters)),
        "study_type": "SINGLE",
        **config.model_dump(
            mode="json", include={"device_compatibility", "peripheral_requirements"}, exclude_none=True
        ),
    }
    try:
        predicted = api.call(Prediction, "POST", "studies/predicted-recruitment-time/", study)
    except MarketplaceError:
        yield Finding(_TIME, True, "Prolific gave no prediction")
        return
    hours, low, high = (
        predicted.precise_recruitment_time_hours,
        predicted.lower_bound_hours,
        predicted.upper_bound_hours,
    )
    if predicted.limit_at and hours > predicted.limit_at:
        beyond = f"Prolific predicts over {predicted.limit_at:g} hours, and calls such predictions unstable"
        yield Finding(_TIME, True, f"{beyond}. Plan on market.audience instead")
        return
    spread = f" ({low:.3g} to {high:.3g})" if low is not None and high is not None else ""
    yield Finding(
        _TIME,
        True,
        f"Prolific predicts {hours:.3g} hours{spread} for {pluralise(places, 'place')} "
        f"at {settings.money(reward)}. "
        "To plan on that, put these lines in the file, in place of any [market] section:\n[market]\n"
        f"items_per_hour = {float(f'{answers / hours:.3g}'):g}\n"
        f'at_reward = "{format_amount(reward)}"' + f"\nat_bundle = {bundle}" * (bundle > 1),
    )
