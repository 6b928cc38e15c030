"""Work that only informs: the odds, webhooks and progress displays. None of it may stop a campaign."""

from collections.abc import Iterator
from contextlib import contextmanager

import structlog

from agent.marketplaces.interface import MarketplaceError
from storage.errors import StorageError

log = structlog.get_logger()


@contextmanager
def advisory(task: str, **details: object) -> Iterator[None]:
    try:
        yield
    except (StorageError, MarketplaceError):
        pass  # The loop reports a database or a marketplace that is away.
    except Exception as error:
        log.error("advisory_failed", task=task, **details, exc_info=error)
