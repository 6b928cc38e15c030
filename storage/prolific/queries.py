"""Queries on one campaign's tasks, studies, participations and transfers."""

from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from datetime import datetime
from typing import TypeVar

from sqlalchemy import Select, bindparam, exists, func, select, update
from sqlalchemy.orm import Session

from storage.database import Database
from storage.errors import LostOwnership
from storage.prolific.tables import Blocklist, Consent, Participation, Study, TaskPage, Transfer
from storage.queries.files import FileStore
from storage.tables import Assignment, CampaignRow, Hit
from storage.unit_of_work import UnitOfWork

Row = TypeVar("Row", TaskPage, Study, Participation, Transfer, Blocklist, Consent)

_IDS_A_QUERY = 5000
VISIT = "/visit"
"""Ends the id of a wasted visit, since the same submission could yet be completed."""

# Building a statement costs more than running it, so those of every tick are built once.
_CAMPAIGN = select(CampaignRow).where(CampaignRow.name == bindparam("name"))
_LOCKED_CAMPAIGN = _CAMPAIGN.with_for_update()
_OPEN_TASKS = (
    select(TaskPage).where(TaskPage.campaign_id == bindparam("own"), ~TaskPage.closed).order_by(TaskPage.id)
)
_ALL_STUDIES = select(Study).where(Study.campaign_id == bindparam("own")).order_by(Study.id)
_STUDIES = _ALL_STUDIES.where(~Study.ended)
_PARTICIPATIONS = select(Participation).order_by(Participation.started_at, Participation.submission_id)
_IN_STUDIES, _IN_STATUSES = (
    Participation.study_id.in_(bindparam("ids")),
    Participation.status.in_(bindparam("statuses")),
)
_PARTICIPATIONS_ON = _PARTICIPATIONS.where(Participation.task_id.in_(bindparam("ids")))
_PARTICIPATIONS_IN = _PARTICIPATIONS.where(_IN_STUDIES, _IN_STATUSES)
_WITHOUT_WORK = _PARTICIPATIONS.where(
    Participation.campaign_id == bindparam("own"), Participation.task_id.is_(None), _IN_STATUSES
)
_REJECTED_HERE = (
    select(Participation.submission_id, Assignment.rejection)
    .join(Assignment, Assignment.external_id == Participation.submission_id)
    .join(Hit, (Hit.id == Assignment.hit_id) & (Hit.campaign_id == Participation.campaign_id))
    .where(Participation.study_id.in_(select(Study.id).where(Study.campaign_id == bindparam("own"))))
    .where(_IN_STATUSES, Assignment.verdict == "rejected", Assignment.rejection.is_not(None))
)
_IN_STUDY = Participation.study_id == Study.id
_BUSY_STUDIES = _STUDIES.where(
    Study.may_recruit
    | Study.retired
    | Study.paused_on_site
    | exists().where(_IN_STUDY, _IN_STATUSES)
    | (Study.submissions > select(func.count()).where(_IN_STUDY).scalar_subquery())
)
_ON_TASK = Participation.task_id == TaskPage.id
_WITH_ROOM = (
    select(TaskPage.id, TaskPage.barred_workers)
    .where(TaskPage.campaign_id == bindparam("own"), ~TaskPage.closed, TaskPage.offer == bindparam("offer"))
    .where(TaskPage.slots > select(func.count()).where(_ON_TASK).scalar_subquery())
    .where(~exists().where(_ON_TASK, Participation.worker == bindparam("worker")))
    .order_by(TaskPage.withdrawn, TaskPage.id)
)
_TALLIES = (
    select(Participation.study_id, Participation.status, func.count())
    .where(_IN_STUDIES)
    .group_by(Participation.study_id, Participation.status)
)
_UNRECORDED_VISITS = _PARTICIPATIONS.where(
    Participation.campaign_id == bindparam("own"),
    Participation.turned_away_from.is_not(None),
    (Participation.submission_id + VISIT).not_in(
        select(Assignment.external_id).join(Hit).where(Hit.campaign_id == bindparam("own"))
    ),
)


@contextmanager
def open_store(database: Database, name: str, *, writing: bool = True) -> Iterator["ProlificStore"]:
    """A transaction on the campaign of this name. One that writes has the campaign to itself."""
    with database.session(writing=writing) as session:
        campaign = session.scalar(_LOCKED_CAMPAIGN if writing else _CAMPAIGN, {"name": name})
        if campaign is None:
            raise LostOwnership(f"{name} is no longer in the database.")
        yield ProlificStore(session, campaign)


