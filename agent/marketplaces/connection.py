"""Connects a campaign to its marketplace, and to the clock that marketplace keeps."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Protocol, cast

from agent.campaign.settings import Settings
from agent.clock import Clock
from agent.errors import BadInput
from agent.marketplaces.interface import Listing, Marketplace
from agent.marketplaces.registry import module_of
from storage.database import Database


@dataclass(frozen=True)
class Connection:
    marketplace: Marketplace
    clock: Clock
    serving: Callable[[int], AbstractContextManager[object]] = nullcontext
    """Given the campaign's id, and held for as long as this process runs it."""
    has_funds: bool = True
    """Whether there is an account whose balance can run out."""
    tries_listings: bool = False
    """Whether `Connector.check` tries the listings themselves, and so is run before a live start."""


@dataclass(frozen=True)
class Finding:
    """One line of `finishthem check`. Where it is not `ok`, the detail gives the fix."""

    topic: str
    ok: bool
    detail: str


class Connector(Protocol):
    def connect(self, settings: Settings, database: Database) -> Connection:
        """Checks that the marketplace answers, and spends nothing. The campaign may not be stored yet."""

    def check(
        self, settings: Settings, items: int = 0, listings: Sequence[Listing] = ()
    ) -> Iterator[Finding]:
        """Tests all that a run will need, and spends nothing. `items` counts the first kind of work."""


def connector_of(settings: Settings) -> Connector:
    return cast(Connector, module_of(settings, "connect"))


def connect_remote(settings: Settings, database: Database, *, live: bool) -> Connection:
    if settings.marketplace.spends_real_money and not live:
        raise BadInput(
            f'{settings.name}: marketplace.endpoint is "{settings.marketplace.endpoint}", where work costs '
            "real money. Add --live to go ahead, or rehearse with `finishthem run --dry-run`."
        )
    return connector_of(settings).connect(settings, database)
