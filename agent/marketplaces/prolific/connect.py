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
from agent.marketplaces.prolific.participants import ProlificGateway
from agent.marketplaces.prolific.preflight import api_for, check, currency_problem, missing_setting
from agent.marketplaces.prolific.rules import config_of
from agent.marketplaces.prolific.task_server.app import Hosted
from agent.marketplaces.prolific.task_server.hosting import hosting
from storage.database import Database
from storage.errors import LostOwnership, StorageError

__all__ = ["check", "connect"]

log = structlog.get_logger()


def connect(settings: Settings, database: Database) -> Connection:
    config = config_of(settings)
    if problem := missing_setting(settings):
        raise BadInput(f"{settings.name}: {problem}")
    account = Account(api_for(config), settings, database)
    if problem := currency_problem(config, account.balance()):
        raise BadInput(f"{settings.name}: {problem}")
    marketplace = Prolific(account)
    if settings.survey:
        return Connection(marketplace, account.api.clock)

    @contextmanager
    def serving(campaign_id: int) -> Iterator[None]:
        with database.queries(campaign_id) as queries:
            key = queries.campaign.key
        with hosting(config.listen, key, Hosted(ProlificGateway(account), config.task_url)):
            try:
                yield
            finally:
                _stop_recruiting(marketplace, settings)

    return Connection(marketplace, account.api.clock, serving)


def _stop_recruiting(marketplace: Prolific, settings: Settings) -> None:
    """Nobody should be sent to a task server that is down. The next run starts the study again."""
    try:
        with suppress(LostOwnership):
            marketplace.pause_all()
    except (MarketplaceError, StorageError) as error:
        fix = "Run the campaign again, or pause its study on Prolific."
        log.warning("still_recruiting", campaign=settings.name, problem=f"{error} {fix}")
