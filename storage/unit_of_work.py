"""Changes to one campaign. Those that reserve an item or move a batch's totals are all here."""

from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from typing import Any, NamedTuple, TypeVar

from sqlalchemy import event, insert, select, update
from sqlalchemy.orm import Session

from storage.ledger import Ledger
from storage.prolific.tables import Study
from storage.queries import statements
from storage.queries.campaign import CampaignQueries
from storage.queries.shuffle import shuffle_key
from storage.tables import (
    Alert,
    Answer,
    Assignment,
    Base,
    BatchRow,
    Hit,
    HitState,
    Item,
    Payment,
    PlanRow,
    PolicyRow,
    SandboxCall,
    State,
    is_blank,
)

Row = TypeVar("Row", bound=Base)


class NewWork(NamedTuple):
    hit: Hit
    assignment: Assignment
    answers: Sequence[tuple[dict[str, Any], str | None]]
    """The fields and the vote, for each of the HIT's items."""
    distinct: bool
    """Whether a worker's second answer to an item goes uncounted."""


class UnitOfWork(CampaignQueries):
    def __init__(self, session: Session, campaign_id: int) -> None:
        super().__init__(session, campaign_id)
        self.campaign = session.scalars(statements.LOCKED_CAMPAIGN, self._own).one()
        self.ledger = Ledger(session, self.campaign)

    def add(self, row: Row) -> Row:
        self.session.add(row)
        self.session.flush()
        return row

    def after_commit(self, callback: Callable[[], None]) -> None:
        event.listen(self.session, "after_commit", lambda _: callback())

    def add_sandbox_calls(self, calls: Sequence[dict[str, Any]]) -> None:
        self.session.execute(insert(SandboxCall), [call | {"campaign_id": self._id} for call in calls])

    def reload(self, row: Row) -> Row:
        """This transaction's copy of a row that an earlier one read."""
        return self.session.get_one(type(row), self.session.identity_key(instance=row)[1])

    def reload_hits(self, hits: Sequence[Hit]) -> dict[int, Hit]:
        """This transaction's copies, by id."""
        found = self.session.scalars(statements.THESE_HITS, {"ids": [hit.id for hit in hits]})
        return {hit.id: hit for hit in found}

    def reload_payments(self, payments: Sequence[Payment]) -> dict[int, Payment]:
        """This transaction's copies, by id."""
        found = self.session.scalars(statements.THESE_PAYMENTS, {"ids": [payment.id for payment in payments]})
        return {payment.id: payment for payment in found}

    def activate_plan(self, plan: PlanRow, policies: Sequence[PolicyRow], cap_cents: int) -> None:
        """Puts a revision of the plan in force. There is a policy for each batch, in order."""
        plan.campaign_id, self.campaign.revision = self._id, plan.revision
        self.ledger.set_cap(cap_cents)
        for batch, policy in zip(self.batches, policies, strict=True):
            policy.batch_id, policy.revision = batch.id, plan.revision
        self.session.add_all([plan, *policies])

    def add_gold(self, batch: BatchRow, gold: Sequence[tuple[Sequence[str], str]], uses: int) -> None:
        """Each is an item's cells and its known answer."""
        self.session.add_all(
            Item(batch_id=batch.id, number=number, cells=cells, needed=uses, gold=answer)
            for number, (cells, answer) in enumerate(gold, batch.items + 1)
        )

    def free_items(self, batch_id: int, limit: int, *, shuffled: bool = False) -> list[Item]:
        """Items to offer next: part-answered ones first, and any that the marketplace refused last."""
        query = statements.FREE_ITEMS
        if shuffled:
            key = shuffle_key(Item.number, self.campaign.seed)
            query = query.order_by(None).order_by(Item.refusals, Item.needed, key, Item.number)
        return self._keep(self.session.scalars(query, {"batch": batch_id, "limit": limit}))

    def intend(self, hit: Hit, items: Sequence[Item]) -> None:
        """Reserves the items and the money for a HIT that is about to be posted."""
        campaign = self.campaign
        if any(item.reserved or item.needed < hit.slots for item in items):
            raise ValueError("an item would be bought more often than it was asked for")
        self.ledger.reserve(hit.slots * hit.max_cost_cents)
        campaign.hits_made += 1
        hit.campaign_id, hit.serial, hit.state = campaign.id, campaign.hits_made, HitState.INTENDED
        hit.item_numbers, hit.submitted, hit.in_progress = [item.number for item in items], 0, 0
        hit.history, hit.earlier_terms = [], []
        for item in items:
            item.reserved = True
        self.session.add(hit)

    def close_hit(
        self, hit: Hit, state: HitState, at: datetime, *, refused: bool = False, lost: bool = False
    ) -> None:
        """Frees the items and the money of a HIT through which no more work can arrive.

        Work on a lost one may have been paid unseen, so its money stays counted against the cap.
        """
        if not lost:
            self.ledger.release_unfilled(hit)
        hit.state, hit.closed_at, hit.in_progress = state, at, 0
        for item in self.items(hit.batch_id, hit.item_numbers).values():
            item.reserved = False
            item.refusals += refused

    def known_assignments(self, hits: Sequence[Hit]) -> set[tuple[int, str]]:
        """The HIT's id and the marketplace's own, for each."""
        ids = [hit.id for hit in hits if hit.submitted]
        rows = self.session.execute(statements.ASSIGNMENT_IDS, {"hits": ids}) if ids else ()
        return {(hit_id, external_id) for hit_id, external_id in rows}

    def record_work(self, works: Sequence[NewWork]) -> None:
        """Stores submissions and their answers, in order."""
        answered: set[tuple[int, int, str]] = set()
        for batch in self.batches:
            numbers = {
                n
                for work in works
                if work.distinct and work.hit.batch_id == batch.id
                for n in work.hit.item_numbers
            }
            found = self.workers_who_answered(batch.id, sorted(numbers), rejected_too=False)
            answered.update((batch.id, number, worker) for number, worker in found)
        answers = [self._count_answers(work, answered) for work in works]
        self.session.add_all(work.assignment for work in works)
        self.session.flush()
        rows = [
            row | {"assignment_id": work.assignment.id}
            for work, own in zip(works, answers, strict=True)
            for row in own
        ]
        if rows:
            self.session.connection().execute(statements.NEW_ANSWERS, rows)

    def _count_answers(self, work: NewWork, answered: set[tuple[int, int, str]]) -> list[dict[str, Any]]:
        """Moves the totals, and returns the answers' rows."""
        hit, assignment, campaign = work.hit, work.assignment, self.campaign
        batch, items = self.batch(hit.batch_id), self.items(hit.batch_id, hit.item_numbers)
        assignment.hit = hit
        hit.submitted += 1
        batch.hits_done += 1
        # Under the first rules an item with no fields counted, if another had some, and a replay must agree.
        empty_counts = campaign.has_first_rules and any(fields for fields, _ in work.answers)
        rows = []
        for number, (fields, vote) in zip(hit.item_numbers, work.answers, strict=True):
            item, key = items[number], (batch.id, number, assignment.worker)
            is_given = not is_blank(fields) or (empty_counts and not fields)
            counts = is_given and key not in answered and (item.needed > 0 or batch.judged)
            if work.distinct:
                answered.add(key)
            if counts:
                self.count_answer(batch, item, assignment.submitted_at)
            rows.append(
                {
                    "batch_id": batch.id,
                    "item_number": number,
                    "fields": fields,
                    "vote": vote,
                    "counted": counts,
                }
            )
        return rows

    def count_answer(self, batch: BatchRow, item: Item, at: datetime) -> None:
        """Moves the totals for one more answer to the item, which was submitted at this time."""
        campaign = self.campaign
        item.needed = max(0, item.needed - 1)
        batch.answers_done += 1
        batch.gold_done += item.gold is not None
        batch.items_done += item.needed == 0 and not batch.judged
        # Answers that arrive once every item is certain were not needed, so they make nothing late.
        if campaign.ending != State.FINISHED:
            campaign.last_answer_at = max(campaign.last_answer_at or at, at)

    def set_aside(self, batch: BatchRow, item: Item) -> None:
        """Stops asking for an item that no live HIT holds."""
        batch.answers_set_aside += max(1, item.needed)
        batch.items_done += not batch.judged
        item.set_aside, item.needed = True, 0

    def discard_answers(self, work: Assignment, observation_id: int) -> None:
        """Notes that a submission's rejection has been acted on, and stops counting its answers."""
        work.struck_in = observation_id
        self.stop_counting(work)

    def stop_counting(self, work: Assignment) -> None:
        """Takes a submission's answers out of the totals, so that its items are asked again."""
        batch = self.batch(work.hit.batch_id)
        items = self.items(batch.id, work.hit.item_numbers)
        counted = select(Answer).where(Answer.assignment_id == work.id, Answer.counted)
        for answer in self.session.scalars(counted).all():
            item, answer.counted = items[answer.item_number], False
            if not batch.judged and (repeat := self._repeat_of(answer, work)):
                repeat.counted = True
                continue
            batch.answers_done -= 1
            if item.set_aside:
                batch.answers_set_aside += 1
            elif not batch.judged:
                batch.items_done -= item.needed == 0
                item.needed += 1

    def _repeat_of(self, answer: Answer, work: Assignment) -> Answer | None:
        """A later answer by the same worker, which went uncounted only because this one stood."""
        same_item = Answer.batch_id == answer.batch_id, Answer.item_number == answer.item_number
        same_worker = (
            Assignment.worker == work.worker,
            Assignment.id > work.id,
            Assignment.struck_in.is_(None),
            Assignment.erased_after.is_(None),
        )
        query = select(Answer).join(Answer.assignment).where(*same_item, *same_worker, ~Answer.counted)
        return next(
            (each for each in self.session.scalars(query.order_by(Assignment.id)) if not each.is_blank), None
        )

    def set_needs(
        self, batch: BatchRow, changes: Mapping[int, int], *, items_done: int, answers_left: int, spare: int
    ) -> None:
        """Under quality control: the answers to ask for now, by item number, and the most that may follow."""
        if changes:
            rows = [
                {"batch_id": batch.id, "number": number, "needed": now} for number, now in changes.items()
            ]
            self.session.execute(update(Item), rows)
        batch.items_done = items_done
        batch.answers_wanted, batch.answers_spare = batch.answers_done + answers_left, spare

    def release_paused_listings(self) -> None:
        """Lets the daemon start again what was paused on the marketplace's own site."""
        self.session.execute(update(Study).where(Study.campaign_id == self._id).values(paused_on_site=False))

    def raise_alert(self, topic: str, message: str, at: datetime) -> bool:
        """Returns whether the topic is news."""
        if topic in self.alerts:
            self.alerts[topic].message = message
            return False
        self.alerts[topic] = self.add(
            Alert(campaign_id=self.campaign.id, topic=topic, message=message, raised_at=at)
        )
        return True

    def clear_alert(self, topic: str, at: datetime) -> bool:
        """Returns whether there was one."""
        if alert := self.alerts.pop(topic, None):
            alert.cleared_at = at
        return alert is not None
