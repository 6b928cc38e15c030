"""The terms that have been on offer, and what has been paid beyond them."""

from collections import Counter
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

from sqlalchemy import String, bindparam, cast, exists, func, select, text

from storage.prolific.tables import Participation
from storage.queries.campaign import CampaignQueries
from storage.queries.statements import WORK_TIMES
from storage.tables import EXTRA_PAYMENT, Answer, Assignment, Hit, Observation, Payment, PaymentState

Terms = tuple[int, int, int, float | None]
"""The reward, the bonus, the bundle and the measured time. HITs that share them share a listing."""

_TERMS = (Hit.reward_cents, Hit.bonus_cents, Hit.bundle, Hit.measured_seconds)

# These are read at every tick with news, so they are built once and load no objects.
_OWN = exists().where(Hit.id == Assignment.hit_id, Hit.campaign_id == bindparam("campaign"))
# Each condition is spelt as in its partial index, or SQLite would not use that.
_VISITS = select(Assignment.id).where(text("turned_away"), _OWN)
_REJECTED = select(Assignment.id).where(text("struck_in IS NOT NULL"), Assignment.verdict == "rejected", _OWN)
_EXTRAS = select(Payment).where(Payment.campaign_id == bindparam("campaign"), text(EXTRA_PAYMENT))
_TIMED_WORK = (
    select(Assignment.id)
    .add_columns(*WORK_TIMES, Hit.batch_id, *_TERMS)
    .join(Assignment.hit)
    # Adding 0 keeps the database off the campaign's index, which would take it through every HIT.
    .where(Assignment.id > bindparam("after"), Hit.campaign_id + 0 == bindparam("campaign"))
    .where(exists().where(Answer.assignment_id == Assignment.id, cast(Answer.fields, String) != "{}"))
    .order_by(Assignment.id)
)


def terms_of(hit: Hit) -> Terms:
    return hit.reward_cents, hit.bonus_cents, hit.bundle, hit.measured_seconds


class Spell(NamedTuple):
    """HITs that were posted one after another on the same terms."""

    terms: Terms
    slots: int
    unfilled: int


def spells(queries: CampaignQueries, batch_id: int) -> list[Spell]:
    """In order."""
    query = (
        select(Hit.slots, Hit.submitted)
        .add_columns(*_TERMS)
        .where(Hit.batch_id == batch_id, Hit.posted_at.is_not(None))
    )
    found = []
    for terms, group in groupby(
        queries.session.execute(query.order_by(Hit.serial)), lambda row: tuple(row[2:])
    ):
        rows = list(group)
        slots = sum(row.slots for row in rows)
        found.append(Spell(terms, slots, slots - sum(row.submitted for row in rows)))
    return found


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


def timed_work(queries: CampaignQueries, after: int) -> Iterator[tuple[int, int, Terms, float]]:
    """The id, batch, terms and seconds of each later assignment that holds an answer."""
    rows = queries.session.execute(_TIMED_WORK, {"campaign": queries.campaign.id, "after": after})
    for work_id, accepted_at, submitted_at, batch_id, reward, bonus, bundle, measured in rows:
        yield (
            work_id,
            batch_id,
            (reward, bonus, bundle, measured),
            (submitted_at - accepted_at).total_seconds(),
        )


def rejected(queries: CampaignQueries) -> set[int]:
    """The assignments that the marketplace has rejected, and whose answers no longer count."""
    return set(queries.session.scalars(_REJECTED, {"campaign": queries.campaign.id}))


def assignment(queries: CampaignQueries, work_id: int) -> Assignment:
    return queries.session.get_one(Assignment, work_id)


def visits(queries: CampaignQueries) -> list[int]:
    """The assignments of those who came and found no work."""
    return sorted(queries.session.scalars(_VISITS, {"campaign": queries.campaign.id}))


def extras(queries: CampaignQueries) -> list[Payment]:
    """Top-ups, payments for wasted visits, and bonuses that a person asked for."""
    return sorted(
        queries.session.scalars(_EXTRAS, {"campaign": queries.campaign.id}), key=lambda each: each.id
    )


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
