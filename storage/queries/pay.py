"""The terms that have been on offer, and what has been paid beyond them."""

from collections import Counter

from sqlalchemy import String, cast, func, select

from storage.prolific.tables import Participation
from storage.queries.campaign import CampaignQueries
from storage.tables import Answer, Hit, Observation, Payment, PaymentState

Terms = tuple[int, int, int, float | None]
"""The reward, the bonus, the bundle and the measured time. HITs that share them share a listing."""

_TERMS = (Hit.reward_cents, Hit.bonus_cents, Hit.bundle, Hit.measured_seconds)


def terms_of(hit: Hit) -> Terms:
    return hit.reward_cents, hit.bonus_cents, hit.bundle, hit.measured_seconds


def terms_posted(queries: CampaignQueries, batch_id: int) -> list[Terms]:
    """In order, with an entry for each change."""
    query = select(*_TERMS).where(Hit.batch_id == batch_id, Hit.posted_at.is_not(None)).order_by(Hit.serial)
    rows = queries.session.execute(query)
    every: list[Terms] = [(reward, bonus, bundle, seconds) for reward, bonus, bundle, seconds in rows]
    return [terms for n, terms in enumerate(every) if n == 0 or terms != every[n - 1]]


def left_unfilled(queries: CampaignQueries, batch_id: int, terms: Terms) -> int:
    """How many slots were unsold when these terms were last withdrawn."""
    query = (
        select(func.sum(Hit.slots - Hit.submitted - Hit.in_progress))
        .where(Hit.batch_id == batch_id, Hit.posted_at.is_not(None), Hit.retired_at.is_not(None))
        .where(*(column == value for column, value in zip(_TERMS, terms, strict=True)))
        .group_by(Hit.retired_at)
        .order_by(Hit.retired_at.desc())
    )
    return int(queries.session.scalar(query.limit(1)) or 0)


def answered(queries: CampaignQueries) -> set[int]:
    """The assignments that hold any answer."""
    batches = [batch.id for batch in queries.batches]
    query = select(Answer.assignment_id).where(
        Answer.batch_id.in_(batches), cast(Answer.fields, String) != "{}"
    )
    return set(queries.session.scalars(query))


def extras(queries: CampaignQueries) -> list[Payment]:
    """Top-ups, payments for wasted visits, and bonuses that a person asked for."""
    own = Payment.campaign_id == queries.campaign.id
    query = select(Payment).where(own, Payment.kind.not_in(("reward", "bonus")))
    return list(queries.session.scalars(query.order_by(Payment.id)))


def extra_cents_paid(queries: CampaignQueries) -> Counter[int]:
    """By assignment, before fees."""
    paid: Counter[int] = Counter()
    for payment in extras(queries):
        paid[payment.assignment_id] += payment.amount_cents * (payment.state == PaymentState.PAID)
    return paid


def returned(queries: CampaignQueries) -> set[str]:
    """The marketplace's ids of finished submissions that their workers took back."""
    own = (Participation.campaign_id == queries.campaign.id) & Participation.submitted_at.is_not(None)
    query = select(Participation.submission_id).where(own, Participation.status == "RETURNED")
    return set(queries.session.scalars(query))


def last_observation_id(queries: CampaignQueries) -> int:
    query = select(func.max(Observation.id)).where(Observation.campaign_id == queries.campaign.id)
    return queries.session.scalar(query) or 0
