"""The task server under load: python -m benchmarks.task_server cost [COMMIT] | rush [PEOPLE]

Each person arrives, loads a page of 20 images of 300 kB, saves a draft twice for each, and submits. The
server has a process of its own, and the people and the Prolific emulator share this one.

`cost` gives requests for each CPU second of the server, here and at an earlier commit, taking turns in one
run with the same packages. It exits with 1 under three times the earlier figure. `rush` has people arrive
over a minute and take four seconds an item, which needs an idle machine. It exits with 1 if any reply is a
503 or any answer is lost.
"""

import asyncio
import json
import logging
import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from random import Random
from urllib.parse import parse_qs, urlencode, urlsplit

from agent.clock import SystemClock
from agent.logs import configure_logs
from agent.sandbox.prolific.emulator import Emulator
from agent.sandbox.prolific.server import serving
from storage.database import Database
from storage.prolific.queries import open_store
from tests.support.prolific.served import served

ITEMS, IMAGES, IMAGE_BYTES = 20, 100, 300_000
ROUNDS, PEOPLE_A_ROUND, TARGET = 3, 15, 3
TEMPLATE = '<img src="images/${text}.jpg"><input type="radio" name="label" value="yes">'


def serve(folder: str, endpoint: str, people: int) -> None:
    """The server's process. It answers each line of input with its CPU seconds and stored answers."""
    configure_logs(logging.ERROR)
    (images := Path(folder, "images")).mkdir()
    for n in range(IMAGES):
        (images / f"{n}.jpg").write_bytes(b"\xff\xd8\xff" + Random(n).randbytes(IMAGE_BYTES))
    sections = {
        "items": [str(n % IMAGES) for n in range(people * ITEMS)],
        "template": TEMPLATE,
        "work": {"seconds_per_item": 15},
        "pricing": {"reward": "1.00", "bundle": ITEMS, "policy": "fixed"},
        "marketplace": {"max_concurrent_submissions": people},
    }
    with (
        closing(Database(f"{folder}/rush.db")) as database,
        served(Path(folder), database, endpoint, **sections),
    ):
        for _ in sys.stdin:
            seconds = time.process_time()
            with open_store(database, "job", writing=False) as store:
                print(seconds, sum(bool(each.answers) for each in store.participations()), flush=True)


@dataclass
class Server:
    emulator: Emulator
    process: "subprocess.Popen[str]"

    def reading(self) -> tuple[float, int]:
        assert self.process.stdin and self.process.stdout
        print(file=self.process.stdin, flush=True)
        seconds, stored = self.process.stdout.readline().split()
        return float(seconds), int(stored)

    def link(self) -> str:
        with self.emulator.workspace() as workspace:
            [study] = workspace.studies.values()
            return workspace.start(workspace.reserve(f"P{len(workspace.submissions)}", study))


@contextmanager
def server_from(checkout: Path, people: int) -> Iterator[Server]:
    emulator = Emulator(SystemClock())
    with tempfile.TemporaryDirectory() as folder, serving(emulator) as endpoint:
        command = [sys.executable, "-P", __file__, "serve", folder, endpoint, str(people)]
        environment = os.environ | {"PYTHONPATH": str(checkout)}
        with subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=environment
        ) as process:
            server = Server(emulator, process)
            server.reading()
            yield server


@dataclass
class Tally:
    seconds: dict[str, list[float]] = field(default_factory=lambda: defaultdict(list))
    refused: int = 0

    @property
    def requests(self) -> int:
        return sum(map(len, self.seconds.values()))


class Browser:
    """One connection, kept open. httpx would take more CPU than the server does."""

    def __init__(self, tally: Tally) -> None:
        self._tally = tally
        self._streams: tuple[asyncio.StreamReader, asyncio.StreamWriter] | None = None

    async def fetch(self, step: str, url: str, body: str | None = None) -> str:
        """The address that it redirects to, or else the page."""
        began = time.perf_counter()
        while (reply := await self._once(url, body)) is None:
            await asyncio.sleep(0.1)
        self._tally.seconds[step].append(time.perf_counter() - began)
        return reply

    async def _once(self, url: str, body: str | None) -> str | None:
        parts, data = urlsplit(url), (body or "").encode()
        self._streams = self._streams or await asyncio.open_connection(
            parts.hostname, parts.port, limit=2**20
        )
        reader, writer = self._streams
        head = f"{'GET' if body is None else 'POST'} {parts.path}?{parts.query} HTTP/1.1\r\n"
        head += f"host: {parts.netloc}\r\n"
        head += f"content-type: application/x-www-form-urlencoded\r\ncontent-length: {len(data)}\r\n\r\n"
        try:
            writer.write(head.encode() + data)
            status, *lines = (await reader.readuntil(b"\r\n\r\n")).decode().strip().split("\r\n")
            headers = dict(line.lower().split(": ", 1)[:1] + line.split(": ", 1)[1:] for line in lines)
            content = await reader.readexactly(int(headers.get("content-length", 0)))
        except (asyncio.IncompleteReadError, ConnectionError):
            return self.close()
        if " 503 " in status:
            self._tally.refused += 1
            return self.close()
        assert int(status.split()[1]) < 400, f"{url}: {status}"
        return headers.get("location") or (
            content.decode() if "html" in headers.get("content-type", "") else ""
        )

    def close(self) -> None:
        if self._streams:
            self._streams[1].close()
        self._streams = None


