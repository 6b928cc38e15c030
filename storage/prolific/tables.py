"""Tables for a marketplace that only recruits and pays, so that the work is handed out from here."""

from datetime import datetime
from typing import Any

from sqlalchemy import ForeignKey, Index, false
from sqlalchemy.orm import Mapped, mapped_column

from storage.tables import Base, only

HANDED_IN, COMPLETED = "handed in", "completed"
"""What has become of a draft: it was handed in when time ran out, and then the full answers came."""
ON_ARRIVAL, AT_WORK, DELAYED = "on arrival", "at work", "delayed"
"""How an outage met a participant: before the page, with answers unsent, or only by delaying them."""


def _campaign(*, primary_key: bool = False) -> Mapped[int]:
    return mapped_column(ForeignKey("campaigns.id", ondelete="CASCADE"), primary_key=primary_key)


class TaskPage(Base):
    """One HIT: a page, and how many people may answer it."""

    __tablename__ = "desk_units"
    __table_args__ = (Index(None, "campaign_id", "closed"),)

    id: Mapped[int] = mapped_column(primary_key=True)
    campaign_id: Mapped[int] = _campaign()
    key: Mapped[str] = mapped_column(unique=True)
    offer: Mapped[str]
    """Equal for tasks with the same listing, which one study can fill."""
    listing: Mapped[dict[str, Any]]
    page: Mapped[bytes] = mapped_column(deferred=True)
    slots: Mapped[int]
    barred_workers: Mapped[list[Any]]
    expires_at: Mapped[datetime]
    acknowledged: Mapped[bool] = mapped_column(default=False)
    """Whether anyone but its first sender may know of it. Until then a refusal can undo it."""
    withdrawn: Mapped[bool] = mapped_column(default=False)
    closed: Mapped[bool] = mapped_column(default=False)
    left_by: Mapped[list[Any] | None]
    """Workers who were given the page, and returned it or timed out with no answers."""


class Study(Base):
    """Recruits for one offer."""

    __tablename__ = "desk_studies"
    __table_args__ = (Index(None, "campaign_id", "ended"),)

    id: Mapped[int] = mapped_column(primary_key=True)
    campaign_id: Mapped[int] = _campaign()
    name: Mapped[str] = mapped_column(unique=True)
    offer: Mapped[str]
    listing: Mapped[dict[str, Any]]
    completion_code: Mapped[str]
    external_id: Mapped[str | None]
    status: Mapped[str]
    places: Mapped[int]
    """The marketplace's total when last heard."""
    max_places: Mapped[int] = mapped_column("most_places")
    """The total if every call that is in doubt took effect."""
    submissions: Mapped[int] = mapped_column(default=0)
    """How many the marketplace counts, listed or not."""
    may_recruit: Mapped[bool] = mapped_column(default=False)
    """Set before any call that could open it. Only a later look at it and its submissions clears this."""
    in_doubt_until: Mapped[datetime | None]
    """Until when a call to open it that has had no reply could still arrive."""
    version: Mapped[int] = mapped_column(default=0)
    """Rises with each such call and each pause, so that a look from before it is not believed."""
    retired: Mapped[bool] = mapped_column(default=False)
    """Never to be opened again."""
    ended: Mapped[bool] = mapped_column(default=False)
    """Retired, and nothing more is expected of it."""
    pausing_until: Mapped[datetime | None]
    """Set while a pause that we sent could be the cause of its being paused."""
    paused_on_site: Mapped[bool] = mapped_column(default=False, server_default=false())
    """Paused by a person or by the marketplace, who may start the study again at any time."""
    given_back: Mapped[int] = mapped_column(default=0, server_default="0")
    """How many completed submissions had been returned or rejected, at the last look."""
    underpaying: Mapped[bool] = mapped_column(default=False, server_default=false())
    """Whether the marketplace marks the study as paying under its floor."""
    moved: Mapped[bool] = mapped_column(default=False, server_default=false())
    """The study names an address that the task server has left."""


