"""What participants get when the task server was out of reach: none is left unpaid, or blamed.

Someone who never saw the page is paid for a visit. Someone who had the page is paid in full, and whatever
they had saved is handed in, unless they returned the submission.
"""

from datetime import datetime, timedelta

from agent.marketplaces.prolific import drafts, statuses
from storage.prolific.queries import ProlificStore
from storage.prolific.tables import AT_WORK, DELAYED, ON_ARRIVAL, Participation, Study
from storage.tables import LINK_DOWN


def make_good(store: ProlificStore, study: Study, participation: Participation, now: datetime) -> None:
    """For a participation that has just been seen to end."""
    if not _met_an_outage(store, study, participation, now):
        return
    task = store.task(participation.task_id) if participation.task_id else None
    if participation.answers is not None:
        participation.cut_off = DELAYED
    elif task is None:
        participation.cut_off = ON_ARRIVAL
        participation.turned_away_from = participation.turned_away_from or store.last_task_key(study.offer)
    elif participation.status in (statuses.RETURNED, statuses.REJECTED):
        participation.cut_off, participation.turned_away_from = AT_WORK, task.key
    else:
        participation.cut_off = AT_WORK
        drafts.hand_in(participation, LINK_DOWN)


def is_anyone_waiting(store: ProlificStore, now: datetime) -> bool:
    """Whether someone who met a dead link still holds a place, with no work. They are paid on leaving."""
    holders = store.participations_without_work(statuses.LIVE)
    return any(_met_an_outage(store, store.study(each.study_id), each, now) for each in holders)


def _met_an_outage(store: ProlificStore, study: Study, participation: Participation, now: datetime) -> bool:
    """Whether the task server was out of reach at some time when the participant may have needed it."""
    if (address := store.address()) is None:
        return False
    outages = [*address.outages, *([[address.answered_at.timestamp(), now.timestamp()]] * address.is_dead)]
    if participation.answers is not None:
        since, until = participation.started_at, participation.submitted_at or now
    elif study.moved:
        return True
    else:
        # Someone who went on working after an outage, and then left, did not leave because of it.
        since = participation.progress_at or participation.started_at
        until = min(now, participation.started_at + timedelta(minutes=study.listing["maximum_allowed_time"]))
    return any(start < until.timestamp() and since.timestamp() <= end for start, end in outages)
