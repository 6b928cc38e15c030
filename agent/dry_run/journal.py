"""The calls that changed an emulator, from which it is rebuilt after a restart."""

from datetime import datetime
from typing import Any

from storage.database import Database
from storage.unit_of_work import UnitOfWork


class Journal:
    """Stored by the loop's own transactions. A call that a crash loses was never acted on."""

    def __init__(self, database: Database, campaign_id: int) -> None:
        self._calls: list[dict[str, Any]] = []
        database.before_commit[campaign_id] = self._store

    def record(self, at: datetime, operation: str, parameters: dict[str, Any]) -> None:
        self._calls.append({"at": at, "operation": operation, "parameters": parameters})

    def _store(self, uow: UnitOfWork) -> None:
        if self._calls:
            uow.add_sandbox_calls(self._calls)
            uow.after_commit(self._calls.clear)