class ProlificStore:
    def __init__(self, session: Session, campaign: CampaignRow) -> None:
        self._session, self.campaign = session, campaign
        self.files = FileStore(session, campaign.id)

    def _own(self, table: type[Row]) -> Select[Row]:
        return select(table).where(table.campaign_id == self.campaign.id)

    def _all(self, query: Select[Row], **values: object) -> list[Row]:
        return list(self._session.scalars(query, {"own": self.campaign.id, **values}))

    def add(self, row: Row) -> Row:
        row.campaign_id = self.campaign.id
        self._session.add(row)
        if isinstance(row, Study):
            self._session.flush()  # For its id.
        return row

    def remove(self, row: TaskPage | Participation | Transfer) -> None:
        self._session.delete(row)

    def set_alert(self, topic: str, message: str | None, at: datetime) -> bool:
        """None clears it. Returns whether that is news."""
        uow = UnitOfWork(self._session, self.campaign.id)
        return uow.raise_alert(topic, message, at) if message else uow.clear_alert(topic, at)

    # Tasks

    def tasks(self, keys: Collection[str]) -> list[TaskPage]:
        return self._all(self._own(TaskPage).where(TaskPage.key.in_(keys)).order_by(TaskPage.id))

    def open_tasks(self) -> list[TaskPage]:
        return self._all(_OPEN_TASKS)

    def task_for(self, worker: str, offer: str) -> int | None:
        """The first with a free slot that this worker may have. Those still on offer come first."""
        with self._session.execute(
            _WITH_ROOM, {"own": self.campaign.id, "offer": offer, "worker": worker}
        ) as rows:
            return next((task_id for task_id, barred in rows if worker not in barred), None)

    def last_task_key(self, offer: str) -> str | None:
        query = select(TaskPage.key).where(TaskPage.campaign_id == self.campaign.id, TaskPage.offer == offer)
        return self._session.scalar(query.order_by(TaskPage.id.desc()).limit(1))

    def page(self, task_id: int) -> bytes:
        return self._session.scalars(select(TaskPage.page).where(TaskPage.id == task_id)).one()

    def drop_pages(self, keys: Collection[str]) -> None:
        """Of closed tasks, which nobody can be shown."""
        self._session.execute(
            update(TaskPage).where(TaskPage.key.in_(keys), TaskPage.closed).values(page=b"")
        )

    # Studies

    def study(self, study_id: int) -> Study:
        return self._session.get_one(Study, study_id)

    def study_known_as(self, external_id: str) -> Study | None:
        return self._session.scalar(self._own(Study).where(Study.external_id == external_id))

    def studies(self, *, ended_too: bool = False) -> list[Study]:
        return self._all(_ALL_STUDIES if ended_too else _STUDIES)

    def busy_studies(self, statuses: Collection[str]) -> list[Study]:
        """Those that may recruit, are on their way out, or have a submission unseen or in these statuses."""
        return self._all(_BUSY_STUDIES, statuses=list(statuses))

    # Participations

    def participation(self, submission_id: str) -> Participation | None:
        return self._session.get(Participation, (self.campaign.id, submission_id))

    def participation_with(self, ticket: str) -> Participation | None:
        return self._session.scalar(self._own(Participation).where(Participation.ticket == ticket))

    def participations(self, submission_ids: Collection[str] | None = None) -> list[Participation]:
        query = _PARTICIPATIONS.where(Participation.campaign_id == self.campaign.id)
        if submission_ids is None:
            return self._all(query)
        ids = list(submission_ids)
        chunks = (ids[start : start + _IDS_A_QUERY] for start in range(0, len(ids), _IDS_A_QUERY))
        return [
            participation
            for chunk in chunks
            for participation in self._all(query.where(Participation.submission_id.in_(chunk)))
        ]

    def participations_on(self, tasks: Collection[TaskPage]) -> list[Participation]:
        return self._all(_PARTICIPATIONS_ON, ids=[task.id for task in tasks]) if tasks else []

    def participations_in(self, study_ids: Collection[int], statuses: Collection[str]) -> list[Participation]:
        return self._all(_PARTICIPATIONS_IN, ids=list(study_ids), statuses=list(statuses))

    def tallies(self, study_ids: Collection[int]) -> dict[int, Counter[str]]:
        """Each study's participations by status."""
        tallies: dict[int, Counter[str]] = {study_id: Counter() for study_id in study_ids}
        for study_id, status, count in self._session.execute(_TALLIES, {"ids": list(study_ids)}):
            tallies[study_id][status] = count
        return tallies

    def participations_without_work(self, statuses: Collection[str]) -> list[Participation]:
        return self._all(_WITHOUT_WORK, statuses=list(statuses))

    def rejected_here(self, statuses: Collection[str]) -> dict[str, str]:
        """The reasons, by submission, for work that a person rejected and that has one of these statuses."""
        found = self._session.execute(_REJECTED_HERE, {"own": self.campaign.id, "statuses": list(statuses)})
        return {submission_id: reason or "" for submission_id, reason in found}

    def unrecorded_visits(self) -> list[Participation]:
        """Of those who found no work, and are not yet in the ledger."""
        return self._all(_UNRECORDED_VISITS)

    def consents(self, worker: str) -> dict[str, datetime]:
        """When they agreed, by the version of the text."""
        return {
            each.version: each.at for each in self._all(self._own(Consent).where(Consent.worker == worker))
        }

    def workers(self) -> set[str]:
        query = select(Participation.worker).where(Participation.campaign_id == self.campaign.id)
        return set(self._session.scalars(query))

    # Payments and the blocklist

    def transfers(self, submission_id: str | None = None) -> list[Transfer]:
        query = self._own(Transfer).order_by(Transfer.key, Transfer.attempt)
        return self._all(query.where(Transfer.submission_id == submission_id) if submission_id else query)

    def blocklist(self) -> Blocklist:
        """One that has yet to be made is kept only if it is added."""
        found = self._session.get(Blocklist, self.campaign.id)
        if found is None:
            found = Blocklist(campaign_id=self.campaign.id, barred=[], members=[], perhaps_members=[])
        return found
