"""Queries on one campaign's units, studies, seats and transfers."""

from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from datetime import datetime
from typing import TypeVar

from sqlalchemy import Select, bindparam, exists, func, select, update
from sqlalchemy.orm import Session

from storage.database import Database
from storage.errors import LostOwnership
from storage.prolific.tables import Blocklist, Seat, Study, Transfer, Unit
from storage.tables import Campaign
from storage.unit_of_work import Books

Row = TypeVar("Row", Unit, Study, Seat, Transfer, Blocklist)

_IDS_A_QUERY = 5000

# Building a statement costs more than running it, so those of every tick are built once.
_CAMPAIGN = select(Campaign).where(Campaign.name == bindparam("name"))
_LOCKED_CAMPAIGN = _CAMPAIGN.with_for_update()
_OPEN_UNITS = select(Unit).where(Unit.campaign_id == bindparam("own"), ~Unit.closed).order_by(Unit.id)
_ALL_STUDIES = select(Study).where(Study.campaign_id == bindparam("own")).order_by(Study.id)
_STUDIES = _ALL_STUDIES.where(~Study.ended)
_SEATS = select(Seat).order_by(Seat.started_at, Seat.submission_id)
_IN_STUDIES, _IN_STATUSES = Seat.study_id.in_(bindparam("ids")), Seat.status.in_(bindparam("statuses"))
_SEATS_ON = _SEATS.where(Seat.unit_id.in_(bindparam("ids")))
_SEATS_IN = _SEATS.where(_IN_STUDIES, _IN_STATUSES)
_WITHOUT_WORK = _SEATS.where(Seat.campaign_id == bindparam("own"), Seat.unit_id.is_(None), _IN_STATUSES)
_IN_STUDY = Seat.study_id == Study.id
_BUSY_STUDIES = _STUDIES.where(
    Study.may_recruit
    | Study.retired
    | exists().where(_IN_STUDY, _IN_STATUSES)
    | (Study.submissions > select(func.count()).where(_IN_STUDY).scalar_subquery())
)
_ON_UNIT = Seat.unit_id == Unit.id
_WITH_ROOM = (
    select(Unit.id, Unit.barred_workers)
    .where(Unit.campaign_id == bindparam("own"), ~Unit.closed, Unit.offer == bindparam("offer"))
    .where(Unit.slots > select(func.count()).where(_ON_UNIT).scalar_subquery())
    .where(~exists().where(_ON_UNIT, Seat.worker == bindparam("worker")))
    .order_by(Unit.withdrawn, Unit.id)
)
_TALLIES = (
    select(Seat.study_id, Seat.status, func.count()).where(_IN_STUDIES).group_by(Seat.study_id, Seat.status)
)


@contextmanager
def open_desk(database: Database, name: str, *, writing: bool = True) -> Iterator["Desk"]:
    """A transaction on the campaign of this name. One that writes has the campaign to itself."""
    with database.session(writing=writing) as session:
        campaign = session.scalar(_LOCKED_CAMPAIGN if writing else _CAMPAIGN, {"name": name})
        if campaign is None:
            raise LostOwnership(f"{name} is no longer in the database.")
        yield Desk(session, campaign)


class Desk:
    def __init__(self, session: Session, campaign: Campaign) -> None:
        self._session, self.campaign = session, campaign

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

    def remove(self, row: Unit | Transfer) -> None:
        self._session.delete(row)

    def set_alert(self, topic: str, message: str | None, at: datetime) -> bool:
        """None clears it. Returns whether that is news."""
        books = Books(self._session, self.campaign.id)
        return books.raise_alert(topic, message, at) if message else books.clear_alert(topic, at)

    # Units

    def units(self, keys: Collection[str]) -> list[Unit]:
        return self._all(self._own(Unit).where(Unit.key.in_(keys)).order_by(Unit.id))

    def open_units(self) -> list[Unit]:
        return self._all(_OPEN_UNITS)

    def unit_for(self, worker: str, offer: str) -> int | None:
        """The first with a free slot that this worker may have. Those still on offer come first."""
        with self._session.execute(
            _WITH_ROOM, {"own": self.campaign.id, "offer": offer, "worker": worker}
        ) as rows:
            return next((unit_id for unit_id, barred in rows if worker not in barred), None)

    def page(self, unit_id: int) -> bytes:
        return self._session.scalars(select(Unit.page).where(Unit.id == unit_id)).one()

    def drop_pages(self, keys: Collection[str]) -> None:
        """Of closed units, which nobody can be shown."""
        self._session.execute(update(Unit).where(Unit.key.in_(keys), Unit.closed).values(page=b""))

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

    # Seats

    def seat(self, submission_id: str) -> Seat | None:
        return self._session.get(Seat, (self.campaign.id, submission_id))

    def seat_with(self, ticket: str) -> Seat | None:
        return self._session.scalar(self._own(Seat).where(Seat.ticket == ticket))

    def seats(self, submission_ids: Collection[str] | None = None) -> list[Seat]:
        query = _SEATS.where(Seat.campaign_id == self.campaign.id)
        if submission_ids is None:
            return self._all(query)
        ids = list(submission_ids)
        chunks = (ids[start : start + _IDS_A_QUERY] for start in range(0, len(ids), _IDS_A_QUERY))
        return [seat for chunk in chunks for seat in self._all(query.where(Seat.submission_id.in_(chunk)))]

    def seats_on(self, units: Collection[Unit]) -> list[Seat]:
        return self._all(_SEATS_ON, ids=[unit.id for unit in units]) if units else []

    def seats_in(self, study_ids: Collection[int], statuses: Collection[str]) -> list[Seat]:
        return self._all(_SEATS_IN, ids=list(study_ids), statuses=list(statuses))

    def tallies(self, study_ids: Collection[int]) -> dict[int, Counter[str]]:
        """Each study's seats by status."""
        tallies: dict[int, Counter[str]] = {study_id: Counter() for study_id in study_ids}
        for study_id, status, count in self._session.execute(_TALLIES, {"ids": list(study_ids)}):
            tallies[study_id][status] = count
        return tallies

    def seats_without_work(self, statuses: Collection[str]) -> list[Seat]:
        return self._all(_WITHOUT_WORK, statuses=list(statuses))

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