class Participation(Base):
    """One participant's place in a study, and the work that they were given."""

    __tablename__ = "desk_seats"
    __table_args__ = (
        Index(None, "study_id", "status"),
        Index("ix_desk_seats_without_work", "campaign_id", "status", **only("unit_id IS NULL")),
        Index(
            "ix_desk_seats_turned_away", "campaign_id", "started_at", **only("turned_away_from IS NOT NULL")
        ),
        Index("ix_desk_seats_completed_late", "campaign_id", **only(f"draft_state = '{COMPLETED}'")),
        Index("ix_desk_seats_skipped_most", "campaign_id", **only("skipped_most")),
        Index(None, "campaign_id", "worker"),
        Index("ix_desk_seats_cut_off", "campaign_id", **only("cut_off IS NOT NULL")),
    )

    campaign_id: Mapped[int] = _campaign(primary_key=True)
    submission_id: Mapped[str] = mapped_column(primary_key=True)
    study_id: Mapped[int] = mapped_column(ForeignKey("desk_studies.id", ondelete="CASCADE"))
    worker: Mapped[str]
    status: Mapped[str]
    started_at: Mapped[datetime]
    task_id: Mapped[int | None] = mapped_column(
        "unit_id", ForeignKey("desk_units.id", ondelete="CASCADE"), index=True
    )
    """Set for as long as it holds one of the task's slots."""
    ticket: Mapped[str | None] = mapped_column(unique=True)
    """The secret in the address of its page."""
    answers: Mapped[str | None]
    """The form's names and values, as JSON."""
    draft: Mapped[str | None] = mapped_column(deferred=True)
    """What the page has saved of work that is not yet sent, as JSON."""
    progress_at: Mapped[datetime | None]
    """When the draft last gained an answer."""
    submitted_at: Mapped[datetime | None]
    final: Mapped[bool] = mapped_column(default=False)
    """It has been reported, so it keeps its slot and its answers for good."""
    code: Mapped[str | None]
    """The completion code that was entered."""
    turned_away_from: Mapped[str | None]
    """If there was no work for them, the key of a task on the same terms."""
    bulk_approved_at: Mapped[datetime | None]
    """When an approval was sent that may be carried out later, as one in bulk is."""
    lapsed_task_id: Mapped[int | None]
    """The task that the participant held when time ran out. Late answers can take its slot again."""
    draft_state: Mapped[str | None]
    """`HANDED_IN` or `COMPLETED`, if the answers began as a draft."""
    skipped_most: Mapped[bool] = mapped_column(default=False, server_default=false())
    cut_off: Mapped[str | None]
    """`ON_ARRIVAL`, `AT_WORK` or `DELAYED`, if the task server was out of reach during the submission."""


class Address(Base):
    """Where participants reach a campaign's task server, and when they could not."""

    __tablename__ = "desk_addresses"

    campaign_id: Mapped[int] = _campaign(primary_key=True)
    url: Mapped[str]
    answered_at: Mapped[datetime]
    """When the address was last seen to lead to the task server."""
    is_dead: Mapped[bool]
    outages: Mapped[list[Any]]
    """The start and the end of each outage that is over, in Unix time."""


class Consent(Base):
    __tablename__ = "desk_consents"

    campaign_id: Mapped[int] = _campaign(primary_key=True)
    worker: Mapped[str] = mapped_column(primary_key=True)
    version: Mapped[str] = mapped_column(primary_key=True)
    """Of the text that they agreed to."""
    at: Mapped[datetime]


class Transfer(Base):
    """A payment that would be made again if it were sent again. The row is written before it is sent."""

    __tablename__ = "desk_transfers"

    campaign_id: Mapped[int] = _campaign(primary_key=True)
    key: Mapped[str] = mapped_column(primary_key=True)
    attempt: Mapped[int] = mapped_column(primary_key=True)
    submission_id: Mapped[str] = mapped_column(index=True)
    external_id: Mapped[str]
    cents: Mapped[int]
    alike_before: Mapped[int]
    """How many payments of this amount the submission already had."""
    paid: Mapped[bool] = mapped_column(default=False)


class Blocklist(Base):
    """The group that every study of a campaign excludes."""

    __tablename__ = "desk_blocklists"

    campaign_id: Mapped[int] = _campaign(primary_key=True)
    external_id: Mapped[str | None]
    barred: Mapped[list[Any]]
    """Workers who are to get no more of the campaign's work."""
    members: Mapped[list[Any]]
    """Who is known to be in the group."""
    perhaps_members: Mapped[list[Any]]
    """Who is named in a change that has had no reply."""
