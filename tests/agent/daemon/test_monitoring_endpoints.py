import socket
import subprocess
import sys
from contextlib import closing
from types import SimpleNamespace

import httpx
import pytest
from prometheus_client import CONTENT_TYPE_LATEST

from agent.daemon.monitoring import endpoints
from agent.errors import BadInput
from agent.net.serving import listen
from storage.database import Database
from storage.errors import StorageError
from tests.support.world import World


@pytest.fixture
def site(tmp_path):
    daemon = SimpleNamespace(runs={}, is_healthy=lambda: True)
    with (
        closing(Database(str(tmp_path / "test.db"))) as database,
        endpoints.serving("0", daemon, database) as url,
        httpx.Client(base_url=url, trust_env=False) as client,
    ):
        yield SimpleNamespace(daemon=daemon, database=database, client=client)


def get(site, path):
    reply = site.client.get(path)
    return reply.status_code, reply.text


def failing(error):
    def fail(*_, **__):
        raise error

    return fail


def test_the_routes(site, monkeypatch):
    assert site.client.base_url.host == "127.0.0.1"
    assert get(site, "/healthz?a=1") == get(site, "/readyz") == (200, "ok\n")
    assert site.client.get("/metrics").headers["content-type"] == CONTENT_TYPE_LATEST
    for path in ("/", "/docs", "/openapi.json", "/metrics/"):
        assert get(site, path) == (404, "Try /healthz, /readyz or /metrics.\n")
    site.daemon.is_healthy = lambda: False
    assert get(site, "/healthz") == (503, "stuck\n")
    monkeypatch.setattr(Database, "repository", failing(StorageError("secret")))
    assert get(site, "/readyz") == (503, "the database is not answering\n")


@pytest.mark.parametrize(
    ("error", "reply"),
    [
        (StorageError("secret"), (503, "the database is not answering\n")),
        (ZeroDivisionError("secret"), (500, "the metrics could not be collected\n")),
    ],
)
def test_a_failure_to_collect_is_an_error_reply_and_no_more(site, tmp_path, monkeypatch, error, reply):
    world = World(tmp_path, site.database)
    site.daemon.runs[world.id] = SimpleNamespace(name="job", ticks=3, tick_seconds=0.5)
    with monkeypatch.context() as patch:
        patch.setattr(endpoints, "status_of", failing(error))
        assert get(site, "/metrics") == reply
        assert get(site, "/healthz") == get(site, "/readyz") == (200, "ok\n")
        assert world.tick().state == "running"
    assert 'finishthem_ticks_total{campaign="job"} 3.0' in get(site, "/metrics")[1]


@pytest.mark.slow
def test_a_collection_that_hangs_holds_up_neither_health_nor_exit():
    script = """
import socket, threading, types, httpx
from agent.daemon.monitoring import endpoints
began = threading.Event()
endpoints.generate_latest = lambda _: began.set() or threading.Event().wait()
with endpoints.serving("0", types.SimpleNamespace(is_healthy=lambda: True), None) as url:
    scrape = socket.create_connection(("127.0.0.1", httpx.URL(url).port))
    scrape.sendall(b"GET /metrics HTTP/1.0\\r\\n\\r\\n")
    began.wait()
    print(httpx.get(f"{url}/healthz", trust_env=False).text, end="")
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=30)
    assert (done.returncode, done.stdout) == (0, "ok\n")


def test_a_connection_that_asks_nothing_is_closed(site, monkeypatch):
    monkeypatch.setattr(endpoints, "_SILENT_SECONDS", 0.05)
    with socket.create_connection(("127.0.0.1", site.client.base_url.port), timeout=5) as silent:
        assert silent.recv(1) == b""


def test_a_bad_address_is_bad_input():
    with listen(0) as taken:
        for address in ("x", "70000", str(taken.getsockname()[1])):
            with (
                pytest.raises(BadInput, match=r"--monitor: .* Give a"),
                endpoints.serving(address, None, None),
            ):
                pass
