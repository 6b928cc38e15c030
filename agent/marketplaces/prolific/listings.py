"""How a listing is stored, and the study that offers it."""

import hashlib
import json
import re
from html import escape
from typing import Any
from urllib.parse import parse_qs, urlsplit

from agent.campaign.marketplaces.prolific import Condition, Filter
from agent.campaign.settings import Settings
from agent.marketplaces.interface import Listing
from agent.marketplaces.prolific.account import project_id
from agent.marketplaces.prolific.rules import config_of, minutes_allowed, rules_of
from agent.marketplaces.prolific.task_server.interface import entrance
from agent.marketplaces.prolific.task_server.rate_limits import MAX_PEOPLE_AT_ONCE
from storage.prolific.tables import Study

BLOCKLIST_FILTER = "participant_group_blocklist"
_IDS = ("PROLIFIC_PID", "STUDY_ID", "SESSION_ID")
_AS_WRITTEN = {
    "device_compatibility",
    "peripheral_requirements",
    "content_warning_details",
    "credential_pool_id",
    "naivety_distribution_rate",
}
# The markup that Prolific keeps in a description.
_BLOCKS = "h1|h2|ol|ul|li|p"
_MARKUP = re.compile(rf"(</?(?:b|i|em|strong|s|u|{_BLOCKS})>)", re.IGNORECASE)


def terms_of(listing: Listing, settings: Settings) -> dict[str, Any]:
    """The fields that are frozen once a study is published, and so make one offer differ from another."""
    return {
        "name": listing.title,
        "description": description_html(listing.description),
        "reward": listing.reward_cents,
        "estimated_completion_time": rules_of(settings).estimated_minutes(listing),
        "maximum_allowed_time": minutes_allowed(listing.work_time, listing.time_allowed),
    }


def description_html(text: str) -> str:
    """Prolific's own tags are kept, and all else is text. Without block tags, each line is a paragraph."""
    html = "".join(part if n % 2 else escape(part, quote=False) for n, part in enumerate(_MARKUP.split(text)))
    if re.search(f"<({_BLOCKS})>", html, re.IGNORECASE):
        return html
    return "".join(f"<p>{line}</p>" for line in html.splitlines() if line.strip())


def with_ids(url: str) -> str:
    """Adds whichever of Prolific's ids the link does not already ask for."""
    address, mark, fragment = url.partition("#")
    taken = parse_qs(urlsplit(address).query, keep_blank_values=True)
    placeholders = {name: f"{{{{%{name}%}}}}" for name in _IDS}
    added = "&".join(
        f"{name}={each}" for name, each in placeholders.items() if each not in url and name not in taken
    )
    joint = "" if not added or address.endswith(("?", "&")) else "&" if "?" in address else "?"
    return f"{address}{joint}{added}{mark}{fragment}"


def offer_of(terms: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(terms, sort_keys=True).encode()).hexdigest()[:16]


def filter_of(wanted: Condition) -> dict[str, Any]:
    if isinstance(wanted, Filter) and wanted.filters:
        return {"filter_id": wanted.id, "selected_filters": list(map(filter_of, wanted.filters))}
    if wanted.one_of:
        weightings = {"weightings": wanted.weightings} if wanted.weightings else {}
        return {"filter_id": wanted.id, "selected_values": list(wanted.one_of), **weightings}
    ends = {"lower": wanted.at_least, "upper": wanted.at_most}
    return {"filter_id": wanted.id, "selected_range": {end: at for end, at in ends.items() if at is not None}}


def study_fields(
    study: Study, settings: Settings, campaign_key: str, group_id: str, url: str | None = None
) -> dict[str, Any]:
    """What is sent to create the study. `url` is the task server's address, if not the file's."""
    config = config_of(settings)
    groups = [group_id, *filter(None, [config.blocklist_group])]
    survey = settings.survey
    limits = {
        "max_submissions_per_participant": 1 if survey else config.max_submissions_per_participant or -1
    }
    if at_once := config.max_concurrent_submissions or (None if survey else MAX_PEOPLE_AT_ONCE):
        limits["max_concurrent_submissions"] = at_once
    optional = {
        "content_warnings": config.content_warning and [config.content_warning],
        "study_labels": config.study_label and [config.study_label],
        "study_type": "QUOTA" if config.has_quotas else None,
        # 0 shows tasks to everyone at once. A survey keeps Prolific's lean to less experienced people.
        "naivety_distribution_rate": None if survey else 0,
    }
    return {
        **study.listing,
        **{name: value for name, value in optional.items() if value is not None},
        **config.model_dump(mode="json", include=_AS_WRITTEN, exclude_none=True),
        "internal_name": study.name,
        "project": project_id(config),
        "external_study_url": with_ids(
            (survey and survey.url) or entrance(url or config.task_url, campaign_key)
        ),
        "prolific_id_option": "url_parameters",
        "total_available_places": study.places,
        "completion_codes": [
            {
                "code": study.completion_code,
                "code_type": "COMPLETED",
                # Anyone can pass the code on, so it must not pay by itself.
                "actions": [{"action": "MANUALLY_REVIEW"}],
            }
        ],
        "filters": [
            *map(filter_of, config.filters),
            {"filter_id": BLOCKLIST_FILTER, "selected_values": groups},
        ],
        "submissions_config": limits,
    }
