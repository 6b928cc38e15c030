"""Lets a campaign start from what an earlier one learnt about the same market."""

import hashlib
import json
from dataclasses import dataclass

from agent.campaign.sections.work import Work
from agent.campaign.settings import Settings
from agent.state.policy_format import unpack
from agent.state.progress import belief_of
from policies.adaptive import AdaptivePolicy, Doubt
from storage.database import Database


@dataclass(frozen=True)
class WarmStart:
    campaign: str
    doubt: Doubt


def market_key(settings: Settings, work: Work) -> str:
    """What is learnt is relative to a forecast, so it carries over only where that is the same.

    The endpoint is in it so that a dry run teaches a real campaign nothing.
    """
    market = settings.market_of(work).model_dump(mode="json", include={"arrivals", "take", "items_per_visit"})
    place = [
        settings.marketplace.kind,
        settings.marketplace.endpoint,
        settings.qualifications.model_dump(mode="json"),
    ]
    return hashlib.sha256(
        json.dumps([market, work.seconds_per_item, place], sort_keys=True).encode()
    ).hexdigest()


def warm_start_for(database: Database | None, settings: Settings, work: Work) -> WarmStart | None:
    if database is None:
        return None
    with database.repository() as repository:
        found = repository.last_decision_in_market(market_key(settings, work))
    if found is None:
        return None
    name, stored, decision = found
    policy = unpack(stored)
    return (
        WarmStart(name, policy.carry_over(belief_of(decision)))
        if isinstance(policy, AdaptivePolicy)
        else None
    )
