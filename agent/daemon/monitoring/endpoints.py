"""`/healthz`, `/readyz` and Prometheus's `/metrics`."""

import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from agent.daemon.scheduler import Daemon
from agent.errors import BadInput
from agent.reports.status import status_of
from storage.database import Database
from storage.errors import StorageError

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


@contextmanager
def serving(address: str, daemon: Daemon, database: Database) -> Iterator[str]:
    """`address` is PORT, for loopback, or HOST:PORT. Yields the base URL."""
    found = re.fullmatch(r"(?:([\w.-]+):)?([0-9]{1,5})", address)
    if not found or int(found[2]) > 65535:
        raise BadInput(f"--monitor: {address!r} is not an address. Give a port, like 9464, or HOST:PORT.")
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    registry.register(_Campaigns(daemon, database))

    def answer(path: str) -> tuple[HTTPStatus, bytes]:
        if path == "/healthz":
            return (
                (HTTPStatus.OK, b"ok\n")
                if daemon.is_healthy()
                else (HTTPStatus.SERVICE_UNAVAILABLE, b"stuck\n")
            )
        try:
            if path == "/metrics":
                return HTTPStatus.OK, generate_latest(registry)
            if path == "/readyz":
                with database.repository() as repository:
                    repository.requested_states([0])
                return HTTPStatus.OK, b"ok\n"
        except StorageError:
            return HTTPStatus.SERVICE_UNAVAILABLE, b"the database is not answering\n"
        return HTTPStatus.NOT_FOUND, b"Try /healthz, /readyz or /metrics.\n"

    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            path = self.path.partition("?")[0]
            status, body = answer(path)
            self.send_response(status)
            self.send_header("Content-Type", CONTENT_TYPE_LATEST if path == "/metrics" else "text/plain")
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, format: str, *args: object) -> None:
            """Probes come every few seconds, and would drown the log."""

    host = found[1] or "127.0.0.1"
    try:
        server = ThreadingHTTPServer((host, int(found[2])), Handler)
    except OSError as error:
        raise BadInput(
            f"--monitor: cannot listen on {address} ({error.strerror}). Give another port."
        ) from None
    with server:
        threading.Thread(target=server.serve_forever, args=[0.1], daemon=True).start()
        try:
            yield f"http://{host}:{server.server_port}"
        finally:
            server.shutdown()
