"""What every part of the adapter needs: the API, the campaign's settings and its desk."""

from contextlib import AbstractContextManager
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property

import structlog

from agent.campaign.marketplaces.prolific import ProlificSettings
from agent.campaign.settings import Settings
from agent.marketplaces.prolific.api import Api
from agent.marketplaces.prolific.rules import place_of
from agent.marketplaces.prolific.schemas import Balance, Project
from storage.database import Database
from storage.prolific.queries import Desk, open_desk

log = structlog.get_logger()


@dataclass
class Account:
    """No call to Prolific is made inside a transaction."""

    api: Api
    settings: Settings
    database: Database

    @property
    def place(self) -> ProlificSettings:
        return place_of(self.settings)

    @property
    def project_id(self) -> str:
        return project_id(self.place)

    @cached_property
    def workspace_id(self) -> str:
        return self.api.call(Project, "GET", f"projects/{self.project_id}/").workspace

    def balance(self) -> Balance:
        return self.api.call(Balance, "GET", f"workspaces/{self.workspace_id}/balance/")

    def now(self) -> datetime:
        return self.api.clock.now()

    def desk(self, *, writing: bool = True) -> AbstractContextManager[Desk]:
        return open_desk(self.database, self.settings.name, writing=writing)

    def alert(self, desk: Desk, topic: str, message: str | None) -> None:
        """None clears it."""
        if desk.set_alert(topic, message, self.now()) and message:
            log.warning("needs_attention", campaign=self.settings.name, topic=topic, problem=message)


def project_id(place: ProlificSettings) -> str:
    """Only a sandbox may be used with none."""
    return place.project or "sandbox"
