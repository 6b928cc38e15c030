"""The terms that have been on offer, and what has been paid beyond them."""

from collections import Counter
from collections.abc import Iterator
from itertools import groupby
from typing import Any, NamedTuple

from sqlalchemy import bindparam, exists, func, select, text

from storage.prolific.tables import DELAYED, Participation
from storage.queries.campaign import CampaignQueries
from storage.queries.statements import WORK_TIMES
from storage.tables import EXTRA_PAYMENT, Answer, Assignment, Hit, Observation, Payment, PaymentState

Terms = tuple[int, int, int, float | None]
"""The reward, the bonus, the bundle and the measured time. HITs that share them share a listing."""

_TERMS = (Hit.reward_cents, Hit.bonus_cents, Hit.bundle, Hit.measured_seconds)

# These are read at every tick with news, so they are built once and load no objects.
_OWN = exists().where(Hit.id == Assignment.hit_id, Hit.campaign_id == bindparam("campaign"))
# Each condition is spelt as in its partial index, or SQLite would not use that.
_VISITS = select(Assignment.id, Assignment.reward_cents + Assignment.bonus_cents).where(
    text("turned_away"), ~Assignment.part_paid, _OWN
)
_REJECTED = select(Assignment.id, Assignment.verdict).where(
    text("struck_in IS NOT NULL"),
    (Assignment.verdict == "rejected") | Assignment.rejection.is_not(None),
    _OWN,
)
_EXTRAS = select(Payment).where(Payment.campaign_id == bindparam("campaign"), text(EXTRA_PAYMENT))
_LATER_ANSWERS = (
    select(Assignment.id, Assignment.worker, Answer.fields)
    .add_columns(*WORK_TIMES, Hit.batch_id, Hit.seconds_allowed, *_TERMS)
    .join(Assignment.hit)
    .join(Answer, Answer.assignment_id == Assignment.id)
    # Adding 0 keeps the database off the campaign's index, which would take it through every HIT.
    .where(Assignment.id > bindparam("after"), Hit.campaign_id + 0 == bindparam("campaign"))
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


class SubmittedTask(NamedTuple):
    work_id: int
    batch_id: int
    worker: str
    terms: Terms
    seconds: float
    """From accepting to submitting."""
    seconds_allowed: int
    answers: list[dict[str, Any]]


def tasks_after(queries: CampaignQueries, work_id: int) -> Iterator[SubmittedTask]:
    """The submissions that were recorded after this one, in order."""
    rows = queries.session.execute(_LATER_ANSWERS, {"campaign": queries.campaign.id, "after": work_id})
    for _, group in groupby(rows, lambda row: row[0]):
        own = list(group)
        later_id, worker, _, began, ended, batch_id, allowed, reward, bonus, bundle, measured = own[0]
        terms, seconds = (reward, bonus, bundle, measured), (ended - began).total_seconds()
        yield SubmittedTask(later_id, batch_id, worker, terms, seconds, allowed, [row[2] for row in own])


def rejected(queries: CampaignQueries) -> dict[int, str]:
    """The verdict on each rejected assignment. It is "approved" if the rejection came too late."""
    rows = queries.session.execute(_REJECTED, {"campaign": queries.campaign.id})
    return {work_id: str(verdict) for work_id, verdict in rows}


def amendments(queries: CampaignQueries) -> dict[int, dict[str, Any]]:
    """The `amendment` of each assignment that has one."""
    query = select(Assignment.id, Assignment.amendment).where(Assignment.amendment.is_not(None), _OWN)
    rows = queries.session.execute(query, {"campaign": queries.campaign.id})
    return {work_id: amendment for work_id, amendment in rows if amendment}


def assignment(queries: CampaignQueries, work_id: int) -> Assignment:
    return queries.session.get_one(Assignment, work_id)


def visits(queries: CampaignQueries) -> list[tuple[int, int]]:
    """The assignment of each wasted visit, and the pay on offer if the worker had begun the task."""
    rows = queries.session.execute(_VISITS, {"campaign": queries.campaign.id})
    return sorted((work_id, cents) for work_id, cents in rows)


def met_a_dead_link(queries: CampaignQueries) -> list[str]:
    """The workers who could not open their task, or could not send it, because of an outage."""
    own = Participation.campaign_id == queries.campaign.id, text("cut_off IS NOT NULL")
    query = select(Participation.worker).where(*own, Participation.cut_off != DELAYED)
    return sorted(set(queries.session.scalars(query)))


def extras(queries: CampaignQueries) -> list[Payment]:
    """Top-ups, payments for wasted visits, and bonuses that a person asked for."""
    return sorted(
        queries.session.scalars(_EXTRAS, {"campaign": queries.campaign.id}), key=lambda each: each.id
    )


def cents_paid(queries: CampaignQueries, *kinds: str) -> Counter[int]:
    """What the ledger shows as paid on each assignment, before fees: of these kinds, or of all."""
    query = select(Payment.assignment_id, func.sum(Payment.amount_cents)).where(
        Payment.campaign_id == queries.campaign.id, Payment.state == PaymentState.PAID
    )
    query = query.where(Payment.kind.in_(kinds)) if kinds else query
    rows = queries.session.execute(query.group_by(Payment.assignment_id))
    return Counter({work_id: int(cents) for work_id, cents in rows})


def extra_cents_paid(queries: CampaignQueries) -> Counter[int]:
    """What was paid on each assignment beyond its offer, before fees."""
    return cents_paid(queries) - cents_paid(queries, "reward", "bonus")


def returned(queries: CampaignQueries) -> set[str]:
    """The marketplace's ids of finished submissions that their workers took back."""
    own = (Participation.campaign_id == queries.campaign.id) & Participation.submitted_at.is_not(None)
    query = select(Participation.submission_id).where(own, Participation.status == "RETURNED")
    return set(queries.session.scalars(query))


def last_observation_id(queries: CampaignQueries) -> int:
    query = select(func.max(Observation.id)).where(Observation.campaign_id == queries.campaign.id)
    return queries.session.scalar(query) or 0
