"""Tries each kind of study as a draft on the requester's own account, and deletes it. Drafts cost nothing."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from html import unescape
from itertools import islice
from typing import Any

from agent.campaign.settings import Settings
from agent.marketplaces.connection import Finding
from agent.marketplaces.interface import Listing, MarketplaceError
from agent.marketplaces.prolific.account import project_id
from agent.marketplaces.prolific.api import Api, NotFound
from agent.marketplaces.prolific.listings import BLOCKLIST_FILTER, study_fields, terms_of
from agent.marketplaces.prolific.rules import config_of, rules_of
from agent.marketplaces.prolific.schemas import Made, Page, Project, StudyCost, StudyState, WholeStudy
from agent.marketplaces.prolific.statuses import DRAFT
from storage.prolific.tables import Study

_PLACES, _PAGES_SEARCHED = 10, 3
_KEY, _CODE = "ft-check", "CHECK123"


def _name(settings: Settings) -> str:
    return f"{settings.name}: a trial draft by finishthem check, safe to delete"


def findings(api: Api, settings: Settings, listings: Sequence[Listing], url: str | None) -> list[Finding]:
    """One finding for each listing. `url` is the task server's address."""
    found = []
    try:
        remove_leftovers(api, settings)
        workspace = api.call(Project, "GET", f"projects/{project_id(config_of(settings))}/").workspace
        group = {"workspace_id": workspace, "name": _name(settings)}
        group_id = api.call(Made, "POST", "participant-groups/", group).id
        try:
            for listing in listings:
                found.append(_try(api, settings, listing, group_id, url))
        finally:
            # This also finds a draft whose creation had no reply.
            remove_leftovers(api, settings)
            _delete_group(api, group_id)
    except MarketplaceError as error:
        found.append(
            Finding("Drafts", False, f"{error} The next check or run deletes any draft that is left.")
        )
    return found


def remove_leftovers(api: Api, settings: Settings) -> None:
    """Deletes this campaign's trial drafts, such as a check that was killed leaves, and their group."""
    path = f"projects/{project_id(config_of(settings))}/studies/"
    pages = islice(api.pages(Page[StudyState], path, ordering="-date_created"), _PAGES_SEARCHED)
    ours = [
        row for page in pages for row in page if (row.internal_name, row.status) == (_name(settings), DRAFT)
    ]
    for draft in ours:
        filters = api.call(WholeStudy, "GET", f"studies/{draft.id}/").root.get("filters")
        api.send("DELETE", f"studies/{draft.id}/")
        with suppress(LookupError, TypeError, StopIteration):
            group_id = next(each for each in filters or () if each["filter_id"] == BLOCKLIST_FILTER)[
                "selected_values"
            ][0]
            with suppress(MarketplaceError):
                # The list may also hold the requester's own group.
                if api.call(WholeStudy, "GET", f"participant-groups/{group_id}/").root.get("name") == _name(
                    settings
                ):
                    _delete_group(api, group_id)


def _delete_group(api: Api, group_id: str) -> None:
    with suppress(NotFound):
        api.send("DELETE", f"participant-groups/{group_id}/")


def _try(api: Api, settings: Settings, listing: Listing, group_id: str, url: str | None) -> Finding:
    topic = f"Draft at {settings.money(listing.reward_cents)}"
    code = settings.completion_code if settings.survey else _CODE
    study = Study(
        name=_name(settings), listing=terms_of(listing, settings), places=_PLACES, completion_code=code
    )
    sent = study_fields(study, settings, _KEY, group_id, url)
    try:
        path = f"studies/{api.call(Made, 'POST', 'studies/', sent).id}/"
        stored = api.call(WholeStudy, "GET", path).root
        cost = api.call(StudyCost, "GET", f"{path}cost/", {"is_projected": "true"}).cents
        api.send("DELETE", path)
    except MarketplaceError as error:
        return Finding(topic, False, str(error))
    problems = [*differences(sent | {"status": DRAFT}, stored), *_cost_problem(settings, listing, cost)]
    if problems:
        return Finding(topic, False, f"{'; '.join(problems)}.")
    said = f"Prolific kept all {len(sent)} fields, and {_PLACES} places would cost {settings.money(cost)}"
    return Finding(topic, True, f"{said}, as planned. The draft is deleted")


def _cost_problem(settings: Settings, listing: Listing, cents: float) -> Iterator[str]:
    """Prolific does not say how it rounds, so a cent or two less on each place is no fault."""
    most = _PLACES * (
        listing.reward_cents + rules_of(settings).fees(listing.reward_cents, 0, 1).max_cost_cents
    )
    # The academic fee may be a third, where 33.3% is published.
    if not most - 3 * _PLACES <= cents <= most * 1.0005:
        yield (
            f"{_PLACES} places would cost {settings.money(cents)}, where the cap allows for "
            f"{settings.money(most)}. Set marketplace.fees and marketplace.vat_percent to match the account"
        )


def differences(sent: Any, stored: Any, field: str = "") -> Iterator[str]:
    """Where what Prolific stored is not what was sent. It may add fields, and reorder a list."""
    if isinstance(sent, dict) and isinstance(stored, dict):
        for name, value in sent.items():
            place = f"{field}.{name}".lstrip(".")
            if name in stored:
                yield from differences(value, stored[name], place)
            # Prolific's document has no study_type, so a reply may leave that out.
            elif place != "study_type":
                yield f"{place} was sent, and is missing from Prolific's copy"
    elif isinstance(sent, list) and isinstance(stored, list) and len(sent) == len(stored):
        for position, value in enumerate(sent):
            if all(any(differences(value, each)) for each in stored):
                yield from differences(value, stored[position], f"{field}[{position}]")
    elif sent != stored and not (field == "description" and _words(sent) == _words(stored)):
        yield f"{field} was sent as {_short(sent)}, and Prolific has {_short(stored)}"


def _words(html: object) -> list[str]:
    return unescape(re.sub("<[^>]*>", " ", str(html))).split()


def _short(value: object) -> str:
    text = ascii(value)
    return text if len(text) <= 120 else f"{text[:117]}..."
