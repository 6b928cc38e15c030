"""The schema. Money is whole cents and times are UTC. A change here needs a migration."""

from datetime import UTC, datetime
from enum import StrEnum
from typing import Any, ClassVar, NamedTuple

from sqlalchemy import (
    JSON,
    BigInteger,
    DateTime,
    Dialect,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Text,
    TypeDecorator,
    UniqueConstraint,
    false,
    text,
    true,
)
from sqlalchemy.orm import DeclarativeBase, Mapped, mapped_column, relationship

from storage.plan_summary import PlanSummary


class State(StrEnum):
    RUNNING = "running"
    PAUSED = "paused"
    SETTLING = "settling"
    """Off the market for good, and waiting for accepted work and payments."""
    FINISHED = "finished"
    MISSED = "missed"
    STOPPED = "stopped"
    CAPPED = "capped"


ACTIVE = (State.RUNNING, State.PAUSED, State.SETTLING)


class HitState(StrEnum):
    INTENDED = "intended"
    """Recorded with its key, and perhaps sent. Sending it again is safe while the key is remembered."""
    DOUBTFUL = "doubtful"
    """Perhaps sent, and no longer safe to send. It must be looked for."""
    POSTED = "posted"
    CLOSED = "closed"
    """No more work can arrive, and all that did is recorded."""
    VOID = "void"
    """Never reached the marketplace."""


class PaymentState(StrEnum):
    OWED = "owed"
    PAID = "paid"
    HELD = "held"
    """Only a person can tell what to do."""
    VOID = "void"
    """A person rejected the work."""


