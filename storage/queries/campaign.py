"""What can be read about one campaign."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from functools import cached_property
from typing import Literal, NamedTuple

from sqlalchemy import func, select
from sqlalchemy.orm import Session, contains_eager

from storage.errors import LostOwnership
from storage.queries import statements
from storage.queries.chunks import chunks
from storage.tables import (
    Alert,
    Answer,
    Assignment,
    BatchRow,
    CampaignRow,
    Decision,
    Hit,
    Item,
    Observation,
    Payment,
    PaymentState,
    PlanRow,
    PolicyRow,
    SandboxCall,
)

_STREAMED = {"yield_per": 1000}


class HitProgress(NamedTuple):
    """As much of a HIT as it takes to ask the marketplace about it."""

    serial: int
    external_id: str | None
    external_group: str | None
    slots: int
    submitted: int
    in_progress: int
    withdrawn_at: datetime | None


class CampaignQueries:
    def __init__(self, session: Session, campaign_id: int) -> None:
        self.session = session
        self._id = campaign_id
        self._own = {"campaign": campaign_id}
        self._items: dict[tuple[int, int], Item] = {}

    @cached_property
    def campaign(self) -> CampaignRow:
        return self.session.scalars(statements.CAMPAIGN, self._own).one()

    @cached_property
    def batches(self) -> list[BatchRow]:
        return list(self.session.scalars(statements.BATCHES, self._own))

    def batch(self, batch_id: int) -> BatchRow:
        return next(batch for batch in self.batches if batch.id == batch_id)

    def require_owner(self, owner: str) -> None:
        if self.campaign.owner != owner:
            raise LostOwnership(f"another process has taken over {self.campaign.name}")

    def plan(self, revision: int | None = None) -> PlanRow:
        """The one in force, unless another is asked for."""
        return self.session.get_one(PlanRow, (self._id, revision or self.campaign.revision))

    def policy(self, batch_id: int, revision: int | None = None) -> PolicyRow:
        return self.session.get_one(PolicyRow, (batch_id, revision or self.campaign.revision))

    def live_hits(self) -> list[Hit]:
        """Those through which work may yet arrive, oldest first."""
        # Sorting here leaves the database free to use its index on state.
        return sorted(self.session.scalars(statements.LIVE_HITS, self._own), key=lambda hit: hit.serial)

    def posted_hits(self) -> list[HitProgress]:
        """Oldest first."""
        return sorted(HitProgress(*row) for row in self.session.execute(statements.POSTED_HITS, self._own))

    def has_live_hits(self) -> bool:
        return self.session.scalar(statements.A_LIVE_HIT, self._own) is not None

    def hits(self) -> Iterable[Hit]:
        query = select(Hit).where(Hit.campaign_id == self._id).order_by(Hit.serial)
        return self.session.scalars(query, execution_options=_STREAMED)

    def hit(self, serial: int) -> Hit:
        query = select(Hit).where(Hit.campaign_id == self._id, Hit.serial == serial)
        return self.session.scalars(query).one()

    def has_reached_marketplace(self) -> bool:
        return self.session.scalar(statements.A_SENT_HIT, self._own) is not None

    def items(self, batch_id: int, numbers: Sequence[int]) -> dict[int, Item]:
        """Each is read once a transaction, so asking for many at first spares later queries."""
        unread = [number for number in numbers if (batch_id, number) not in self._items]
        for some in chunks(unread):
            self._keep(self.session.scalars(statements.ITEMS, {"batch": batch_id, "numbers": some}))
        return {number: self._items[batch_id, number] for number in numbers}

    def _keep(self, items: Iterable[Item]) -> list[Item]:
        items = list(items)
        self._items.update(((item.batch_id, item.number), item) for item in items)
        return items

    def rows(self, batch_id: int) -> Iterable[list[str]]:
        query = select(Item.cells).where(Item.batch_id == batch_id, Item.gold.is_(None)).order_by(Item.number)
        return self.session.scalars(query, execution_options=_STREAMED)

    def gaps(self, batch_id: int) -> list[int]:
        """The numbers of the items that still need an answer, apart from those that are set aside."""
        query = (
            select(Item.number)
            .where(Item.batch_id == batch_id, Item.needed > 0, Item.gold.is_(None))
            .order_by(Item.number)
        )
        return list(self.session.scalars(query))

    def workers_who_answered(
        self, batch_id: int, numbers: Sequence[int], *, rejected_too: bool = True
    ) -> set[tuple[int, str]]:
        """(item number, worker) for each answer to these items."""
        query = statements.ANSWERED_BY if rejected_too else statements.ANSWERED_AND_NOT_REJECTED
        parts = (
            self.session.execute(query, {"batch": batch_id, "numbers": some}) for some in chunks(numbers)
        )
        return {(number, worker) for part in parts for number, worker in part}

    def answer_fields(self, batch_id: int) -> set[str]:
        query = select(Answer.fields).join(Answer.assignment)
        query = query.where(Answer.batch_id == batch_id, Assignment.erased_after.is_(None))
        return {
            name for fields in self.session.scalars(query, execution_options=_STREAMED) for name in fields
        }

    def answers(self, batch_id: int) -> Iterable[tuple[Answer, Item, Assignment, Hit]]:
        query = (
            select(Answer, Item, Assignment, Hit)
            .join(Item, (Item.batch_id == Answer.batch_id) & (Item.number == Answer.item_number))
            .join(Assignment, Assignment.id == Answer.assignment_id)
            .join(Hit, Hit.id == Assignment.hit_id)
            .where(Answer.batch_id == batch_id)
            .order_by(Answer.item_number, Answer.assignment_id)
        )
        return self.session.execute(query, execution_options=_STREAMED)

    def assignments(self, *, turned_away: bool = False) -> list[Assignment]:
        """Submitted work, or else the visits of those who found none."""
        query = select(Assignment).join(Assignment.hit).where(Hit.campaign_id == self._id)
        query = query.where(Assignment.turned_away == turned_away)
        return list(
            self.session.scalars(query.options(contains_eager(Assignment.hit)).order_by(Assignment.id))
        )

    def assignments_known_as(self, external_ids: Sequence[str]) -> list[Assignment]:
        query = select(Assignment).join(Assignment.hit).where(Hit.campaign_id + 0 == self._id)
        parts = (query.where(Assignment.external_id.in_(some)) for some in chunks(external_ids))
        return [work for part in parts for work in self.session.scalars(part.order_by(Assignment.id))]

    def answers_in(self, work: Assignment) -> list[Answer]:
        """One submission's answers, in the order of its HIT's items."""
        query = select(Answer).where(Answer.assignment_id == work.id)
        by_number = {answer.item_number: answer for answer in self.session.scalars(query)}
        return [by_number[number] for number in work.hit.item_numbers]

    def seconds_per_item(self, batch_id: int, latest: int) -> list[float]:
        """Each of the latest submissions' time from accepting to submitting, over its bundle."""
        rows = self.session.execute(statements.LATEST_TIMES, {"batch": batch_id, "limit": latest})
        return [(end - start).total_seconds() / bundle for start, end, bundle in rows]

    def observations(self) -> list[Observation]:
        query = select(Observation).where(Observation.campaign_id == self._id).order_by(Observation.id)
        return list(self.session.scalars(query))

    def last_decision(self, batch_id: int) -> Decision | None:
        """Under the plan in force."""
        last = self.session.scalar(statements.LAST_DECISION, {"batch": batch_id})
        return last if last and last.revision == self.campaign.revision else None

    def decisions(self, batch_id: int) -> list[Decision]:
        return list(
            self.session.scalars(select(Decision).where(Decision.batch_id == batch_id).order_by(Decision.id))
        )

    def payments(self, state: PaymentState) -> list[Payment]:
        """Each with its assignment and HIT."""
        return list(self.session.scalars(statements.PAYMENTS, self._own | {"state": state}))

    def due_payments(self, kind: Literal["reward", "bonus"], now: datetime, limit: int) -> list[Payment]:
        query = statements.DUE_REWARDS if kind == "reward" else statements.DUE_BONUSES
        wanted = {"state": PaymentState.OWED, "now": now, "limit": limit}
        return list(self.session.scalars(query, self._own | wanted))

    def newly_rejected(self) -> list[Assignment]:
        """Those whose answers still count, though the marketplace has decided on them."""
        found = self.session.scalars(statements.NEWLY_REJECTED_WORK, self._own)
        return sorted(found, key=lambda work: work.id)

    def rejected_too_late(self) -> list[Assignment]:
        query = select(Assignment).join(Assignment.hit).where(Hit.campaign_id == self._id)
        late = query.where(Assignment.rejection.is_not(None), Assignment.verdict == "approved")
        return list(self.session.scalars(late.order_by(Assignment.id)))

    def troubled_payments(self) -> list[Payment]:
        """Those still unpaid after a refusal."""
        found = self.session.scalars(statements.TROUBLED_PAYMENTS, self._own)
        return sorted(found, key=lambda payment: payment.id)

    def total_cents(self, state: PaymentState) -> int:
        """Of the payments in this state, fees included."""
        total = func.coalesce(func.sum(Payment.amount_cents + Payment.fee_cents), 0)
        query = select(total).where(Payment.campaign_id == self._id, Payment.state == state)
        return int(self.session.scalar(query) or 0)

    def owes_anything(self) -> bool:
        return self.session.scalar(statements.A_DEBT, self._own) is not None

    @cached_property
    def alerts(self) -> dict[str, Alert]:
        """Those that stand, by topic."""
        return {alert.topic: alert for alert in self.session.scalars(statements.ALERTS, self._own)}

    def sandbox_calls(self) -> Iterable[SandboxCall]:
        query = select(SandboxCall).where(SandboxCall.campaign_id == self._id).order_by(SandboxCall.id)
        return self.session.scalars(query, execution_options=_STREAMED)
