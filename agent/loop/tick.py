"""What the parts of one tick share."""

from contextlib import AbstractContextManager
from dataclasses import dataclass
from datetime import datetime, timedelta

import structlog

from agent.clock import Clock
from agent.loop.setup import Setup
from agent.marketplaces.interface import Marketplace, MarketplaceError, Unavailable, Watched
from storage.books import Books
from storage.database import Database
from storage.tables import Hit

_log = structlog.get_logger()

# Well within the time that another process must wait before it can take over.
_RECHECK = timedelta(seconds=1)
_LONGEST_TICK = timedelta(minutes=30)

MOST_A_TICK = 200
"""Posts, or payments. More wait for the next tick, which then comes at once, so polling is not starved."""


@dataclass
class Tick:
    setup: Setup
    marketplace: Marketplace
    database: Database
    clock: Clock
    owner: str
    now: datetime
    observation_id: int = 0
    failure: MarketplaceError | None = None
    again: bool = False
    """Set when this tick has left work that another could do straight away."""
    _owned_at: datetime | None = None

    def books(self) -> AbstractContextManager[Books]:
        self._owned_at = self.clock.now()
        return self.database.books(self.setup.id, self.owner)

    def require_ownership(self) -> None:
        """Comes before each call that spends, since this process may just have woken from being frozen."""
        now = self.clock.now()
        if self._owned_at is None or abs(now - self._owned_at) >= _RECHECK:
            with self.database.records(self.setup.id) as records:
                records.require_owner(self.owner)
            self._owned_at = now
        # The intents were judged safe to send as of the tick's start.
        if abs(now - self.now) >= _LONGEST_TICK:
            raise Unavailable("A tick was held up for so long that it was begun again.")

    def watched(self, hit: Hit) -> Watched:
        return Watched(
            key=self.setup.key_of(hit),
            id=hit.external_id or "",
            group=hit.external_group or "",
            slots=hit.slots,
            submitted=hit.submitted,
            in_progress=hit.in_progress,
            withdrawn=hit.withdrawn_at is not None,
        )

    def log(self, event: str, level: str = "info", **details: object) -> None:
        at = self.now.isoformat(timespec="seconds")
        getattr(_log, level)(event, campaign=self.setup.settings.name, at=at, **details)

    def alert(self, books: Books, topic: str, message: str) -> None:
        if books.raise_alert(topic, message, self.now):
            self.log("needs_attention", "warning", topic=topic, problem=message)

    def all_clear(self, books: Books, *topics: str) -> None:
        for topic in topics:
            if books.clear_alert(topic, self.now):
                self.log("resolved", topic=topic)
