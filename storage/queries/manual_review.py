"""Submissions that wait for a person's word, and what follows from a rejection."""

from collections.abc import Sequence
from datetime import datetime

from sqlalchemy import ColumnElement, func, select

from storage.queries.campaign import CampaignQueries
from storage.tables import Answer, Assignment, Hit, Payment, PaymentState
from storage.unit_of_work import UnitOfWork


def _awaits_review(queries: CampaignQueries, now: datetime) -> list[ColumnElement[bool]]:
    """A reward is put off for one of two reasons: it has been refused, or nobody has reviewed the work."""
    owed = [Payment.campaign_id == queries.campaign.id, Payment.state == PaymentState.OWED]
    return [*owed, Payment.kind == "reward", Payment.due_at > now, Payment.attempt == 1]


def count_unreviewed(queries: CampaignQueries, now: datetime) -> int:
    return queries.session.scalar(select(func.count()).where(*_awaits_review(queries, now))) or 0


def unreviewed(queries: CampaignQueries, now: datetime) -> list[Assignment]:
    query = select(Assignment).join(Payment).where(*_awaits_review(queries, now)).order_by(Assignment.id)
    return list(queries.session.scalars(query))


def owes_only_after_review(queries: CampaignQueries, now: datetime) -> bool:
    waiting = select(Payment.assignment_id).where(*_awaits_review(queries, now)).correlate(None)
    owed = select(Payment.id).where(
        Payment.campaign_id == queries.campaign.id, Payment.state == PaymentState.OWED
    )
    return queries.session.scalar(owed.where(Payment.assignment_id.not_in(waiting)).limit(1)) is None


def settle_now(uow: UnitOfWork, works: Sequence[Assignment], now: datetime) -> None:
    ids = {work.id for work in works}
    for payment in uow.payments(PaymentState.OWED):
        if payment.assignment_id in ids:
            payment.owed_at = payment.due_at = now


def newly_rejected(queries: CampaignQueries) -> list[Assignment]:
    """Those whose answers still count, though the marketplace has been told."""
    query = select(Assignment).join(Assignment.hit).where(Hit.campaign_id == queries.campaign.id)
    told = Assignment.rejection.is_not(None), Assignment.verdict.is_not(None), Assignment.struck_in.is_(None)
    return list(queries.session.scalars(query.where(*told).order_by(Assignment.id)))


def strike(uow: UnitOfWork, work: Assignment, observation_id: int, freed_cents: int) -> None:
    """Has the submission's items asked again."""
    batch = uow.batch(work.hit.batch_id)
    items = uow.items(batch.id, work.hit.item_numbers)
    work.struck_in = observation_id
    uow.campaign.committed_cents -= freed_cents
    for answer in uow.session.scalars(
        select(Answer).where(Answer.assignment_id == work.id, Answer.counted)
    ).all():
        item, answer.counted = items[answer.item_number], False
        batch.answers_done -= 1
        if not batch.judged:
            batch.items_done -= item.needed == 0
            item.needed += 1
