"""Real daemon processes and real signals, against the emulator over HTTP."""

import csv
import io
import json
import os
import signal
import threading
import time
from contextlib import ExitStack, closing, suppress
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from random import Random

import pytest

from agent.clock import FastClock
from agent.sandbox.mturk.crowd import Crowd, Habits
from agent.sandbox.mturk.emulator import Emulator
from agent.sandbox.mturk.server import serving
from policies.market import Arrivals, LogitTake, Market
from storage.database import Database
from storage.errors import StorageError
from tests.support import audit
from tests.support.commands import books, eventually, fetch, sandbox, started
from tests.support.files import write_campaign

pytestmark = pytest.mark.slow

SECTIONS = {
    "goal": {"deadline": "30h", "interval": "20m", "if_missed": "continue"},
    "pricing": {"reward": "0.40", "bonus": "0.05"},
    "market": {"arrivals": 5100},
}


class Tripwire:
    """An emulator that runs `action` once, just after the next call of some kind and before its reply."""

    def __init__(self, speed):
        self.emulator = Emulator(FastClock(datetime.now(UTC), time.time(), speed))
        self.clock, self.armed = self.emulator.clock, {}

    def __getattr__(self, name):
        return getattr(self.emulator, name)

    def call(self, operation, params):
        reply = self.emulator.call(operation, params)
        if action := self.armed.pop(operation, None):
            action()
        return reply

    def after_next(self, operation, action):
        done = threading.Event()
        self.armed[operation] = lambda: (action(), done.set())
        return done

    def let_workers_in(self):
        Crowd(self.emulator, Market(Arrivals((5100,)), LogitTake(15, -0.39, 2000)), seed=0, habits=Habits())


@pytest.fixture
def market():
    tripwire = Tripwire(speed=600)
    with serving(tripwire) as tripwire.url:
        yield tripwire


def campaign(folder, url, **more):
    return write_campaign(folder, **SECTIONS | {"marketplace": {"endpoint": url}} | more)


def check(cli, market, *flags):
    status = cli("status", "job", "--json", *flags).json
    audit.check_no_excess(market.emulator, 1)
    rows = list(csv.DictReader(io.StringIO(cli("export", "job", *flags).out, newline="")))
    audit.check_settled(market.emulator, rows, status["spent_cents"])
    return status


def states(address):
    with (
        suppress(StorageError),
        closing(Database(address, create=False)) as database,
        database.repository() as repository,
    ):
        return {each.name: each.state for each in repository.campaigns()}
    return {}


def events(log, name):
    lines = [
        json.loads(line)
        for line in log.read_text().splitlines(keepends=True)
        if line.startswith('{"') and line.endswith("\n")
    ]
    return [line for line in lines if line["event"] == name]


def test_a_daemon_killed_again_and_again_buys_and_pays_each_item_once(cli, tmp_path):
    luck = Random(0)
    with sandbox("--speed", 600) as url:
        file = campaign(tmp_path, url, items=120)
        for round_, known_hit in enumerate(["CreateHITWithHITType", "ApproveAssignment", "SendBonus"] * 2):
            goal = books(url)["calls"].get(known_hit, 0) + luck.randint(1, 3)
            # After the first start, a restart needs no arguments.
            with started("run", *[file][: round_ == 0], log=tmp_path / "log") as daemon:
                eventually(lambda: books(url)["calls"].get(known_hit, 0) >= goal or daemon.poll() is not None)  # noqa: B023
                daemon.send_signal(signal.SIGKILL)
        with started("run", log=tmp_path / "log") as daemon:
            assert daemon.wait(120) == 0
        charged = books(url)
    assert (charged["submissions"], charged["charged_cents"], charged["held_cents"]) == (120, 120 * 54, 0)
    assert cli("status", "job", "--json").json["spent_cents"] == 120 * 54
    assert [row["Answer.id"] for row in csv.DictReader(io.StringIO(cli("export", "job").out))] == [
        str(n) for n in range(1, 121)
    ]


def test_sigterm_finishes_the_step_in_hand(cli, tmp_path, market):
    with started("run", campaign(tmp_path, market.url, items=15), log=tmp_path / "log") as daemon:
        market.after_next("CreateHITWithHITType", daemon.terminate)
        assert daemon.wait(60) == 1
    with closing(Database("finishthem.db")) as database, database.queries(1) as queries:
        assert [hit.state for hit in queries.hits()] == ["posted"] * 15
    assert "Run again" in (tmp_path / "log").read_text()