async def take_part(server: Server, tally: Tally, after: float, seconds_an_item: float) -> None:
    await asyncio.sleep(after)
    with closing(Browser(tally)) as browser:
        address = await browser.fetch("Arrive", server.link())
        images = re.findall(r"ft-file-\w+\.jpg", await browser.fetch("Load the page", address))
        base = parse_qs(urlsplit(address).query)["turkSubmitTo"][0]
        for done, image in enumerate(images, 1):
            await browser.fetch("Load an image", f"{base}/{image}")
            fields = [(f"item{n}.ft.seconds_in_view", "4.0") for n in range(1, ITEMS + 1)]
            fields += [
                (f"item{n}.{'label' if n <= done else 'ft.skipped'}", "yes") for n in range(1, ITEMS + 1)
            ]
            draft = {"at": done, "items": [{"data": [["label", "yes"]], "seconds": 4.0}] * done}
            for _ in range(2):
                await asyncio.sleep(seconds_an_item / 2)
                await browser.fetch(
                    "Autosave", f"{base}/draft", json.dumps({"draft": draft, "fields": fields})
                )
        assert len(images) == ITEMS
        await browser.fetch("Send the answers", f"{base}/mturk/externalSubmit", urlencode(fields))


def crowd(server: Server, people: int, over_seconds: float = 0, seconds_an_item: float = 0) -> Tally:
    async def everyone() -> None:
        await asyncio.gather(
            *(take_part(server, tally, over_seconds * n / people, seconds_an_item) for n in range(people))
        )

    tally = Tally()
    asyncio.run(everyone())
    return tally


def cost(commit: str = "b544f5c") -> bool:
    here = Path(__file__).resolve().parents[1]
    with tempfile.TemporaryDirectory() as earlier, ExitStack() as stack:
        archive = subprocess.run(["git", "archive", commit], cwd=here, capture_output=True, check=True).stdout
        subprocess.run(["tar", "-x", "-C", earlier], input=archive, check=True)
        checkouts = {commit: Path(earlier), "this checkout": here}
        servers = {
            name: stack.enter_context(server_from(path, ROUNDS * PEOPLE_A_ROUND))
            for name, path in checkouts.items()
        }
        requests, seconds = dict.fromkeys(servers, 0), dict.fromkeys(servers, 0.0)
        for _ in range(ROUNDS):
            for name, server in servers.items():
                before = server.reading()[0]
                requests[name] += crowd(server, PEOPLE_A_ROUND).requests
                seconds[name] += server.reading()[0] - before
    for name in servers:
        print(f"{name}: {requests[name] / seconds[name]:,.0f} requests a CPU second, over {requests[name]:,}")
    ratio = seconds[commit] / seconds["this checkout"]
    print(f"{ratio:.1f} times as many, against a target of {TARGET}")
    return ratio < TARGET


def rush(people: str = "300") -> bool:
    with server_from(Path(__file__).resolve().parents[1], int(people)) as server:
        tally = crowd(server, int(people), over_seconds=60, seconds_an_item=4)
        lost = int(people) - server.reading()[1]
    print(f"{people} people, {tally.refused} replies of 503, {lost} answers lost\n")
    print("| Step | Median | 95th percentile |\n|---|---|---|")
    for step, seconds in tally.seconds.items():
        median, slow = statistics.median(seconds), statistics.quantiles(seconds, n=20)[-1]
        print(f"| {step} | {median:.3f} s | {slow:.3f} s |")
    return bool(lost or tally.refused)


if __name__ == "__main__":
    mode, *arguments = sys.argv[1:] or ["cost"]
    if mode == "serve":
        serve(arguments[0], arguments[1], int(arguments[2]))
    else:
        sys.exit({"cost": cost, "rush": rush}[mode](*arguments))
