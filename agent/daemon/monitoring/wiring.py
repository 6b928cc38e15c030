"""Turns on the monitoring that was asked for, and loads no more than that needs."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import structlog

from agent.daemon.advisory import advisory
from agent.daemon.runner import Runner
from storage.database import Database

log = structlog.get_logger()


@contextmanager
def monitored(runner: Runner, database: Database, address: str | None) -> Iterator[None]:
    with ExitStack() as stack:
        if address:
            from agent.daemon.monitoring.endpoints import serving

            log.info("monitoring", url=stack.enter_context(serving(address, runner.daemon, database)))
        if url := os.environ.get("FINISHTHEM_WEBHOOK"):
            from agent.daemon.monitoring.webhook import Webhook

            webhook = Webhook(url, database)

            @advisory("webhook")
            def announce(last_chance: bool = False) -> None:
                webhook.announce(list(runner.campaign_ids), last_chance=last_chance)

            runner.daemon.every(1.0, announce)
            stack.callback(announce, last_chance=True)
        yield
