"""What the daemon costs as it grows, on the emulator.

    python -m benchmarks.daemon [ticks] [calls] [many] [month]

Exits 1 if a target is missed. Memory is read from /proc, so it needs Linux.
"""

import gc
import logging
import re
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import boto3

from agent.campaign.marketplaces.mturk import HOSTS
from agent.logs import configure_logs
from agent.loop.loop import Loop
from agent.marketplaces.mturk.adapter import MTurk
from agent.marketplaces.mturk.api import Api
from agent.marketplaces.mturk.notifications import Inbox
from agent.sandbox.mturk.crowd import Habits
from benchmarks.markdown import table
from storage.database import Database
from tests.support.commands import sandbox, started
from tests.support.files import write_campaign
from tests.support.mturk_moto import mock_aws_with_mturk
from tests.support.world import World

Row = tuple[str, str, str, bool]
STEADY = {"reward": "0.40", "policy": "fixed"}
# With a penalty, a plan is made even for a batch that cannot be finished.
OPEN_ENDED = {"confidence": None, "penalty": "5.00", "interval": "20m"}
ROOMY = {"max_spend": "100000.00"}


@contextmanager
def world_on_disk(**options: Any) -> Iterator[World]:
    with tempfile.TemporaryDirectory() as folder, closing(Database(f"{folder}/bench.db")) as database:
        world = World(Path(folder), database, habits=Habits(), **options)
        world.auditing = False
        yield world


def ticks() -> Iterator[Row]:
    """The same crowd and price, so the same work is on the market. The two take turns, tick by tick."""
    options = {"pricing": STEADY, "goal": OPEN_ENDED, "limits": ROOMY, "market": {"arrivals": 10_000}}
    with world_on_disk(items=10_000, **options) as small, world_on_disk(items=100_000, **options) as large:
        seconds, count = [0.0, 0.0], 90
        for _ in range(count):
            for n, world in enumerate((small, large)):
                began = time.process_time()
                next_at = world.tick().next_at
                seconds[n] += time.process_time() - began
                world.clock.head_for(next_at)
        calls = [len(world.sent) / count for world in (small, large)]
    times = [1000 * each / count for each in seconds]
    for label, (low, high) in (("CPU ms", times), ("calls", calls)):
        result = f"{high:.1f} against {low:.1f} {label}: {high / low:.2f} ×"
        yield "A tick at 100,000 items, against 10,000", result, "2 ×", high <= 2 * low


def calls() -> Iterator[Row]:
    for notified in (False, True):
        hits = 600
        goal = {"deadline": "24h", "interval": "20m"}
        with world_on_disk(items=hits, pricing=STEADY, goal=goal, market={"arrivals": 20_000}) as world:
            to_the_queue = _run_under_moto(world, notified=notified)
            assert world.audit()["state"] == "finished"
            each = world.emulator.calls.total() / hits
        if notified:
            result = f"{each:.2f}, and {to_the_queue / hits:.2f} to SQS"
            yield "MTurk calls a finished HIT, with notifications", result, "5; the least is 3", each <= 5
        else:
            yield "MTurk calls a finished HIT, polling", f"{each:.2f}", "", True


def _run_under_moto(world: World, *, notified: bool) -> int:
    """Returns the daemon's calls to SQS."""
    sent: Counter[str] = Counter()
    with mock_aws_with_mturk(world.emulator):
        theirs, ours = (boto3.client("sqs", region_name="us-east-1") for _ in range(2))
        ours.meta.events.register("before-call.sqs", lambda model, **_: sent.update([model.name]))
        queue = theirs.create_queue(QueueName="events")["QueueUrl"]
        world.emulator.notify = lambda to, body: theirs.send_message(QueueUrl=to, MessageBody=body)
        client = boto3.client("mturk", region_name="us-east-1", endpoint_url=HOSTS["sandbox"])
        marketplace = MTurk(Api(client, world.clock), inbox=Inbox(ours, queue) if notified else None)
        loop = Loop(world.id, marketplace, world.database, world.clock)
        while (result := loop.tick()).next_at:
            world.clock.head_for(result.next_at)
            world.emulator.catch_up()
    return sent.total()


