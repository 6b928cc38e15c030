"""Submissions that wait for a person's word."""

from collections.abc import Sequence
from datetime import datetime

from sqlalchemy import ColumnElement, func, select

from storage.queries.campaign import CampaignQueries
from storage.tables import Assignment, Payment, PaymentState
from storage.unit_of_work import UnitOfWork


def _awaits_review(queries: CampaignQueries, now: datetime) -> list[ColumnElement[bool]]:
    """A reward is put off for one of two reasons: it has been refused, or nobody has reviewed the work."""
    owed = [Payment.campaign_id == queries.campaign.id, Payment.state == PaymentState.OWED]
    return [*owed, Payment.kind == "reward", Payment.due_at > now, Payment.attempt == 1]


def count_unreviewed(queries: CampaignQueries, now: datetime) -> int:
    return queries.session.scalar(select(func.count()).where(*_awaits_review(queries, now))) or 0


def unreviewed(
    queries: CampaignQueries, now: datetime, *, offset: int = 0, limit: int | None = None
) -> list[Assignment]:
    query = select(Assignment).join(Payment).where(*_awaits_review(queries, now)).order_by(Assignment.id)
    return list(queries.session.scalars(query.offset(offset).limit(limit)))


def owes_only_after_review(queries: CampaignQueries, now: datetime) -> bool:
    waiting = select(Payment.assignment_id).where(*_awaits_review(queries, now)).correlate(None)
    owed = select(Payment.id).where(
        Payment.campaign_id == queries.campaign.id, Payment.state == PaymentState.OWED
    )
    return queries.session.scalar(owed.where(Payment.assignment_id.not_in(waiting)).limit(1)) is None


def make_due(uow: UnitOfWork, works: Sequence[Assignment], now: datetime) -> None:
    """Their review is over. `now` may be from a clock that had jumped ahead, so it sets no due time."""
    ids = {work.id for work in works}
    for payment in uow.payments(PaymentState.OWED) if ids else ():
        if payment.assignment_id in ids:
            payment.owed_at, payment.due_at = now, min(now, payment.assignment.submitted_at)
