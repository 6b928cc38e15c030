"""What becomes of a participant's unsent work."""

import json
from collections.abc import Sequence
from datetime import timedelta

from storage.prolific.queries import ProlificStore
from storage.prolific.tables import HANDED_IN, Participation, Study
from storage.tables import OUT_OF_TIME, SKIPPED

_IN_VIEW = "ft.seconds_in_view"


def _progress(fields: Sequence[Sequence[str]]) -> tuple[int, int]:
    """How many items are answered, and of how many. The page times every item."""
    items = sum(name.endswith(_IN_VIEW) for name, _ in fields)
    return items - sum(name.endswith(SKIPPED) for name, _ in fields), items


def answered_in(fields: Sequence[Sequence[str]]) -> int:
    return _progress(fields)[0]


def stored(draft: object, fields: Sequence[tuple[str, str]]) -> str:
    """`draft` is the page's own record, and `fields` what the page would send now."""
    return json.dumps({"draft": draft, "fields": fields})


def fields_of(draft: str | None) -> list[list[str]]:
    return json.loads(draft)["fields"] if draft else []


def saved(draft: str | None) -> object:
    return draft and json.loads(draft)["draft"]


def hand_in_if_earned(participation: Participation, study: Study) -> None:
    """Hands in the draft of someone whose time ran out, if they were slow and had not left."""
    if participation.answers is not None or participation.task_id is None:
        return
    if not (participation.progress_at and participation.draft):
        return
    answered, items = _progress(fields_of(participation.draft))
    allowed = timedelta(minutes=study.listing["maximum_allowed_time"])
    was_at_work = participation.progress_at >= participation.started_at + allowed * 0.75
    if answered and (was_at_work or 2 * answered >= items):
        hand_in(participation, OUT_OF_TIME)


def hand_in(participation: Participation, why: str) -> None:
    """Takes whatever was saved as the participant's answers. `why` marks the items that have none."""
    fields = fields_of(participation.draft)
    marked = [(name, why if name.endswith(SKIPPED) else value) for name, value in fields or [[SKIPPED, why]]]
    participation.answers = json.dumps(marked)
    participation.submitted_at = participation.submitted_at or participation.progress_at
    participation.draft, participation.draft_state = None, HANDED_IN


def discard(store: ProlificStore, participation: Participation) -> None:
    """Closes a participant's page for good, and drops what it had saved."""
    if participation.ticket:
        participation.draft = None
        store.files.drop_from(participation.submission_id)
    participation.ticket = participation.lapsed_task_id = None
