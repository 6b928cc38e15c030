"""The pages of one database, which need not exist yet."""

import shlex
import threading
from collections.abc import Callable
from datetime import UTC, datetime
from http import HTTPStatus

from agent.web.memory import Allowance, Memory
from agent.web.overview import Overview, overview_of
from agent.web.pages import campaign_page, render
from agent.web.story import Story
from storage.database import Database
from storage.errors import NoDatabase, StorageError
from storage.tables import ACTIVE

Page = tuple[HTTPStatus, str]

_PAGE_SECONDS, _REPORT_SECONDS = 1.0, 30.0
_A_PAGE = 50


def db_option(address: str, default: str) -> str:
    """What a command needs to reach this database. A URL can hold a password, so it is only named."""
    return "" if address == default else " --db URL" if "://" in address else f" --db {shlex.quote(address)}"


def report_page(database: Database, campaign_id: int, db_option: str) -> str:
    with database.records(campaign_id) as records:
        story = Story(records, Memory())
        return campaign_page(story, Allowance(_REPORT_SECONDS), datetime.now(UTC), db_option, live=False)


class Dashboard:
    """`seconds` is how long a page may spend on odds, before it leaves the rest to the next refresh."""

    def __init__(
        self,
        address: str,
        db_option: str = "",
        *,
        now: Callable[[], datetime] = lambda: datetime.now(UTC),
        seconds: float = _PAGE_SECONDS,
    ) -> None:
        self._address, self._db_option, self._now, self._seconds = address, db_option, now, seconds
        self._memory, self._turn = Memory(), threading.Lock()
        self._database: Database | None = None
        # A wrong address is best refused now, on the command line.
        self._open()

    def close(self) -> None:
        if self._database:
            self._database.close()

    def index(self, page: int = 1) -> Page:
        return self._answer(lambda: self._index(page))

    def campaign(self, name: str) -> Page:
        return self._answer(lambda: self._campaign(name))

    def _answer(self, make: Callable[[], Page]) -> Page:
        # The work is all processor time, so pages lose nothing by taking turns, and they share one memory.
        with self._turn:
            try:
                return make()
            except StorageError as error:
                return problem(
                    HTTPStatus.SERVICE_UNAVAILABLE, f"The database is not answering. {error}", live=True
                )

    def _open(self) -> Database | None:
        if self._database is None:
            try:
                self._database = Database(self._address, create=False)
            except NoDatabase:
                return None
        return self._database

    def _index(self, page: int) -> Page:
        overviews: list[Overview] = []
        pages = 1
        if database := self._open():
            with database.catalogue() as catalogue:
                campaigns = catalogue.campaigns()
            campaigns.sort(key=lambda campaign: (campaign.state not in ACTIVE, -campaign.id))
            pages = max(1, -(-len(campaigns) // _A_PAGE))
            page, allowance = min(max(page, 1), pages), Allowance(self._seconds)
            for campaign in campaigns[(page - 1) * _A_PAGE : page * _A_PAGE]:
                with database.records(campaign.id) as records:
                    # One that never posted anything may just have been replaced, by running its file again.
                    if records.batches:
                        story = Story(records, self._memory)
                        overviews.append(overview_of(story, allowance, self._now(), self._db_option))
        values = {"campaigns": overviews, "page": page, "pages": pages, "db_option": self._db_option}
        return HTTPStatus.OK, render("index.html", live=True, **values)

    def _campaign(self, name: str) -> Page:
        if (database := self._open()) and name.isprintable():
            with database.catalogue() as catalogue:
                campaign = catalogue.named(name)
            if campaign:
                with database.records(campaign.id) as records:
                    if records.batches:
                        story, allowance = Story(records, self._memory), Allowance(self._seconds)
                        page = campaign_page(story, allowance, self._now(), self._db_option, live=True)
                        return HTTPStatus.OK, page
        return problem(HTTPStatus.NOT_FOUND, f"There is no campaign named {name!r} yet.", live=True)


def problem(status: HTTPStatus, message: str, *, live: bool = False) -> Page:
    return status, render("problem.html", live=live, title=status.phrase, message=message)
