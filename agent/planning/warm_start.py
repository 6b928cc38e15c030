"""Lets a campaign start from what an earlier one learnt about the same market."""

import hashlib
import json
from dataclasses import dataclass, replace

from agent.campaign.sections.work import Work
from agent.campaign.settings import Settings
from agent.state.dry_runs import is_dry_run
from agent.state.policy_format import unpack
from agent.state.progress import belief_of
from policies.adaptive import AdaptivePolicy, Doubt
from storage.database import Database

_IN_WORDS = {"items_per_hour", "at_reward", "at_bundle", "elasticity", "ageing", "audience"}


@dataclass(frozen=True)
class WarmStart:
    campaign: str
    doubt: Doubt


def market_key(settings: Settings, work: Work) -> str:
    """What is learnt is relative to a forecast, so it carries over only where that is the same."""
    forecast = settings.market_of(work)
    market = forecast.model_dump(mode="json", include={"arrivals", "take", "items_per_visit"})
    market |= forecast.model_dump(mode="json", include=_IN_WORDS, exclude_none=True)
    place = [
        settings.marketplace.kind,
        settings.marketplace.endpoint,
        settings.qualifications.model_dump(mode="json"),
    ]
    return hashlib.sha256(
        json.dumps([market, work.seconds_per_item, place], sort_keys=True).encode()
    ).hexdigest()


def warm_start_for(database: Database | None, settings: Settings, work: Work) -> WarmStart | None:
    if database is None or is_dry_run(settings):
        return None
    with database.repository() as repository:
        found = repository.last_decision_in_market(market_key(settings, work))
    if found is None:
        return None
    name, stored, decision = found
    policy = unpack(stored)
    if not isinstance(policy, AdaptivePolicy):
        return None
    doubt = policy.carry_over(belief_of(decision))
    if doubt.trusts_shape:
        # That campaign never questioned the curve's shape, so it learnt nothing of it.
        doubt = replace(doubt, curve_weight=Doubt.curve_weight, ageing_weight=Doubt.ageing_weight)
    return WarmStart(name, doubt)