def _megabytes(pid: int, field: str) -> float:
    found = re.search(rf"{field}:\s*(\d+) kB", Path(f"/proc/{pid}/status").read_text())
    assert found
    return int(found[1]) / 1024


def _statuses(folder: str) -> list[tuple[int, int]]:
    """Each campaign's answers and decisions so far."""
    with closing(Database(f"{folder}/finishthem.db")) as database:
        with database.repository() as repository:
            ids = [campaign.id for campaign in repository.campaigns()]
        found = []
        for campaign_id in ids:
            with database.queries(campaign_id) as queries:
                found.append((queries.batches[0].answers_done, len(queries.decisions(queries.batches[0].id))))
    return found


def many() -> Iterator[Row]:
    """The default policy at the paper's size, in a real daemon, until each has decided three times."""
    with tempfile.TemporaryDirectory() as folder, sandbox("--speed", 10, "--balance", "100000") as url:
        files = [
            write_campaign(
                Path(folder),
                file=f"{n}.toml",
                name=f"job{n}",
                items=200,
                goal={"deadline": "24h", "interval": "20m", "confidence": None, "penalty": "5.00"},
                pricing={"reward": {"min": "0.01", "max": "1.00"}, "policy": "adaptive"},
                market={"arrivals": 5100 + n, "doubt": "usual"},
                marketplace={"endpoint": url, "poll": "10m"},
            )
            for n in range(100)
        ]
        with started("run", *files, log=Path(folder, "log"), cwd=folder) as daemon:
            while len(seen := _statuses(folder)) < 100 or min(decisions for _, decisions in seen) < 3:
                assert daemon.poll() is None, Path(folder, "log").read_text()[-2000:]
                time.sleep(20)
            peak = _megabytes(daemon.pid, "VmHWM")
    yield (
        "One daemon, planning and running 100 adaptive campaigns",
        f"{peak:.0f} MB at its peak",
        "500 MB",
        peak < 500,
    )


def month() -> Iterator[Row]:
    """The emulator keeps every HIT, so it has a process of its own."""
    with tempfile.TemporaryDirectory() as folder, sandbox("--speed", 3600) as url:
        file = write_campaign(
            Path(folder),
            items=3000,
            goal={"deadline": "31d", "interval": "4h", "confidence": 0.99},
            pricing={"reward": {"min": "0.02", "max": "0.80", "step": "0.02"}, "policy": "adaptive"},
            market={"arrivals": 5100, "doubt": "usual"},
            marketplace={"endpoint": url, "poll": "1h"},
        )
        with started("run", file, log=Path(folder, "log"), cwd=folder) as daemon:
            samples = {}
            while daemon.poll() is None and len(samples) < 31:
                # An hour passes each second.
                if "planned" in Path(folder, "log").read_text():
                    samples[len(samples)] = _megabytes(daemon.pid, "VmRSS")
                    time.sleep(23)
                time.sleep(1)
        [(answers, _)] = _statuses(folder)
    first, last = (
        max(samples[day] for day in range(2, 6)),
        max(samples[day] for day in range(max(samples) - 3, len(samples))),
    )
    result = (
        f"{first:.0f} MB on days 2 to 5, {last:.0f} MB in the last four of {max(samples)}; {answers:,} "
        "answers"
    )
    yield (
        "Memory over a simulated month",
        result,
        "flat, within 5%",
        last <= 1.05 * first and max(samples) >= 28,
    )


def main(names: list[str]) -> bool:
    configure_logs(logging.CRITICAL)
    gc.set_threshold(20_000)
    parts = {part.__name__: part for part in (ticks, calls, many, month)}
    rows = [row for name in names or parts for row in parts[name]()]
    print(
        table(
            ["What", "Measured", "Target", "Met"],
            [(*row[:3], row[2] and ("yes" if row[3] else "NO")) for row in rows],
        )
    )
    return all(row[3] for row in rows)


if __name__ == "__main__":
    sys.exit(not main(sys.argv[1:]))
