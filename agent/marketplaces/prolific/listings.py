"""How a listing is stored, and the study that offers it."""

import hashlib
import json
from html import escape
from typing import Any

from agent.campaign.marketplaces.prolific import Filter, ProlificSettings
from agent.campaign.settings import Settings
from agent.marketplaces.interface import Listing
from agent.marketplaces.prolific.account import project_id
from agent.marketplaces.prolific.rules import config_of, minutes_allowed, rules_of
from agent.marketplaces.prolific.task_server.interface import entrance
from storage.prolific.tables import Study

BLOCKLIST_FILTER = "participant_group_blocklist"
_PARAMETERS = "&".join(f"{name}={{{{%{name}%}}}}" for name in ("PROLIFIC_PID", "STUDY_ID", "SESSION_ID"))


def terms_of(listing: Listing, settings: Settings) -> dict[str, Any]:
    """The fields that are frozen once a study is published, and so make one offer differ from another."""
    return {
        "name": listing.title,
        "description": f"<p>{escape(listing.description, quote=False)}</p>",
        "reward": listing.reward_cents,
        "estimated_completion_time": rules_of(settings).estimated_minutes(listing),
        "maximum_allowed_time": minutes_allowed(listing.work_time, listing.time_allowed),
    }


def offer_of(terms: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(terms, sort_keys=True).encode()).hexdigest()[:16]


def filter_of(wanted: Filter) -> dict[str, Any]:
    if wanted.one_of:
        return {"filter_id": wanted.id, "selected_values": list(wanted.one_of)}
    ends = {"lower": wanted.at_least, "upper": wanted.at_most}
    return {"filter_id": wanted.id, "selected_range": {end: at for end, at in ends.items() if at is not None}}


def study_fields(study: Study, settings: Settings, campaign_key: str, group_id: str) -> dict[str, Any]:
    config = config_of(settings)
    groups = [group_id, *filter(None, [config.blocklist_group])]
    return study.listing | {
        "internal_name": study.name,
        "project": project_id(config),
        "external_study_url": f"{entrance(config.task_url, campaign_key)}?{_PARAMETERS}",
        "prolific_id_option": "url_parameters",
        "total_available_places": study.places,
        "completion_codes": [
            # Anyone can pass the code on, so it must not pay by itself.
            {
                "code": study.completion_code,
                "code_type": "COMPLETED",
                "actions": [{"action": "MANUALLY_REVIEW"}],
            }
        ],
        "filters": [
            *map(filter_of, config.filters),
            {"filter_id": BLOCKLIST_FILTER, "selected_values": groups},
        ],
        "submissions_config": {"max_submissions_per_participant": -1},
        # Shows it to everyone who is eligible at once.
        "naivety_distribution_rate": 0,
    }


def completion_url(config: ProlificSettings, study: Study) -> str:
    site = "https://app.prolific.com" if config.url.rstrip("/") == config.HOSTS["live"] else config.url
    return f"{site.rstrip('/')}/submissions/complete?cc={study.completion_code}"
