"""Submissions that wait for a person's word, and what follows from a rejection."""

from collections.abc import Sequence
from datetime import datetime

from sqlalchemy import ColumnElement, func, select

from storage.queries.campaign import Records
from storage.tables import Answer, Assignment, Hit, Payment, PaymentState
from storage.unit_of_work import Books


def _awaits_review(records: Records, now: datetime) -> list[ColumnElement[bool]]:
    """A reward is put off for one of two reasons: it has been refused, or nobody has reviewed the work."""
    owed = [Payment.campaign_id == records.campaign.id, Payment.state == PaymentState.OWED]
    return [*owed, Payment.kind == "reward", Payment.due_at > now, Payment.attempt == 1]


def count_unreviewed(records: Records, now: datetime) -> int:
    return records.session.scalar(select(func.count()).where(*_awaits_review(records, now))) or 0


def unreviewed(records: Records, now: datetime) -> list[Assignment]:
    query = select(Assignment).join(Payment).where(*_awaits_review(records, now)).order_by(Assignment.id)
    return list(records.session.scalars(query))


def owes_only_after_review(records: Records, now: datetime) -> bool:
    waiting = select(Payment.assignment_id).where(*_awaits_review(records, now)).correlate(None)
    owed = select(Payment.id).where(
        Payment.campaign_id == records.campaign.id, Payment.state == PaymentState.OWED
    )
    return records.session.scalar(owed.where(Payment.assignment_id.not_in(waiting)).limit(1)) is None


def settle_now(books: Books, works: Sequence[Assignment], now: datetime) -> None:
    ids = {work.id for work in works}
    for payment in books.payments(PaymentState.OWED):
        if payment.assignment_id in ids:
            payment.owed_at = payment.due_at = now


def newly_rejected(records: Records) -> list[Assignment]:
    """Those whose answers still count, though the marketplace has been told."""
    query = select(Assignment).join(Assignment.hit).where(Hit.campaign_id == records.campaign.id)
    told = Assignment.rejection.is_not(None), Assignment.verdict.is_not(None), Assignment.struck_in.is_(None)
    return list(records.session.scalars(query.where(*told).order_by(Assignment.id)))


def strike(books: Books, work: Assignment, observation_id: int, freed_cents: int) -> None:
    """Has the submission's items asked again."""
    batch = books.batch(work.hit.batch_id)
    items = books.items(batch.id, work.hit.item_numbers)
    work.struck_in = observation_id
    books.campaign.committed_cents -= freed_cents
    for answer in books.session.scalars(
        select(Answer).where(Answer.assignment_id == work.id, Answer.counted)
    ).all():
        item, answer.counted = items[answer.item_number], False
        batch.answers_done -= 1
        if not batch.judged:
            batch.items_done -= item.needed == 0
            item.needed += 1