class UtcTime(TypeDecorator[datetime]):
    """SQLite keeps no zone, so both engines store UTC without one."""

    impl = DateTime
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return value and value.astimezone(UTC).replace(tzinfo=None)

    def process_result_value(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return value and value.replace(tzinfo=UTC)


class Base(DeclarativeBase):
    metadata = MetaData(
        naming_convention={
            "pk": "pk_%(table_name)s",
            "fk": "fk_%(table_name)s_%(column_0_name)s",
            "uq": "uq_%(table_name)s_%(column_0_N_name)s",
            "ix": "ix_%(table_name)s_%(column_0_N_name)s",
        }
    )
    type_annotation_map: ClassVar[dict[Any, Any]] = {
        # SQLite numbers rows by itself only in a column declared INTEGER, which is 64 bits there.
        int: BigInteger().with_variant(Integer, "sqlite"),
        float: Double,
        str: Text,
        bytes: LargeBinary,
        datetime: UtcTime,
        dict[str, Any]: JSON(none_as_null=True),
        list[Any]: JSON(none_as_null=True),
    }


def only(condition: str) -> dict[str, Any]:
    return {"sqlite_where": text(condition), "postgresql_where": text(condition)}


class CampaignRow(Base):
    __tablename__ = "campaigns"

    id: Mapped[int] = mapped_column(primary_key=True)
    name: Mapped[str] = mapped_column(unique=True)
    key: Mapped[str] = mapped_column(unique=True)
    """Starts every request key, so that two databases on one account cannot collide."""
    state: Mapped[str] = mapped_column(default=State.RUNNING)
    ending: Mapped[str | None]
    """The state to end in, once settled, unless everything turns out to be done."""
    revision: Mapped[int] = mapped_column(default=1)
    """Of the plan in force."""
    owner: Mapped[str | None]
    """The loop that last claimed it. Any other is refused, which fences out a daemon that was frozen."""
    seed: Mapped[int]
    started_at: Mapped[datetime]
    observed_at: Mapped[datetime | None]
    last_answer_at: Mapped[datetime | None]
    ended_at: Mapped[datetime | None]
    announced: Mapped[bool] = mapped_column(default=False)
    """Whether a webhook has been told of its end."""
    cap_cents: Mapped[int]
    committed_cents: Mapped[int] = mapped_column(default=0)
    """The most that work done, and work still on offer, can cost."""
    spent_cents: Mapped[int] = mapped_column(default=0)
    hits_made: Mapped[int] = mapped_column(default=0)
    top_up_cents: Mapped[int] = mapped_column(default=0, server_default="0")
    """The part of `committed_cents` that is kept for top-ups whose amount is not yet final."""
    rules_version: Mapped[int] = mapped_column(default=2, server_default="1")
    """A campaign keeps the rules that it began under, so that its replay agrees."""
    storing: Mapped[dict[str, Any] | None]
    """Until the campaign's media are all stored: their total `bytes`, and the campaign file's `path`."""

    @property
    def has_first_rules(self) -> bool:
        """No pilot, top-ups or limit on price changes, and returned work is kept."""
        return self.rules_version == 1

    @property
    def as_of(self) -> datetime:
        """The loop's last look at the marketplace, or else the start."""
        return self.observed_at or self.started_at


class PlanRow(Base):
    """The campaign's settings, and the times that follow from them. Each edit adds a revision."""

    __tablename__ = "plans"

    campaign_id: Mapped[int] = mapped_column(ForeignKey("campaigns.id", ondelete="CASCADE"), primary_key=True)
    revision: Mapped[int] = mapped_column(primary_key=True)
    settings: Mapped[dict[str, Any]]
    summary: Mapped[PlanSummary] = mapped_column(JSON(none_as_null=True))
    starts_at: Mapped[datetime]
    pricing_ends_at: Mapped[datetime | None]
    """The deadline, less the room left for work time."""
    deadline_at: Mapped[datetime | None]


class PolicyRow(Base):
    """What prices one batch under one revision of the plan."""

    __tablename__ = "policies"

    batch_id: Mapped[int] = mapped_column(ForeignKey("batches.id", ondelete="CASCADE"), primary_key=True)
    revision: Mapped[int] = mapped_column(primary_key=True)
    packed: Mapped[bytes]
    steady_index: Mapped[int]
    """The menu's best fixed price, or else the first offer."""
    market_key: Mapped[str] = mapped_column(index=True)
    """Equal for batches that forecast the same market, so that one can start from what another learnt."""


class Agreement(NamedTuple):
    """A person's answer to the daemon's questions about one batch. Each repeats what still stands."""

    asked_after: int = 0
    """The last observation before the answer was given. A replay needs that."""
    seconds: float | None = None
    """The time of an item that the person has agreed to pay for."""
    untimed_tasks: int = 0
    """How many of the batch's first tasks had times that the person declined."""
    answers_skipped: int = 0
    """How many answers had been skipped when the person agreed to go on."""


class BatchRow(Base):
    """One kind of work in a campaign. Running totals spare each tick a sum over the whole batch."""

    __tablename__ = "batches"
    __table_args__ = (UniqueConstraint("campaign_id", "position"),)

    id: Mapped[int] = mapped_column(primary_key=True)
    campaign_id: Mapped[int] = mapped_column(ForeignKey("campaigns.id", ondelete="CASCADE"))
    position: Mapped[int]
    columns: Mapped[list[Any]] = mapped_column(deferred=True)
    template: Mapped[str] = mapped_column(deferred=True)
    guide: Mapped[dict[str, Any] | None] = mapped_column(deferred=True)
    """Consent, instructions and practice items."""
    files: Mapped[dict[str, Any] | None] = mapped_column(deferred=True)
    """The address of each file that its pages name, by that name."""
    file_stamps: Mapped[dict[str, Any] | None] = mapped_column(deferred=True)
    """Each file's size and time of change when it was read, by name. They spare reading it again."""
    digest: Mapped[str]
    items: Mapped[int]
    judged: Mapped[bool] = mapped_column(default=False)
    """Whether quality control decides how many answers each item needs."""
    answers_wanted: Mapped[int]
    """When `judged`, it moves: the answers so far and enough more to finish, very probably."""
    answers_spare: Mapped[int] = mapped_column(default=0)
    """How many of those are not expected to be needed."""
    gold_done: Mapped[int] = mapped_column(default=0)
    items_done: Mapped[int] = mapped_column(default=0)
    answers_done: Mapped[int] = mapped_column(default=0)
    hits_done: Mapped[int] = mapped_column(default=0)
    seconds_on_offer: Mapped[float] = mapped_column(default=0.0)
    sell_outs: Mapped[int] = mapped_column(default=0)
    measured_seconds: Mapped[float | None]
    """The median time of an item, once it has replaced the requester's estimate."""
    terms_held_until: Mapped[datetime | None]
    """The marketplace would list no new terms, so the last ones stay on offer until then."""
    proposed_seconds: Mapped[float | None]
    """A measured time of an item that would move pay past a bound, and so waits for a person."""
    agreements: Mapped[list[Any] | None]
    """Each `Agreement` as a list, oldest first."""
    answers_skipped: Mapped[int] = mapped_column(default=0, server_default="0")
    """Answers that were paid for and not given, apart from those to items that others had skipped."""
    answers_set_aside: Mapped[int] = mapped_column(default=0, server_default="0")
    """The answers that set-aside items still lacked. `items_done` includes those items."""

    @property
    def agreement(self) -> Agreement:
        return Agreement(*self.agreements[-1]) if self.agreements else Agreement()

    @property
    def answers_expected(self) -> int:
        return self.answers_wanted - self.answers_spare

    @property
    def answers_lacking(self) -> int:
        """The most that will still be asked for. Quality control leaves set-aside items out by itself."""
        return self.answers_wanted - self.answers_done - (0 if self.judged else self.answers_set_aside)


class Item(Base):
    __tablename__ = "items"
    __table_args__ = (
        Index(
            "ix_items_free",
            "batch_id",
            "refusals",
            "needed",
            "number",
            **only("needed > 0 AND NOT reserved"),
        ),
        Index("ix_items_set_aside", "batch_id", **only("set_aside")),
    )

    batch_id: Mapped[int] = mapped_column(ForeignKey("batches.id", ondelete="CASCADE"), primary_key=True)
    number: Mapped[int] = mapped_column(primary_key=True)
    """The item's place in the requester's file, from 1."""
    cells: Mapped[list[Any]]
    needed: Mapped[int]
    reserved: Mapped[bool] = mapped_column(default=False)
    """Whether a live HIT holds it. Only one may, which is what keeps it from being bought twice."""
    refusals: Mapped[int] = mapped_column(default=0)
    gold: Mapped[str | None]
    """The known answer of an item that tests workers. These are numbered after the batch's own."""
    skipped_by: Mapped[list[Any] | None]
    """The worker behind each skip of this item, in a task that was otherwise done."""
    left_by: Mapped[list[Any] | None]
    """Workers who saw this item, and then left the task or skipped most of it."""
    set_aside: Mapped[bool] = mapped_column(default=False, server_default=false())
    """Several people could not answer the item, so it is no longer asked."""


class Observation(Base):
    """One look at the marketplace."""

    __tablename__ = "observations"

    id: Mapped[int] = mapped_column(primary_key=True)
    campaign_id: Mapped[int] = mapped_column(ForeignKey("campaigns.id", ondelete="CASCADE"), index=True)
    at: Mapped[datetime]
    state: Mapped[str]
    phase: Mapped[str | None]
    """Tells the kinds of settling apart, for a replay. Rows from before schema 0003 have none."""
    revision: Mapped[int]
    complete: Mapped[bool]
    """False if the marketplace stopped answering part of the way through."""
    reports: Mapped[list[Any]]
    """[serial, in progress, closed, lost] for each HIT that had changed, and then any workers who left it."""
    safeguards: Mapped[bool] = mapped_column(default=True, server_default=false())
    """False before schema 0006, when pay had no bounds and skipping no effect. A replay needs that."""
    on_offer: Mapped[bool] = mapped_column(default=True, server_default=true())
    """False if workers could not reach the work for some of the time since the last look."""
    answers_done: Mapped[int] = mapped_column(default=0)
    spent_cents: Mapped[int] = mapped_column(default=0)


class Decision(Base):
    __tablename__ = "decisions"

    id: Mapped[int] = mapped_column(primary_key=True)
    batch_id: Mapped[int] = mapped_column(ForeignKey("batches.id", ondelete="CASCADE"))
    observation_id: Mapped[int] = mapped_column(ForeignKey("observations.id", ondelete="CASCADE"))
    at: Mapped[datetime]
    revision: Mapped[int]
    step: Mapped[int]
    """The interval, counted from the start of that revision of the plan."""
    answers_left: Mapped[int]
    cents_left: Mapped[int]
    menu_index: Mapped[int]
    reward_cents: Mapped[int]
    bonus_cents: Mapped[int]
    bundle: Mapped[int]
    reason: Mapped[str]
    belief: Mapped[list[Any]]
    tally: Mapped[dict[str, Any]]
    """The batch's running totals when the interval began."""

    __table_args__ = (Index(None, "batch_id", "id"),)


class Hit(Base):
    """One unit of work on offer, with the terms that whoever accepts it is owed."""

    __tablename__ = "hits"
    __table_args__ = (UniqueConstraint("campaign_id", "serial"), Index(None, "campaign_id", "state"))

    id: Mapped[int] = mapped_column(primary_key=True)
    campaign_id: Mapped[int] = mapped_column(ForeignKey("campaigns.id", ondelete="CASCADE"))
    batch_id: Mapped[int] = mapped_column(ForeignKey("batches.id", ondelete="CASCADE"))
    serial: Mapped[int]
    state: Mapped[str]
    external_id: Mapped[str | None]
    external_group: Mapped[str | None]
    item_numbers: Mapped[list[Any]]
    barred_workers: Mapped[list[Any]]
    reward_cents: Mapped[int]
    bonus_cents: Mapped[int]
    bundle: Mapped[int]
    reward_fee_cents: Mapped[int]
    bonus_fee_cents: Mapped[int]
    max_cost_cents: Mapped[int] = mapped_column("most_cents")
    """The most that one assignment can cost, however the marketplace rounds its fees."""
    seconds_allowed: Mapped[int]
    measured_seconds: Mapped[float | None]
    """The batch's measured time of an item when this HIT was made."""
    slots: Mapped[int]
    submitted: Mapped[int] = mapped_column(default=0)
    in_progress: Mapped[int] = mapped_column(default=0)
    intended_at: Mapped[datetime]
    sent_at: Mapped[datetime]
    expires_at: Mapped[datetime]
    posted_at: Mapped[datetime | None]
    retired_at: Mapped[datetime | None]
    """When the loop resolved to withdraw it."""
    withdrawn_at: Mapped[datetime | None]
    closed_at: Mapped[datetime | None]
    history: Mapped[list[Any]]
    """[observation id, what came of a call in that tick], so that a replay can answer the same."""
    earlier_terms: Mapped[list[Any]]
    """Where HITs are re-priced in place: each former offer, when it was changed and when it was gone."""

    @property
    def unclaimed(self) -> int:
        return max(0, self.slots - self.submitted - self.in_progress)


NEWLY_REJECTED = "struck_in IS NULL AND (verdict = 'rejected' OR rejection IS NOT NULL)"
"""Work that was rejected here or on the marketplace's own site, and that the loop has yet to act on."""


class Assignment(Base):
    """One worker's submission of one HIT."""

    __tablename__ = "assignments"
    __table_args__ = (
        UniqueConstraint("hit_id", "external_id"),
        Index(None, "external_id"),
        Index("ix_assignments_newly_rejected", "hit_id", **only(NEWLY_REJECTED)),
        Index("ix_assignments_struck", "hit_id", **only("struck_in IS NOT NULL")),
        Index("ix_assignments_turned_away", "hit_id", **only("turned_away")),
    )

    id: Mapped[int] = mapped_column(primary_key=True)
    hit_id: Mapped[int] = mapped_column(ForeignKey("hits.id", ondelete="CASCADE"))
    observation_id: Mapped[int] = mapped_column(ForeignKey("observations.id", ondelete="CASCADE"), index=True)
    external_id: Mapped[str]
    worker: Mapped[str]
    accepted_at: Mapped[datetime]
    submitted_at: Mapped[datetime]
    reward_cents: Mapped[int]
    bonus_cents: Mapped[int]
    raw: Mapped[str]
    """The answer exactly as the marketplace gave it."""
    verdict: Mapped[str | None]
    """Either approved or rejected, once decided."""
    decided_at: Mapped[datetime | None]
    rejection: Mapped[str | None]
    """The reason, once a person has said to reject it."""
    struck_in: Mapped[int | None]
    """The observation at which its answers stopped counting, after a rejection."""
    turned_away: Mapped[bool] = mapped_column(default=False, server_default=false())
    """The row holds no slot and no answers, and is there to be paid. Usually the worker found no work."""
    part_paid: Mapped[bool] = mapped_column(default=False, server_default=false())
    """With `turned_away`: the row carries a person's bonus for work that timed out, or was not accepted."""
    amendment: Mapped[dict[str, Any] | None] = mapped_column(deferred=True)
    """If full answers replaced a draft: the `observation`, their time `at`, and the `draft`'s fields."""
    erased_after: Mapped[int | None]
    """If the worker's answers were erased, the last observation before that."""

    hit: Mapped[Hit] = relationship()

    @property
    def submission_id(self) -> str:
        """The marketplace's id. A row that is only there to be paid has a suffix after that."""
        return self.external_id.rpartition("/")[0] if self.turned_away else self.external_id


SKIPPED = "ft.skipped"
"""The field by which a page says that an item was left unanswered."""
NOT_SENT, OUT_OF_TIME, LINK_DOWN = UNSEEN = "not sent", "time ran out", "link down"
"""Values of that field for an item that the worker may never have seen."""
INTERRUPTED = "ft.interrupted"
"""The field that marks work during which the task server could not be reached. Its time means nothing."""


def is_blank(fields: dict[str, Any]) -> bool:
    return not fields or SKIPPED in fields


class Answer(Base):
    __tablename__ = "answers"
    __table_args__ = (Index(None, "batch_id", "item_number"),)

    assignment_id: Mapped[int] = mapped_column(
        ForeignKey("assignments.id", ondelete="CASCADE"), primary_key=True
    )
    item_number: Mapped[int] = mapped_column(primary_key=True)
    batch_id: Mapped[int] = mapped_column(ForeignKey("batches.id", ondelete="CASCADE"))
    fields: Mapped[dict[str, Any]]
    """Each field's values, under the template's own names."""
    counted: Mapped[bool]
    """False if it is empty, rejected, or a worker's second to an item. It is kept all the same."""
    vote: Mapped[str | None]
    """Under quality control, the class that it chose, if any."""

    assignment: Mapped[Assignment] = relationship()

    @property
    def is_blank(self) -> bool:
        return is_blank(self.fields)


class FilePiece(Base):
    """Part of a file that a page shows, or that a worker sent."""

    __tablename__ = "file_pieces"
    __table_args__ = (Index(None, "campaign_id", "sender"),)

    campaign_id: Mapped[int] = mapped_column(ForeignKey("campaigns.id", ondelete="CASCADE"), primary_key=True)
    address: Mapped[str] = mapped_column(primary_key=True)
    position: Mapped[int] = mapped_column(primary_key=True)
    sender: Mapped[str | None]
    """For an upload, the marketplace's id for the submission."""
    size: Mapped[int]
    data: Mapped[bytes]


EXTRA_PAYMENT = "kind NOT IN ('reward', 'bonus')"


class Payment(Base):
    __tablename__ = "payments"
    __table_args__ = (
        UniqueConstraint("assignment_id", "kind"),
        Index(None, "campaign_id", "state", "due_at"),
        Index("ix_payments_extra", "campaign_id", **only(EXTRA_PAYMENT)),
    )

    id: Mapped[int] = mapped_column(primary_key=True)
    campaign_id: Mapped[int] = mapped_column(ForeignKey("campaigns.id", ondelete="CASCADE"))
    assignment_id: Mapped[int] = mapped_column(ForeignKey("assignments.id", ondelete="CASCADE"))
    kind: Mapped[str]
    """One of reward, bonus, top-up and visit, or "bonus (REASON)" for one that a person asked for."""
    amount_cents: Mapped[int]
    fee_cents: Mapped[int]
    state: Mapped[str]
    owed_at: Mapped[datetime]
    due_at: Mapped[datetime]
    attempt: Mapped[int] = mapped_column(default=1)
    """Ends the request key. It rises only once the last attempt is known to have paid nothing."""
    first_sent_at: Mapped[datetime | None]
    """Set from just before an attempt is sent until it is known to have failed."""
    last_sent_at: Mapped[datetime | None]
    paid_at: Mapped[datetime | None]
    refusals: Mapped[int] = mapped_column(default=0)
    problem: Mapped[str | None]
    reserved_cents: Mapped[int] = mapped_column(default=0, server_default="0")
    """What was set aside for it, if it is no part of its HIT's terms."""
    asked_after: Mapped[int | None]
    """If a person asked for it, the last observation before they did. A replay needs that."""

    assignment: Mapped[Assignment] = relationship()


class Bar(Base):
    """A worker who is offered no more of a campaign's work."""

    __tablename__ = "bars"

    campaign_id: Mapped[int] = mapped_column(ForeignKey("campaigns.id", ondelete="CASCADE"), primary_key=True)
    worker: Mapped[str] = mapped_column(primary_key=True)
    reason: Mapped[str]
    at: Mapped[datetime]
    sent: Mapped[bool] = mapped_column(default=False)


class Alert(Base):
    """Something that the requester should know. It stands until it is cleared."""

    __tablename__ = "alerts"
    __table_args__ = (Index(None, "campaign_id", "cleared_at"),)

    id: Mapped[int] = mapped_column(primary_key=True)
    campaign_id: Mapped[int] = mapped_column(ForeignKey("campaigns.id", ondelete="CASCADE"))
    topic: Mapped[str]
    message: Mapped[str]
    raised_at: Mapped[datetime]
    cleared_at: Mapped[datetime | None]
    announced: Mapped[bool] = mapped_column(default=False)


class SandboxCall(Base):
    """A call that changed the built-in sandbox, which is rebuilt from these after a restart."""

    __tablename__ = "sandbox_calls"

    id: Mapped[int] = mapped_column(primary_key=True)
    campaign_id: Mapped[int] = mapped_column(ForeignKey("campaigns.id", ondelete="CASCADE"), index=True)
    at: Mapped[datetime]
    operation: Mapped[str]
    parameters: Mapped[dict[str, Any]]
