"""What every part of the adapter needs: the API, the campaign's settings and its store."""

from contextlib import AbstractContextManager
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property

import structlog

from agent.campaign.marketplaces.prolific import ProlificSettings
from agent.campaign.settings import Settings
from agent.marketplaces.prolific.api import Api
from agent.marketplaces.prolific.rules import config_of
from agent.marketplaces.prolific.schemas import Balance, Project
from storage.database import Database
from storage.prolific.queries import ProlificStore, open_store

log = structlog.get_logger()


@dataclass
class Account:
    """No call to Prolific is made inside a transaction."""

    api: Api
    settings: Settings
    database: Database

    @property
    def config(self) -> ProlificSettings:
        return config_of(self.settings)

    @property
    def project_id(self) -> str:
        return project_id(self.config)

    @cached_property
    def workspace_id(self) -> str:
        return self.api.call(Project, "GET", f"projects/{self.project_id}/").workspace

    def balance(self) -> Balance:
        return self.api.call(Balance, "GET", f"workspaces/{self.workspace_id}/balance/")

    def keeps_returned_work(self, store: ProlificStore) -> bool:
        return self.config.keeps_returned_work(by_default=store.campaign.has_first_rules)

    def now(self) -> datetime:
        return self.api.clock.now()

    def store(self, *, writing: bool = True) -> AbstractContextManager[ProlificStore]:
        return open_store(self.database, self.settings.name, writing=writing)

    def alert(self, store: ProlificStore, topic: str, message: str | None) -> None:
        """None clears it."""
        if store.set_alert(topic, message, self.now()) and message:
            log.warning("needs_attention", campaign=self.settings.name, topic=topic, problem=message)


def project_id(config: ProlificSettings) -> str:
    """Only a sandbox may be used with none."""
    return config.project or "sandbox"
