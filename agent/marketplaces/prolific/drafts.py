"""What becomes of a participant's unsent work."""

import json
import re
from collections.abc import Sequence
from datetime import datetime, timedelta

from storage.prolific.queries import ProlificStore
from storage.prolific.tables import HANDED_IN, Participation, Study
from storage.tables import OUT_OF_TIME, SKIPPED

_OF_AN_ITEM = re.compile(r"(?:item[0-9]+\.)?(.*)", re.DOTALL)


def _progress(fields: Sequence[Sequence[str]]) -> tuple[int, int]:
    """How many items are answered, and of how many. The page times every item."""
    names = [_OF_AN_ITEM.sub(r"\1", name, count=1) for name, _ in fields]
    items = names.count("ft.seconds_in_view")
    return items - names.count(SKIPPED), items


def save(
    participation: Participation, draft: object, fields: Sequence[tuple[str, str]], now: datetime
) -> None:
    before = json.loads(participation.draft)["fields"] if participation.draft else []
    if _progress(fields)[0] > _progress(before)[0]:
        participation.progress_at = now
    participation.draft = json.dumps({"draft": draft, "fields": fields})


def saved(draft: str | None) -> object:
    return draft and json.loads(draft)["draft"]


def hand_in_if_earned(participation: Participation, study: Study) -> None:
    """Hands in the draft of someone whose time ran out, if they were slow and had not left."""
    if participation.answers is not None or participation.task_id is None:
        return
    if not (participation.progress_at and participation.draft):
        return
    fields = json.loads(participation.draft)["fields"]
    answered, items = _progress(fields)
    allowed = timedelta(minutes=study.listing["maximum_allowed_time"])
    was_at_work = participation.progress_at >= participation.started_at + allowed * 0.75
    if answered and (was_at_work or 2 * answered >= items):
        hand_in(participation, OUT_OF_TIME)


def hand_in(participation: Participation, why: str) -> None:
    """Takes whatever was saved as the participant's answers. `why` marks the items that have none."""
    fields = json.loads(participation.draft)["fields"] if participation.draft else []
    marked = [(name, why if name.endswith(SKIPPED) else value) for name, value in fields or [(SKIPPED, why)]]
    participation.answers = json.dumps(marked)
    participation.submitted_at = participation.submitted_at or participation.progress_at
    participation.draft, participation.draft_state = None, HANDED_IN


def discard(store: ProlificStore, participation: Participation) -> None:
    """Closes a participant's page for good, and drops what it had saved."""
    if participation.ticket:
        participation.draft = None
        store.files.drop_from(participation.submission_id)
    participation.ticket = participation.lapsed_task_id = None
