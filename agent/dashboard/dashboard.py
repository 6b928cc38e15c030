"""The pages of one database, which need not exist yet."""

import shlex
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, closing, nullcontext
from datetime import UTC, datetime
from http import HTTPStatus

from agent.dashboard.cache import Caches, TimeBudget
from agent.dashboard.campaign_history import CampaignHistory
from agent.dashboard.overview import Overview, overview_of
from agent.dashboard.pages import campaign_page, render
from agent.errors import FinishThemError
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
    with database.queries(campaign_id) as queries:
        history = CampaignHistory(queries, Caches())
        return campaign_page(history, TimeBudget(_REPORT_SECONDS), datetime.now(UTC), db_option, live=False)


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
        self._memory, self._lock = Caches(), threading.Lock()
        # A wrong address is best refused now, on the command line.
        with self._opened():
            pass

    def index(self, page: int = 1) -> Page:
        return self._answer(lambda database: self._index(database, page))

    def campaign(self, name: str, by: str | None = None) -> Page:
        """`by` is the column of the items that the results are grouped by."""
        return self._answer(lambda database: self._campaign(database, name, by))

    def _opened(self) -> AbstractContextManager[Database | None]:
        """For one page. A connection that was kept would go on showing a file that had been deleted."""
        try:
            return closing(Database(self._address, create=False))
        except NoDatabase:
            return nullcontext()

    def _answer(self, make: Callable[[Database | None], Page]) -> Page:
        # The work is all processor time, so pages lose nothing by taking turns, and they share one memory.
        try:
            with self._lock, self._opened() as database:
                return make(database)
        except (StorageError, FinishThemError) as error:
            return problem(HTTPStatus.SERVICE_UNAVAILABLE, f"The database cannot be read. {error}", live=True)

    def _index(self, database: Database | None, page: int) -> Page:
        overviews: list[Overview] = []
        pages = 1
        if database:
            with database.repository() as repository:
                campaigns = repository.campaigns()
            campaigns.sort(key=lambda campaign: (campaign.state not in ACTIVE, -campaign.id))
            pages = max(1, -(-len(campaigns) // _A_PAGE))
            page, time_budget = min(max(page, 1), pages), TimeBudget(self._seconds)
            for campaign in campaigns[(page - 1) * _A_PAGE : page * _A_PAGE]:
                with database.queries(campaign.id) as queries:
                    # One that never posted anything may just have been replaced, by running its file again.
                    if queries.batches:
                        history = CampaignHistory(queries, self._memory)
                        overviews.append(overview_of(history, time_budget, self._now(), self._db_option))
        values = {"campaigns": overviews, "page": page, "pages": pages, "db_option": self._db_option}
        return HTTPStatus.OK, render("index.html", live=True, **values)

    def _campaign(self, database: Database | None, name: str, by: str | None) -> Page:
        if database and name.isprintable():
            with database.repository() as repository:
                campaign = repository.named(name)
            with database.queries(campaign.id if campaign else 0) as queries:
                if queries.batches:
                    history, time_budget = CampaignHistory(queries, self._memory), TimeBudget(self._seconds)
                    return HTTPStatus.OK, campaign_page(
                        history, time_budget, self._now(), self._db_option, live=True, by=by
                    )
        return problem(HTTPStatus.NOT_FOUND, f"There is no campaign named {name!r} yet.", live=True)


def problem(status: HTTPStatus, message: str, *, live: bool = False) -> Page:
    return status, render("problem.html", live=live, title=status.phrase, message=message)
