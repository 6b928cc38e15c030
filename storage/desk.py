"""Queries on one campaign's units, studies, seats and transfers."""

from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from datetime import datetime
from typing import TypeVar

from sqlalchemy import Select, func, select, update
from sqlalchemy.orm import Session

from storage.books import Books
from storage.database import Database
from storage.desk_tables import Blocklist, Seat, Study, Transfer, Unit
from storage.errors import LostOwnership
from storage.tables import Campaign

Row = TypeVar("Row", Unit, Study, Seat, Transfer, Blocklist)


@contextmanager
def open_desk(database: Database, name: str, *, writing: bool = True) -> Iterator["Desk"]:
    """A transaction on the campaign of this name. One that writes has the campaign to itself."""
    with database.session(writing=writing) as session:
        query = select(Campaign).where(Campaign.name == name)
        campaign = session.scalar(query.with_for_update() if writing else query)
        if campaign is None:
            raise LostOwnership(f"{name} is no longer in the database.")
        yield Desk(session, campaign)


class Desk:
    def __init__(self, session: Session, campaign: Campaign) -> None:
        self._session, self.campaign = session, campaign

    def _own(self, table: type[Row]) -> Select[Row]:
        return select(table).where(table.campaign_id == self.campaign.id)

    def _all(self, query: Select[Row]) -> list[Row]:
        return list(self._session.scalars(query))

    def add(self, row: Row) -> Row:
        row.campaign_id = self.campaign.id
        self._session.add(row)
        self._session.flush()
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
        return self._all(self._own(Unit).where(~Unit.closed).order_by(Unit.id))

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
        query = self._own(Study).order_by(Study.id)
        return self._all(query if ended_too else query.where(~Study.ended))

    # Seats

    def seat(self, submission_id: str) -> Seat | None:
        return self._session.get(Seat, (self.campaign.id, submission_id))

    def seat_with(self, ticket: str) -> Seat | None:
        return self._session.scalar(self._own(Seat).where(Seat.ticket == ticket))

    def seats(self, submission_ids: Collection[str] | None = None) -> list[Seat]:
        query = self._own(Seat).order_by(Seat.started_at, Seat.submission_id)
        return self._all(
            query if submission_ids is None else query.where(Seat.submission_id.in_(submission_ids))
        )

    def seats_on(self, units: Collection[Unit]) -> list[Seat]:
        query = select(Seat).where(Seat.unit_id.in_([unit.id for unit in units]))
        return self._all(query.order_by(Seat.started_at, Seat.submission_id))

    def seats_in(self, study_ids: Collection[int], statuses: Collection[str]) -> list[Seat]:
        query = select(Seat).where(Seat.study_id.in_(study_ids), Seat.status.in_(statuses))
        return self._all(query.order_by(Seat.started_at, Seat.submission_id))

    def tallies(self, study_ids: Collection[int]) -> dict[int, Counter[str]]:
        """Each study's seats by status."""
        query = select(Seat.study_id, Seat.status, func.count()).where(Seat.study_id.in_(study_ids))
        tallies: dict[int, Counter[str]] = {study_id: Counter() for study_id in study_ids}
        for study_id, status, count in self._session.execute(query.group_by(Seat.study_id, Seat.status)):
            tallies[study_id][status] = count
        return tallies

    def seats_without_work(self, statuses: Collection[str]) -> list[Seat]:
        query = self._own(Seat).where(Seat.unit_id.is_(None), Seat.status.in_(statuses))
        return self._all(query.order_by(Seat.started_at, Seat.submission_id))

    # Payments and the blocklist

    def transfers(self, submission_id: str | None = None) -> list[Transfer]:
        query = self._own(Transfer).order_by(Transfer.key, Transfer.attempt)
        return self._all(query.where(Transfer.submission_id == submission_id) if submission_id else query)

    def blocklist(self) -> Blocklist:
        """In a transaction that only reads, one that has yet to be made is not kept."""
        found = self._session.get(Blocklist, self.campaign.id)
        if found is None:
            found = Blocklist(campaign_id=self.campaign.id, barred=[], members=[], perhaps_members=[])
        return found
