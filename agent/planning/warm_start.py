"""Lets a plan start from what its own campaign, or an earlier one, has learnt about the market."""

import hashlib
import json
from dataclasses import replace

from agent.campaign.market import doubt_of
from agent.campaign.sections.work import Work
from agent.campaign.settings import Settings
from agent.planning.request import Request
from agent.state.dry_runs import is_dry_run
from agent.state.policy_format import unpack
from agent.state.progress import belief_of
from policies.adaptive import Doubt

_IN_WORDS = {"items_per_hour", "at_reward", "at_bundle", "elasticity", "ageing", "audience"}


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


def doubt_for(request: Request, work: Work) -> Doubt:
    """The prior for one kind of work."""
    forecast = request.settings.market_of(work)
    learnt = request.so_far.learnt[request.settings.work.index(work)] if request.so_far else None
    if learnt is None and forecast.doubt is None:
        learnt = _learnt_earlier(request, work)
    if learnt is None:
        return doubt_of(forecast, once_each=work.is_survey)
    if learnt.trusts_shape and forecast.doubt != "narrow":
        # That plan never questioned the curve's shape, so it learnt nothing of it.
        return replace(learnt, curve_weight=Doubt.curve_weight, ageing_weight=Doubt.ageing_weight)
    return learnt


def _learnt_earlier(request: Request, work: Work) -> Doubt | None:
    if request.history is None or is_dry_run(request.settings):
        return None
    with request.history.repository() as repository:
        found = repository.last_decision_in_market(market_key(request.settings, work))
    if found is None:
        return None
    name, stored, decision = found
    if doubt := unpack(stored).carry_over(belief_of(decision)):
        request.notes.append(
            f"The plan starts from what {name} learnt about this market. "
            'To start afresh, set doubt = "usual" under [market].'
        )
    return doubt
