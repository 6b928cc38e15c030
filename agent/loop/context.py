"""What the parts of one tick share."""

from contextlib import AbstractContextManager
from dataclasses import dataclass
from datetime import datetime

import structlog

from agent.clock import Clock
from agent.marketplaces.interface import Marketplace, MarketplaceError, Watched
from agent.state.snapshot import Setup
from storage.database import Database
from storage.tables import Hit
from storage.unit_of_work import Books

_log = structlog.get_logger()

MOST_A_TICK = 200
"""Posts, or payments. More wait for the next tick, which then comes at once, so polling is not starved."""


@dataclass
class Tick:
    setup: Setup
    marketplace: Marketplace
    database: Database
    owner: str
    clock: Clock
    now: datetime
    observation_id: int = 0
    failure: MarketplaceError | None = None
    wound_up: bool = False
    again: bool = False
    """Set when this tick has left work that another could do straight away."""

    @property
    def send_by(self) -> datetime:
        """After this, the tick's orders and bonuses must not be sent.

        A process that was frozen may wake to find that another has taken over. Until this time the other
        uses the same keys, so a late call is only refused as a repeat.
        """
        return self.now + self.setup.rules.longest_lag / 3

    def books(self) -> AbstractContextManager[Books]:
        return self.database.books(self.setup.id, self.owner)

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
