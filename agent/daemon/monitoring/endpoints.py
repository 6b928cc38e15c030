"""`/healthz`, `/readyz` and Prometheus's `/metrics`."""

import asyncio
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from http import HTTPStatus

import structlog
from fastapi import FastAPI, Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from uvicorn.protocols.http.h11_impl import H11Protocol

from agent.daemon.scheduler import Daemon
from agent.errors import BadInput
from agent.net.serving import LOOPBACK, ListenError, Server
from agent.reports.status import status_of
from storage.database import Database
from storage.errors import StorageError

log = structlog.get_logger()

_SILENT_SECONDS = 10
_GAUGES = {
    "items": "Items in the campaign.",
    "items_done": "Items that have all their answers.",
    "hits_on_offer": "Slots that a worker could accept now.",
    "hits_in_progress": "Slots that workers have accepted.",
    "spent_cents": "Paid so far, fees included.",
    "owed_cents": "Owed for submitted work, fees included.",
    "committed_cents": "The most that work done and on offer can cost.",
    "max_spend_cents": "The cap.",
}


class _Campaigns(Collector):
    """Those that this daemon owns, so that a sum over daemons counts each once."""

    def __init__(self, daemon: Daemon, database: Database) -> None:
        self._daemon, self._database = daemon, database

    def collect(self) -> Iterator[Metric]:
        def gauge(name: str, text: str, *labels: str) -> GaugeMetricFamily:
            return GaugeMetricFamily(f"finishthem_{name}", text, labels=["campaign", *labels])

        gauges = {key: gauge(key, text) for key, text in _GAUGES.items()}
        state = gauge("state", "1 for the campaign's state.", "state")
        alerts = gauge("alert", "1 for each alert that stands.", "topic")
        observed = gauge("observed_timestamp_seconds", "When the loop last looked at the marketplace.")
        ticks = CounterMetricFamily("finishthem_ticks", "Ticks run by this process.", labels=["campaign"])
        seconds = CounterMetricFamily(
            "finishthem_tick_seconds", "Time spent in those ticks.", labels=["campaign"]
        )
        for campaign_id, run in dict(self._daemon.runs).items():
            with self._database.queries(campaign_id) as queries:
                status, topics, seen = (
                    status_of(queries, odds=False),
                    list(queries.alerts),
                    queries.campaign.observed_at,
                )
            for key, family in gauges.items():
                family.add_metric([run.name], status[key])
            state.add_metric([run.name, status["state"]], 1)
            for topic in topics:
                alerts.add_metric([run.name, topic], 1)
            observed.add_metric([run.name], seen.timestamp() if seen else 0)
            ticks.add_metric([run.name], run.ticks)
            seconds.add_metric([run.name], run.tick_seconds)
        yield from (*gauges.values(), state, alerts, observed, ticks, seconds)


def make_app(daemon: Daemon, database: Database) -> FastAPI:
    app = FastAPI(openapi_url=None, redirect_slashes=False)
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    registry.register(_Campaigns(daemon, database))

    # It takes no thread, so it answers even when they all wait on the database.
    @app.get("/healthz")
    async def health() -> Response:
        if daemon.is_healthy():
            return PlainTextResponse("ok\n")
        return PlainTextResponse("stuck\n", HTTPStatus.SERVICE_UNAVAILABLE)

    @app.get("/readyz")
    def readiness() -> Response:
        with database.repository() as repository:
            repository.requested_states([0])
        return PlainTextResponse("ok\n")

    @app.get("/metrics")
    def metrics() -> Response:
        try:
            return Response(generate_latest(registry), media_type=CONTENT_TYPE_LATEST)
        except StorageError:
            raise
        except Exception:
            log.exception("metrics_failed")
            return PlainTextResponse("the metrics could not be collected\n", HTTPStatus.INTERNAL_SERVER_ERROR)

    @app.exception_handler(StorageError)
    async def no_database(request: Request, error: Exception) -> Response:
        return PlainTextResponse("the database is not answering\n", HTTPStatus.SERVICE_UNAVAILABLE)

    @app.exception_handler(HTTPStatus.NOT_FOUND)
    async def missing(request: Request, error: Exception) -> Response:
        return PlainTextResponse("Try /healthz, /readyz or /metrics.\n", HTTPStatus.NOT_FOUND)

    return app


class _ImpatientProtocol(H11Protocol):
    """uvicorn waits for ever for a first request, and each connection holds one of the daemon's files."""

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self.loop.call_later(_SILENT_SECONDS, lambda: None if self.cycle else transport.close())


@contextmanager
def serving(address: str, daemon: Daemon, database: Database) -> Iterator[str]:
    """`address` is PORT, for loopback, or HOST:PORT. Yields the base URL."""
    found = re.fullmatch(r"(?:([\w.-]+):)?([0-9]{1,5})", address)
    if not found or int(found[2]) > 65535:
        raise BadInput(f"--monitor: {address!r} is not an address. Give a port, like 9464, or HOST:PORT.")
    server = Server(make_app(daemon, database), http=_ImpatientProtocol)
    with ExitStack() as stack:
        try:
            url = stack.enter_context(server.in_thread(int(found[2]), found[1] or LOOPBACK))
        except ListenError as error:
            raise BadInput(
                f"--monitor: cannot listen on {address} ({error.reason}). Give another port."
            ) from None
        yield url
