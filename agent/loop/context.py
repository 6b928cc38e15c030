"""What the parts of one tick share."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from datetime import datetime

import structlog

from agent.clock import Clock
from agent.marketplaces.interface import MAX_ORDERS, KnownHit, Marketplace, MarketplaceError, Overdue
from agent.state.snapshot import CampaignSnapshot
from storage.database import Database
from storage.queries.campaign import HitProgress
from storage.tables import Hit
from storage.unit_of_work import UnitOfWork

_log = structlog.get_logger()

MAX_FAILURES = 2
"""The failures of one kind of call that a tick bears. One may be that HIT's fault; more suggest an outage."""
MAX_CALLS_PER_TICK = MAX_ORDERS
"""The most posts, or payments, in a tick. The rest go in the next, which comes at once after a poll."""


@dataclass
class Tick:
    snapshot: CampaignSnapshot
    marketplace: Marketplace
    database: Database
    owner: str
    clock: Clock
    now: datetime
    safeguards: bool = True
    """False in a replay of a tick from before pay had bounds, and skipping any effect."""
    observation_id: int = 0
    failure: MarketplaceError | None = None
    """The tick's first failed call."""
    wound_up: bool = False
    again: bool = False
    """Set when this tick has left work that another could do straight away."""

    @property
    def send_by(self) -> datetime:
        """After this, the tick's orders and bonuses must not be sent.

        A process that was frozen may wake to find that another has taken over. Until this time the other
        uses the same keys, so a late call is only refused as a repeat.
        """
        return self.now + self.snapshot.rules.max_listing_delay / 3

    @contextmanager
    def attempt(self) -> Iterator[None]:
        """One kind of call. Its failure is noted, and holds up no other kind."""
        try:
            yield
        except Overdue:
            self.again = True
        except MarketplaceError as error:
            self.failure = self.failure or error

    def transaction(self) -> AbstractContextManager[UnitOfWork]:
        return self.database.transaction(self.snapshot.id, self.owner)

    def known_hit(self, hit: Hit | HitProgress) -> KnownHit:
        return KnownHit(
            key=self.snapshot.key_of(hit),
            id=hit.external_id or "",
            group=hit.external_group or "",
            slots=hit.slots,
            submitted=hit.submitted,
            in_progress=hit.in_progress,
            withdrawn=hit.withdrawn_at is not None,
        )

    def command(self, verb: str, options: str = "") -> str:
        """A command that can move this campaign's money, quoted for a message."""
        settings = self.snapshot.settings
        words = [
            "finishthem",
            verb,
            settings.name,
            options,
            "--live" * settings.marketplace.spends_real_money,
        ]
        return f"`{' '.join(filter(None, words))}`"

    def log(self, event: str, level: str = "info", **details: object) -> None:
        at = self.now.isoformat(timespec="seconds")
        getattr(_log, level)(event, campaign=self.snapshot.settings.name, at=at, **details)

    def alert(self, uow: UnitOfWork, topic: str, message: str) -> None:
        if uow.raise_alert(topic, message, self.now):
            self.log("needs_attention", "warning", topic=topic, problem=message)

    def all_clear(self, uow: UnitOfWork, *topics: str) -> None:
        for topic in topics:
            if uow.clear_alert(topic, self.now):
                self.log("resolved", topic=topic)
