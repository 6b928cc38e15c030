"""Queries on one campaign's tasks, studies, participations and transfers."""

from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from datetime import datetime
from functools import cached_property
from itertools import groupby
from typing import Any, NamedTuple, TypeVar

from sqlalchemy import CursorResult, Executable, Select, select
from sqlalchemy.orm import Session

from storage.database import Database
from storage.errors import LostOwnership
from storage.prolific import statements
from storage.prolific.tables import Address, Blocklist, Consent, Participation, Study, TaskPage, Transfer
from storage.queries.chunks import chunks
from storage.queries.files import FileStore
from storage.unit_of_work import UnitOfWork

Row = TypeVar("Row", TaskPage, Study, Participation, Transfer, Blocklist, Consent, Address)


class Campaign(NamedTuple):
    id: int
    name: str
    key: str
    state: str
    has_first_rules: bool
    url: str | None
    """The public address of the task server, once that has been looked at."""
    address_is_dead: bool | None


class Supply(NamedTuple):
    """The totals of one offer's open tasks."""

    offered: int = 0
    """The tasks that are neither withdrawn nor expired."""
    free_slots: int = 0
    """The free slots on the offered tasks."""
    at_work: int = 0
    """The participants at work on any open task."""


class Standing(NamedTuple):
    """Where a participation stands, without its answers. It is much quicker to read than the whole."""

    submission_id: str
    study_id: int
    worker: str
    status: str
    started_at: datetime
    task_id: int | None
    ticket: str | None
    answered: bool
    final: bool
    bulk_approved_at: datetime | None
    completion_code: str
    lapsed_task_id: int | None
    draft_state: str | None


@contextmanager
def open_store(database: Database, name: str, *, writing: bool = True) -> Iterator["ProlificStore"]:
    """A transaction on the campaign of this name. One that writes has the campaign to itself."""
    with database.session(writing=writing) as session:
        query = statements.LOCKED_CAMPAIGN if writing else statements.CAMPAIGN
        if (campaign := session.connection().execute(query, {"name": name}).first()) is None:
            raise LostOwnership(f"{name} is no longer in the database.")
        yield ProlificStore(session, Campaign(*campaign))