def test_commands_work_while_the_daemon_runs(cli, tmp_path, market):
    file, log = campaign(tmp_path, market.url, items=300), tmp_path / "log"
    with started("run", file, log=log) as daemon:
        eventually(market.open_hits)
        second = cli("run", file)
        assert second.code == 1 and "another process is running job" in second.err
        assert 0.9 < cli("status", "job", "--json").json["on_time_probability"] <= 1

        assert cli("pause", "job", "--json").json["state"] == "paused"
        assert not market.open_hits()
        campaign(tmp_path, market.url, items=300, pricing={"reward": "0.50"})
        assert "finishthem apply" in eventually(lambda: events(log, "edited"))[0]["problem"]
        assert "pricing.reward" in cli("apply", file).out
        assert cli("resume", "job").code == 0
        market.let_workers_in()
        eventually(lambda: market.charges)

        assert cli("stop", "job", "--json").json["state"] == "stopped"
        assert daemon.wait(60) == 1
    assert 0 < check(cli, market)["items_done"] < 300
    assert {charge.amount_cents for charge in market.charges} == {50}


def test_stop_settles_by_itself_when_the_daemon_is_dead(cli, tmp_path, market):
    market.let_workers_in()
    with started("run", campaign(tmp_path, market.url, items=300), log=tmp_path / "log"):
        eventually(lambda: market.charges)
    assert cli("stop", "job").code == 0
    assert check(cli, market)["state"] == "stopped"


def test_daemons_on_postgres_take_over_from_the_frozen_and_the_dead(cli, tmp_path, market, postgres_url):
    flags, logs = ("--db", postgres_url), [tmp_path / f"log{n}" for n in range(3)]
    assert cli("apply", campaign(tmp_path, market.url, items=150), *flags).code == 0
    with ExitStack() as stack:
        daemons = [
            stack.enter_context(started("run", "--forever", "--lease", 3, *flags, log=log)) for log in logs
        ]

        def owner(*past):
            return eventually(
                lambda: [n for n, log in enumerate(logs) if n not in past and events(log, "adopted")]
            )[0]

        first = owner()
        frozen = market.after_next("SendBonus", lambda: daemons[first].send_signal(signal.SIGSTOP))
        market.let_workers_in()
        assert frozen.wait(60)
        second = owner(first)
        killed = market.after_next("CreateHITWithHITType", daemons[second].kill)
        daemons[first].send_signal(signal.SIGCONT)
        eventually(lambda: events(logs[first], "taken_over"))
        assert killed.wait(60)
        eventually(lambda: states(postgres_url) == {"job": "finished"})
    assert check(cli, market, *flags)["spent_cents"] == 150 * 54


def test_a_forever_daemon_takes_new_campaigns_and_one_that_hangs_delays_no_other(cli, tmp_path, market):
    told, release = [], threading.Event()

    class Hook(BaseHTTPRequestHandler):
        def do_POST(self):
            told.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(204)
            self.end_headers()

    with ThreadingHTTPServer(("127.0.0.1", 0), Hook) as hook, ExitStack() as stack:
        threading.Thread(target=hook.serve_forever, daemon=True).start()
        stack.callback(hook.shutdown)
        log, environment = (
            tmp_path / "log",
            os.environ | {"FINISHTHEM_WEBHOOK": f"http://127.0.0.1:{hook.server_port}/s3cret"},
        )
        daemon = stack.enter_context(started("run", "--forever", "--monitor", 0, log=log, env=environment))
        stack.callback(release.set)
        url = eventually(lambda: events(log, "monitoring"))[0]["url"]
        assert (
            url.startswith("http://127.0.0.1:")
            and fetch(f"{url}/healthz") == fetch(f"{url}/readyz") == "ok\n"
        )

        market.deposit(200 - market.balance_cents)
        hanging = threading.Event()
        market.after_next("CreateHITType", lambda: (hanging.set(), release.wait(100)))
        cli("apply", campaign(tmp_path, market.url, name="slow"))
        assert hanging.wait(60)
        cli("apply", write_campaign(tmp_path, name="quick", items=3))
        eventually(lambda: states("finishthem.db") == {"slow": "running", "quick": "finished"})
        release.set()

        eventually(
            lambda: (
                {("quick", "finished"), ("slow", "funds_low")}
                <= {(each["campaign"], each["event"]) for each in told}
            )
        )
        metrics = fetch(f"{url}/metrics")
        assert 'finishthem_hits_on_offer{campaign="slow"} 4.0' in metrics
        assert 'finishthem_alert{campaign="slow",topic="funds"} 1.0' in metrics
        daemon.terminate()
        assert daemon.wait(60) == 0
    assert "s3cret" not in log.read_text()
    assert len({each["id"] for each in told}) == len(told)
