"""Rows in the ledger for paying someone whose work timed out, was returned or was rejected.

The work's own row cannot carry the payment: there may be none, and a rejection voids all that is owed on it.
"""

from sqlalchemy import select

from storage.prolific.tables import Participation, Study, TaskPage
from storage.queries import pay
from storage.tables import Assignment, Hit
from storage.unit_of_work import UnitOfWork

_SUFFIX = "/part"
_LAPSED = ("RETURNED", "TIMED-OUT", "REJECTED")


def row_for(uow: UnitOfWork, who: str) -> Assignment | None:
    """The row for this submission, or for this worker's latest that went unpaid. It is made if need be."""
    if (found := _rejected(uow, who) or _lapsed(uow, who)) is None:
        return None
    hit, submission_id, worker = found
    existing = uow.assignments_known_as([submission_id + _SUFFIX])
    return existing[0] if existing else add(uow, hit, submission_id + _SUFFIX, worker)


def add(uow: UnitOfWork, hit: Hit, external_id: str, worker: str) -> Assignment:
    at = uow.campaign.as_of
    work = Assignment(
        hit=hit, observation_id=pay.last_observation_id(uow), external_id=external_id, worker=worker
    )
    work.accepted_at = work.submitted_at = at
    work.reward_cents = work.bonus_cents = 0
    work.raw, work.verdict, work.turned_away, work.part_paid = "", "approved", True, True
    return uow.add(work)


def _rejected(uow: UnitOfWork, who: str) -> tuple[Hit, str, str] | None:
    query = (
        select(Assignment)
        .join(Assignment.hit)
        .where(Hit.campaign_id == uow.campaign.id, Assignment.id.in_(list(pay.rejected(uow))))
        .where((Assignment.worker == who) | (Assignment.external_id == who))
    )
    work = uow.session.scalar(query.order_by(Assignment.id.desc()).limit(1))
    return (work.hit, work.external_id, work.worker) if work else None


def _lapsed(uow: UnitOfWork, who: str) -> tuple[Hit, str, str] | None:
    """Only Prolific tells of people who left. Their row goes on a HIT with the terms that they came for."""
    query = (
        select(TaskPage.key, Participation.submission_id, Participation.worker)
        .select_from(Participation)
        .join(Study, Study.id == Participation.study_id)
        .join(TaskPage, (TaskPage.campaign_id == Study.campaign_id) & (TaskPage.offer == Study.offer))
        .where(Participation.campaign_id == uow.campaign.id, Participation.status.in_(_LAPSED))
        .where(Participation.task_id.is_(None))
        .where((Participation.worker == who) | (Participation.submission_id == who))
    )
    found = uow.session.execute(query.order_by(Participation.started_at.desc(), TaskPage.id).limit(1)).first()
    if found is None:
        return None
    key, submission_id, worker = found
    return uow.hit(int(key.rpartition("-")[2])), submission_id, worker
