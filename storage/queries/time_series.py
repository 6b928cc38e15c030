"""One campaign's history, summed in the database so that a large one is quick to draw."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any, NamedTuple

from sqlalchemy import (
    BigInteger,
    ColumnElement,
    Double,
    SQLColumnExpression,
    Subquery,
    cast,
    extract,
    func,
    literal,
    select,
)

from storage.queries.campaign import CampaignQueries
from storage.tables import (
    Answer,
    Assignment,
    Decision,
    Hit,
    Item,
    Observation,
    Payment,
    PaymentState,
    PlanRow,
)

Totals = list[tuple[datetime, int]]
"""A running total, and the time at which it was reached."""

_JULIAN_1970 = 2440587.5


class Choice(NamedTuple):
    """A decision without its belief, which is most of its size."""

    id: int
    at: datetime
    revision: int
    step: int
    answers_left: int
    reward_cents: int
    bonus_cents: int
    bundle: int
    reason: str


class Earnings(NamedTuple):
    """One worker's. `seconds` run from accepting to submitting, and `cents` leave out fees."""

    worker: str
    hits: int
    items: int
    cents: int
    seconds: float


class Charts:
    """A series has a point for each of about `slices` equal parts of the campaign so far."""

    def __init__(self, queries: CampaignQueries, slices: int = 400) -> None:
        self._session, campaign = queries.session, queries.campaign
        self._id, self._start = campaign.id, campaign.started_at
        elapsed = ((campaign.observed_at or self._start) - self._start).total_seconds()
        self._slice_seconds = max(elapsed / slices, 0.01)

    def plans(self) -> list[PlanRow]:
        return list(
            self._session.scalars(
                select(PlanRow).where(PlanRow.campaign_id == self._id).order_by(PlanRow.revision)
            )
        )

    def items_done(self, batch_id: int) -> Totals:
        """An item is done when its last answer is submitted, however much later the loop saw that."""
        return self._running(
            select(func.max(Assignment.submitted_at).label("at"), literal(1).label("amount"))
            .select_from(Answer)
            .join(Assignment, Assignment.id == Answer.assignment_id)
            .join(Item, (Item.batch_id == Answer.batch_id) & (Item.number == Answer.item_number))
            .where(Answer.batch_id == batch_id, Answer.counted, Item.needed <= 0, Item.gold.is_(None))
            .where(~Item.set_aside)
            .group_by(Answer.item_number)
            .subquery()
        )

    def answers_done(self, batch_id: int) -> Totals:
        return self._running(
            select(Assignment.submitted_at.label("at"), literal(1).label("amount"))
            .join(Answer, Assignment.id == Answer.assignment_id)
            .where(Answer.batch_id == batch_id, Answer.counted)
            .subquery()
        )

    def items_paid_for(self, batch_id: int) -> Totals:
        """A submission is paid for its whole bundle, however few items it held and whether they counted."""
        return self._running(
            select(Assignment.submitted_at.label("at"), Hit.bundle.label("amount"))
            .join(Hit, Hit.id == Assignment.hit_id)
            .where(Hit.campaign_id == self._id, Hit.batch_id == batch_id)
            .where(~Assignment.turned_away, Assignment.verdict.is_distinct_from("rejected"))
            .subquery()
        )

    def spent_cents(self) -> Totals:
        """Fees included."""
        return self._running(
            select(Payment.paid_at.label("at"), (Payment.amount_cents + Payment.fee_cents).label("amount"))
            .where(Payment.campaign_id == self._id, Payment.state == PaymentState.PAID)
            .subquery()
        )

    def earnings(self, batch_id: int) -> list[Earnings]:
        """What is owed counts as earned, and rejected work as time with no pay.

        Work that the marketplace gave no duration for is left out, as is a worker who has only had a visit.
        """
        earned = (
            select(func.coalesce(func.sum(Payment.amount_cents), 0))
            .where(Payment.assignment_id == Assignment.id, Payment.state != PaymentState.VOID)
            .scalar_subquery()
        )
        is_work = ~Assignment.turned_away
        query = (
            select(
                Assignment.worker,
                func.count().filter(is_work),
                func.sum(func.json_array_length(Hit.item_numbers)).filter(is_work),
                func.sum(earned),
                func.sum(self._seconds(Assignment.submitted_at) - self._seconds(Assignment.accepted_at)),
            )
            .join(Hit, Hit.id == Assignment.hit_id)
            .where(Hit.campaign_id == self._id, Hit.batch_id == batch_id)
            .where((Assignment.submitted_at > Assignment.accepted_at) | Assignment.turned_away)
            .group_by(Assignment.worker)
            .having(func.count().filter(is_work) > 0)
        )
        # SQLite's times are good to a millisecond.
        return [
            Earnings(worker, hits, int(items), int(cents), max(0.001, round(seconds, 3)))
            for worker, hits, items, cents, seconds in self._session.execute(query)
        ]

    def choices(self, batch_id: int) -> list[Choice]:
        columns = (getattr(Decision, name) for name in Choice._fields)
        query = select(*columns).where(Decision.batch_id == batch_id).order_by(Decision.id)
        return [Choice(*row) for row in self._session.execute(query)]

    def decisions(self, ids: Sequence[int]) -> dict[int, Decision]:
        found = self._session.scalars(select(Decision).where(Decision.id.in_(ids)))
        return {decision.id: decision for decision in found}

    def state_changes(self) -> list[tuple[datetime, str]]:
        """Each state that the loop found the campaign in, and when it first did."""
        seen = (
            select(
                Observation.id,
                Observation.at,
                Observation.state,
                func.lag(Observation.state).over(order_by=Observation.id).label("before"),
            )
            .where(Observation.campaign_id == self._id)
            .subquery()
        )
        query = select(seen.c.at, seen.c.state).where(seen.c.state.is_distinct_from(seen.c.before))
        return [(at, state) for at, state in self._session.execute(query.order_by(seen.c.id))]

    def _running(self, events: Subquery) -> Totals:
        """Of rows that have an `at` and an `amount`."""
        part = cast(self._seconds(events.c.at) / self._slice_seconds, BigInteger).label("part")
        query = select(part, func.max(events.c.at), func.sum(events.c.amount)).group_by("part")
        totals, total = [], 0
        for _, at, amount in self._session.execute(query.order_by("part")):
            total += int(amount)
            totals.append((at, total))
        return totals

    def _seconds(self, time: SQLColumnExpression[Any]) -> ColumnElement[float]:
        """Since the campaign began."""
        if self._session.get_bind().dialect.name == "sqlite":
            epoch = (func.julianday(time, type_=Double) - _JULIAN_1970) * 86400
        else:
            epoch = cast(extract("epoch", time), Double)
        return epoch - self._start.timestamp()
