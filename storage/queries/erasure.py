"""Erases what one worker gave to a campaign, and keeps the record of their pay."""

import json
from collections.abc import Callable
from typing import Any, NamedTuple

from sqlalchemy import Select, select, update

from storage.prolific.tables import Participation
from storage.queries.campaign import CampaignQueries
from storage.queries.files import FileStore
from storage.tables import (
    INTERRUPTED,
    NOT_SENT,
    SKIPPED,
    UNSEEN,
    Alert,
    Assignment,
    CampaignRow,
    Hit,
    is_blank,
)
from storage.unit_of_work import UnitOfWork

ERASED = "ft.erased"
"""The field that stands in place of an erased answer's own."""
TABLES = ("answers", "assignments", "alerts", "desk_seats", "file_pieces")
"""The tables that an erasure changes, whose old rows must then be cleared from the disk."""

Fields = dict[str, Any]


class Erased(NamedTuple):
    submissions: int
    answers: int
    drafts: int
    uploads: int


def _own(queries: CampaignQueries) -> Select[Assignment]:
    return select(Assignment).join(Assignment.hit).where(Hit.campaign_id == queries.campaign.id)


def erased_work(queries: CampaignQueries) -> list[Assignment]:
    query = _own(queries).where(Assignment.erased_after.is_not(None))
    return list(queries.session.scalars(query.order_by(Assignment.id)))


def campaigns_of(queries: CampaignQueries, worker: str) -> list[str]:
    """The names of the database's campaigns in which the worker has taken part."""
    submitted = select(Hit.campaign_id).join(Assignment).where(Assignment.worker == worker)
    arrived = select(Participation.campaign_id).where(Participation.worker == worker)
    query = select(CampaignRow.name).where(CampaignRow.id.in_(submitted) | CampaignRow.id.in_(arrived))
    return list(queries.session.scalars(query.order_by(CampaignRow.id)))


def stop_counting(uow: UnitOfWork, work: Assignment, observation_id: int) -> None:
    """The part of an erasure that the loop's decisions depend on, which a replay repeats."""
    work.erased_after = observation_id
    uow.stop_counting(work)


def erase(uow: UnitOfWork, worker: str, observation_id: int, kept: Callable[[Fields], Fields]) -> Erased:
    """`kept` gives those of an answer's fields that are nobody's own words, such as a survey's right code."""

    def emptied(fields: Fields) -> Fields:
        # Whether an item was answered, and whether its time counted, decided the pay. A replay needs both.
        marks = {INTERRUPTED: ["yes"]} if INTERRUPTED in fields else {}
        if not is_blank(fields):
            return {ERASED: ["yes"]} | marks | kept(fields)
        why = fields.get(SKIPPED)
        return {} if why is None else marks | {SKIPPED: why[:1] if why[0] in UNSEEN else ["yes"]}

    own = _own(uow).where(
        Assignment.worker == worker, ~Assignment.turned_away, Assignment.erased_after.is_(None)
    )
    works, answers = list(uow.session.scalars(own.order_by(Assignment.id))), 0
    for work in works:
        stop_counting(uow, work, observation_id)
        work.raw = ""
        if work.amendment:
            work.amendment = work.amendment | {"draft": [emptied(each) for each in work.amendment["draft"]]}
        for answer in uow.answers_in(work):
            answers += not answer.is_blank
            answer.fields, answer.vote = emptied(answer.fields), None
    # This alert quotes the commonest answers that hold no class.
    quoting = update(Alert).where(Alert.campaign_id == uow.campaign.id, Alert.topic == "quality")
    uow.session.execute(quoting.values(message="Many answers hold no class, so the campaign paused."))
    return Erased(len(works), answers, *_erase_participations(uow, worker))


def _erase_participations(uow: UnitOfWork, worker: str) -> tuple[int, int]:
    """Returns how many drafts and uploads there were."""
    files, drafts, uploads = FileStore(uow.session, uow.campaign.id), 0, 0
    senders = list(files.uploads().values())
    theirs = select(Participation).where(
        Participation.campaign_id == uow.campaign.id, Participation.worker == worker
    )
    for each in uow.session.scalars(theirs).all():
        drafts += each.draft is not None
        uploads += senders.count(each.submission_id)
        files.drop_from(each.submission_id)
        each.draft = each.draft_state = each.code = each.ticket = None
        if each.answers is not None:
            # Work that was handed in is still owed its reward.
            each.answers = json.dumps([(SKIPPED, NOT_SENT)])
    return drafts, uploads
