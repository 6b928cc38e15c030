"""Finds a campaign's emulator: the module here that is named for its marketplace's `kind`."""

from importlib import import_module

from agent.campaign.settings import Settings
from agent.marketplaces.connection import Connection
from storage.database import Database


def connect_emulator(settings: Settings, database: Database, campaign_id: int, speed: float) -> Connection:
    """It runs in this process, with a crowd that behaves as the campaign forecasts."""
    module = import_module(f"agent.dry_run.{settings.marketplace.kind}")
    connection: Connection = module.connect(database, campaign_id, speed)
    return connection