class ProlificStore:
    def __init__(self, session: Session, campaign: Campaign) -> None:
        self._session, self.campaign = session, campaign

    @cached_property
    def files(self) -> FileStore:
        return FileStore(self._session, self.campaign.id)

    def _all(self, query: Select[Row], **values: object) -> list[Row]:
        return list(self._session.scalars(query, {"own": self.campaign.id, **values}))

    def _execute(self, statement: Executable, **values: object) -> CursorResult[*tuple[Any, ...]]:
        """For plain values, which are read in a third of the time that objects take."""
        self._session.flush()
        return self._session.connection().execute(statement, {"own": self.campaign.id, **values})

    def add(self, row: Row) -> Row:
        row.campaign_id = self.campaign.id
        self._session.add(row)
        if isinstance(row, Study):
            self._session.flush()  # For its id.
        return row

    def remove(self, row: TaskPage | Participation | Transfer) -> None:
        self._session.delete(row)

    @cached_property
    def _unit_of_work(self) -> UnitOfWork:
        return UnitOfWork(self._session, self.campaign.id)

    def set_alert(self, topic: str, message: str | None, at: datetime) -> bool:
        """A message of None clears the alert. Returns whether that is news."""
        uow = self._unit_of_work
        return uow.raise_alert(topic, message, at) if message else uow.clear_alert(topic, at)

    def has_alert(self, *topics: str) -> bool:
        return any(topic in self._unit_of_work.alerts for topic in topics)

    def alert_raised_at(self, topic: str) -> datetime | None:
        alert = self._unit_of_work.alerts.get(topic)
        return alert.raised_at if alert else None

    def marketplace_keys(self, *, at_first: bool = False) -> dict[str, Any]:
        """The `[marketplace]` section in force, which an edit may have changed."""
        query = statements.FIRST_MARKETPLACE_KEYS if at_first else statements.MARKETPLACE_KEYS
        return dict(self._execute(query).scalar_one())

    def address(self) -> Address | None:
        return self._session.get(Address, self.campaign.id)

    # Tasks

    def tasks(self, keys: Collection[str]) -> list[TaskPage]:
        return self._all(statements.THESE_TASKS, keys=list(keys)) if keys else []

    def task(self, task_id: int) -> TaskPage | None:
        return self._session.get(TaskPage, task_id)

    def open_tasks(self) -> list[TaskPage]:
        return self._all(statements.OPEN_TASKS)

    def supply(self, now: datetime, at_work: Collection[str]) -> dict[str, Supply]:
        """By offer, oldest first. `at_work` are the statuses that count as that."""
        rows = self._execute(statements.SUPPLY, now=now, statuses=list(at_work))
        return {offer: Supply(*map(int, counts)) for offer, *counts in rows}

    def listing(self, offer: str) -> dict[str, Any]:
        return dict(self._execute(statements.LISTING, offer=offer).scalar_one())

    def task_for(self, worker: str, offer: str) -> int | None:
        """The first with a free slot that this worker may have. Those still on offer come first."""
        for withdrawn in (False, True):
            wanted = {"offer": offer, "worker": worker, "withdrawn": withdrawn}
            with self._execute(statements.TASKS_FOR_A_WORKER, **wanted) as rows:
                for task_id, barred in rows:
                    if worker not in barred:
                        return int(task_id)
        return None

    def excluded_from_every_task(self, now: datetime) -> set[str] | None:
        """Those who may have none of the free slots that are on offer. None if there are no such slots."""
        everywhere = None
        with self._execute(statements.EXCLUDED_WITH_ROOM, now=now) as rows:
            for excluded in _by_task(rows):
                everywhere = excluded if everywhere is None else everywhere & excluded
                if not everywhere:
                    break
        return everywhere

    def excluded_from_any_task(self, now: datetime) -> set[str]:
        """Of the tasks that are on offer, with a free slot or not."""
        return set().union(*_by_task(self._execute(statements.EXCLUDED, now=now)))

    def last_task_key(self, offer: str) -> str | None:
        query = select(TaskPage.key).where(TaskPage.campaign_id == self.campaign.id, TaskPage.offer == offer)
        return self._session.scalar(query.order_by(TaskPage.id.desc()).limit(1))

    def page(self, task_id: int) -> bytes:
        return bytes(self._execute(statements.PAGE, task=task_id).scalar_one())

    def drop_pages(self, keys: Collection[str]) -> None:
        """Drops the pages of closed tasks, which nobody can be shown."""
        self._session.connection().execute(statements.DROP_PAGES, {"keys": list(keys)})

    # Studies

    def study(self, study_id: int) -> Study:
        return self._session.get_one(Study, study_id)

    def study_known_as(self, external_id: str) -> tuple[int, str] | None:
        """Its id and its offer."""
        found = self._execute(statements.STUDY_KNOWN_AS, known_as=external_id).first()
        return (found.id, found.offer) if found else None

    def studies(self, *, ended_too: bool = False) -> list[Study]:
        return self._all(statements.ALL_STUDIES if ended_too else statements.STUDIES)

    def busy_studies(self, statuses: Collection[str]) -> list[Study]:
        """Those that may recruit, are on their way out, or have a submission unseen or in these statuses."""
        return self._all(statements.BUSY_STUDIES, statuses=list(statuses))

    # Participations

    def participation(self, submission_id: str) -> Participation | None:
        return self._session.get(Participation, (self.campaign.id, submission_id))

    def participations(self, submission_ids: Collection[str] | None = None) -> list[Participation]:
        if submission_ids is None:
            return self._all(statements.PARTICIPATIONS)
        query = statements.THESE_PARTICIPATIONS
        return [each for ids in chunks(submission_ids) for each in self._all(query, ids=ids)]

    def participations_on(self, tasks: Collection[TaskPage]) -> list[Participation]:
        return self._all(statements.PARTICIPATIONS_ON, ids=[task.id for task in tasks]) if tasks else []

    def participations_without_work(self, statuses: Collection[str]) -> list[Participation]:
        return self._all(statements.WITHOUT_WORK, statuses=list(statuses))

    def count_without_work(self, statuses: Collection[str]) -> Counter[str]:
        """By offer."""
        return Counter(self._execute(statements.OFFERS_WITHOUT_WORK, statuses=list(statuses)).scalars())

    def arrival(self, study_id: int, submission_id: str) -> tuple[Study, Participation | None]:
        """The study, and the participation if it is known."""
        wanted = {"own": self.campaign.id, "study": study_id, "submission": submission_id}
        study, participation = self._session.execute(statements.ARRIVAL, wanted).one()
        return study, participation

    def standing(self, submission_id: str) -> Standing | None:
        found = self._execute(statements.STANDING, submission=submission_id).first()
        return Standing(*found) if found else None

    def standing_with(self, ticket: str) -> Standing | None:
        found = self._execute(statements.STANDING_WITH_TICKET, secret=ticket).first()
        return Standing(*found) if found else None

    def standings(self, submission_ids: Collection[str]) -> list[Standing]:
        query = statements.THESE_STANDINGS
        found = [Standing(*row) for ids in chunks(submission_ids) for row in self._execute(query, ids=ids)]
        return sorted(found, key=lambda each: (each.started_at, each.submission_id))

    def standings_in(self, study_id: int, statuses: Collection[str]) -> list[Standing]:
        rows = self._execute(statements.STANDINGS_IN, study=study_id, statuses=list(statuses))
        return [Standing(*row) for row in rows]

    def statuses(self, submission_ids: Collection[str]) -> dict[str, tuple[str, bool]]:
        """The status of each that is known, and whether it has been reported."""
        rows = (row for ids in chunks(submission_ids) for row in self._execute(statements.STATUSES, ids=ids))
        return {submission_id: (status, final) for submission_id, status, final in rows}

    def tally(self, study_id: int) -> Counter[str]:
        """Its participations by status."""
        return Counter(dict(self._execute(statements.TALLY, study=study_id).all()))

    def count_completed(self, study_id: int, statuses: Collection[str]) -> int:
        """How many of the study's completed submissions now have one of these statuses."""
        return int(
            self._execute(statements.COMPLETED_COUNT, study=study_id, statuses=list(statuses)).scalar_one()
        )

    def draft(self, submission_id: str) -> str | None:
        return self._execute(statements.DRAFT, submission=submission_id).scalar()

    def save_answers(self, submission_id: str, answers: str, at: datetime, *, skipped_most: bool) -> None:
        """Stores a participant's answers in place of their draft."""
        wanted = {"submission": submission_id, "sent": answers, "at": at, "careless": skipped_most}
        self._execute(statements.SAVE_ANSWERS, **wanted)

    def unrecorded_amendments(self) -> list[Participation]:
        """The participations whose full answers have come since their draft was reported."""
        return self._all(statements.UNRECORDED_AMENDMENTS)

    def unpaid_in(self, statuses: Collection[str]) -> list[str]:
        """The reported submissions that have one of these statuses, and no verdict in the ledger."""
        return sorted(self._execute(statements.UNPAID_IN_STATUSES, statuses=list(statuses)).scalars())

    def rewards_sent_as_bonuses(self) -> dict[str, str]:
        """The status of each submission whose reward has been, or may have been, paid as a bonus."""
        return dict(self._execute(statements.REWARDS_SENT_AS_BONUSES).all())

    def lapsed_from(self, tasks: Collection[TaskPage]) -> list[Participation]:
        """The participations that held one of these tasks when their time ran out."""
        return self._all(statements.LAPSED_FROM, ids=[task.id for task in tasks]) if tasks else []

    def studies_with_extras(self) -> set[int]:
        """The studies in which someone has had a top-up, or a bonus that a person asked for."""
        return set(self._execute(statements.STUDIES_WITH_EXTRAS).scalars())

    def rejected_here(self, statuses: Collection[str]) -> dict[str, str]:
        """The reasons, by submission, for work that a person rejected and that has one of these statuses."""
        found = self._execute(statements.REJECTED_HERE, statuses=list(statuses))
        return {submission_id: reason or "" for submission_id, reason in found}

    def unrecorded_visits(self) -> list[Participation]:
        """The participations that found no work, and are not yet in the ledger."""
        return self._all(statements.UNRECORDED_VISITS)

    def consents(self, worker: str) -> dict[str, datetime]:
        """When they agreed, by the version of the text."""
        return dict(self._execute(statements.CONSENTS, worker=worker).all())

    def workers(self) -> set[str]:
        query = select(Participation.worker).where(Participation.campaign_id == self.campaign.id)
        return set(self._session.scalars(query))

    # Payments and the blocklist

    def transfers(self, submission_id: str | None = None) -> list[Transfer]:
        query = (
            select(Transfer)
            .where(Transfer.campaign_id == self.campaign.id)
            .order_by(Transfer.key, Transfer.attempt)
        )
        return self._all(query.where(Transfer.submission_id == submission_id) if submission_id else query)

    def kept_out(self) -> set[str]:
        """Workers who are barred, have had their share, or have skipped most of a task not yet judged."""
        return {*self._execute(statements.KEPT_OUT).scalars(), *self.blocklist().barred}

    def is_kept_out(self, worker: str) -> bool:
        found = self._execute(statements.IS_KEPT_OUT, worker=worker).first()
        return found is not None or worker in self.blocklist().barred

    def blocklist(self) -> Blocklist:
        """One that has yet to be made is kept only if it is added."""
        found = self._session.scalar(statements.BLOCKLIST, {"own": self.campaign.id})
        if found is None:
            found = Blocklist(campaign_id=self.campaign.id, barred=[], members=[], perhaps_members=[])
        return found


def _by_task(rows: CursorResult[*tuple[Any, ...]]) -> Iterator[set[str]]:
    """For each task, those who are barred from it or have had it."""
    for _, group in groupby(rows, lambda row: row.id):
        own = list(group)
        yield {*own[0].barred_workers, *(row.worker for row in own if row.worker)}
