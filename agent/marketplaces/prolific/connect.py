"""Connects a campaign to Prolific, or to its emulator, and starts the task server."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

import structlog

from agent.campaign.settings import Settings
from agent.errors import BadInput
from agent.marketplaces.connection import Connection
from agent.marketplaces.interface import MarketplaceError
from agent.marketplaces.prolific.account import Account
from agent.marketplaces.prolific.adapter import Prolific
from agent.marketplaces.prolific.address import AddressWatch, SiteProbe
from agent.marketplaces.prolific.participants import ProlificGateway
from agent.marketplaces.prolific.preflight import api_for, check, currency_problem, missing_setting
from agent.marketplaces.prolific.rules import config_of
from agent.marketplaces.prolific.task_server.app import Hosted
from agent.marketplaces.prolific.task_server.hosting import hosting
from agent.marketplaces.prolific.trial_drafts import remove_leftovers
from agent.net.tunnel import require_ngrok
from storage.database import Database
from storage.errors import LostOwnership, StorageError
from storage.prolific.queries import open_store

__all__ = ["check", "connect"]

log = structlog.get_logger()


def connect(settings: Settings, database: Database) -> Connection:
    config = config_of(settings)
    if problem := missing_setting(settings):
        raise BadInput(f"{settings.name}: {problem}")
    account = Account(api_for(config), settings, database)
    if problem := currency_problem(config, account.balance()):
        raise BadInput(f"{settings.name}: {problem}")
    with suppress(MarketplaceError):
        remove_leftovers(account.api, settings)
    marketplace = Prolific(account)
    if settings.survey:
        return Connection(marketplace, account.api.clock, tries_listings=True)
    if config.tunnel and not _has_been_served(database, settings.name):
        # A campaign that has begun must be able to pay and to stop without its tunnel.
        require_ngrok()

    @contextmanager
    def serving(campaign_id: int) -> Iterator[None]:
        with database.queries(campaign_id) as queries:
            key = queries.campaign.key
        hosted = Hosted(ProlificGateway(account), config.task_url)
        with hosting(config.listen, key, hosted) as site:
            probe = SiteProbe(site, on_url=lambda url: setattr(hosted, "public_url", url))
            marketplace.address = AddressWatch(account, probe)
            try:
                yield
            finally:
                _stop_recruiting(marketplace, settings)

    return Connection(marketplace, account.api.clock, serving, tries_listings=True)


def _has_been_served(database: Database, name: str) -> bool:
    with suppress(LostOwnership), open_store(database, name, writing=False) as store:
        return bool(store.campaign.url)
    return False


def _stop_recruiting(marketplace: Prolific, settings: Settings) -> None:
    """Nobody should be sent to a task server that is down. The next run starts the study again."""
    try:
        with suppress(LostOwnership):
            marketplace.pause_all()
    except (MarketplaceError, StorageError) as error:
        fix = "Run the campaign again, or pause its study on Prolific."
        log.warning("still_recruiting", campaign=settings.name, problem=f"{error} {fix}")
