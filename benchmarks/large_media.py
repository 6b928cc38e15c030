"""Large media beside a live campaign: python -m benchmarks.large_media [FILES [MEGABYTES_EACH [DATABASE]]]

`finishthem run` stores the files and is killed half-way, a daemon is offered the half-stored campaign, and a
second `run` finishes. Meanwhile another campaign's participants autosave to the same database, through a task
server in this process. The marketplace is the Prolific emulator. Times are by the wall clock.
Exits 1 if a check fails.
"""

import hashlib
import itertools
import json
import logging
import os
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

import httpx

from agent.clock import SystemClock
from agent.logs import configure_logs
from agent.sandbox.prolific.emulator import Emulator
from agent.sandbox.prolific.server import serving
from agent.units import format_bytes
from benchmarks.markdown import table
from storage.database import Database
from storage.queries.files import PIECE_BYTES, FileStore
from tests.support.commands import COMMAND, eventually, started
from tests.support.files import merged, write_campaign
from tests.support.prolific.served import ONE_PRICE, free_address, served

PEOPLE = 20
MAX_DISK_RATIO, MAX_WAIT_SECONDS, MAX_SILENT_SECONDS = 1.1, 1.0, 15.0


@dataclass
class Watch:
    """What was seen while the files were stored."""

    autosave_seconds: list[float] = field(default_factory=list)
    autosaves_refused: int = 0
    peak_bytes: int = 0
    silent_seconds: float = 0.0


@contextmanager
def watching(drafts: list[str], folder: Path, log: Path | None = None) -> Iterator[Watch]:
    """Autosaves ten times a second, and measures the database's files and the gaps in the `log`."""
    watch, over = Watch(), threading.Event()

    def work() -> None:
        logged, spoke_at = 0, time.monotonic()
        with httpx.Client(trust_env=False, timeout=120) as client:
            for number, url in enumerate(itertools.cycle(drafts)):
                began = time.monotonic()
                reply = client.post(url, content=json.dumps({"draft": {"n": number}, "fields": []}))
                watch.autosave_seconds.append(time.monotonic() - began)
                watch.autosaves_refused += reply.status_code != 204
                with suppress(FileNotFoundError):
                    on_disk = sum(path.stat().st_size for path in folder.glob("media.db*"))
                    watch.peak_bytes = max(watch.peak_bytes, on_disk)
                    if log and log.stat().st_size != logged:
                        logged, spoke_at = log.stat().st_size, time.monotonic()
                watch.silent_seconds = max(watch.silent_seconds, time.monotonic() - spoke_at)
                if over.wait(0.1):
                    return

    thread = threading.Thread(target=work)
    thread.start()
    try:
        yield watch
    finally:
        over.set()
        thread.join()


def write_photos(folder: Path, name: str, endpoint: str, count: int, size: int, *, sparse: bool) -> Path:
    folder.mkdir()
    for number in range(count):
        with (folder / f"{number}.jpg").open("wb") as file:
            if sparse:
                file.truncate(size)
            else:
                file.write(os.urandom(size))
    place = {"marketplace": {"kind": "prolific", "endpoint": endpoint, "listen": free_address()}}
    return write_campaign(
        folder,
        name=name,
        items=[str(number) for number in range(count)],
        template='<img src="${text}.jpg"><input name="label">',
        limits={"max_spend": "100000.00"},
        **merged(ONE_PRICE, place),
    )


def say(*arguments: object) -> tuple[str, float]:
    """Runs a command and shows what it says. Returns that, and the seconds that it took."""
    began = time.monotonic()
    done = subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True)
    print(f"$ finishthem {arguments[0]}\n{done.stdout}{done.stderr}", file=sys.stderr)
    return done.stdout + done.stderr, time.monotonic() - began


def stored_bytes(database: Database) -> int:
    with database.repository() as repository:
        found = repository.named("photos")
    with database.session(writing=False) as session:
        return FileStore(session, found.id).media_bytes() if found else 0


def wrong_copies(database: Database, folder: Path, count: int) -> int:
    with database.repository() as repository:
        campaign_id = repository.named("photos").id
    with database.queries(campaign_id) as queries:
        files, addresses, wrong = FileStore(queries.session, campaign_id), queries.batches[0].files, 0
        for name in (f"{number}.jpg" for number in range(count)):
            copy = hashlib.md5()
            for position in range(-(-files.size(addresses[name]) // PIECE_BYTES)):
                copy.update(files.piece(addresses[name], position))
            wrong += copy.digest() != hashlib.md5((folder / name).read_bytes()).digest()
    return wrong


def measure(folder: Path, count: int, size: int, address: str) -> Iterator[tuple[str, str, bool]]:
    """Yields each check, what was measured, and whether that passes."""
    emulator, total, db, log = Emulator(SystemClock()), count * size, ("--db", address), folder / "run.log"

    def photo_studies() -> int:
        with emulator.workspace() as workspace:
            return len(workspace.studies) - 1

    with (
        closing(Database(address)) as database,
        database.own("other"),
        serving(emulator) as endpoint,
        served(folder, database, endpoint, name="other", items=PEOPLE),
    ):
        file = write_photos(folder / "photos", "photos", endpoint, count, size, sparse=False)
        with emulator.workspace() as workspace:
            [study] = workspace.studies.values()
            links = [workspace.start(workspace.reserve(f"P{n}", study)) for n in range(PEOPLE)]
        pages = [httpx.get(link, trust_env=False, timeout=60).headers["location"] for link in links]
        drafts = [f"{page.partition('?')[0].rstrip('/')}/draft" for page in pages]
        # Otherwise the system would still be writing the photos themselves out.
        os.sync()
        with watching(drafts, folder) as before:
            time.sleep(10)

        with started("run", "--forever", *db, log=folder / "daemon.log") as daemon:
            with watching(drafts, folder, log) as first, started("run", file, *db, log=log):
                eventually(lambda: time.sleep(0.2) or stored_bytes(database), 600)
                meanwhile, _ = say("status", "photos", *db)
                eventually(lambda: time.sleep(0.2) or stored_bytes(database) >= total / 2, 600)
            kept = stored_bytes(database)
            yield "`status` meanwhile", meanwhile.splitlines()[0], "are being stored" in meanwhile
            yield "Killed at", format_bytes(kept), kept < total
            for command in ("status", "run"):
                told = "cut short" in say(command, *db)[0]
                yield (
                    f"`{command}` after the kill",
                    "names the file to run again" if told else "does not",
                    told,
                )
            eventually(lambda: "cut short" in (folder / "daemon.log").read_text() or daemon.poll())
            yield "Studies made while half stored", str(photo_studies()), not photo_studies()

        began = time.monotonic()
        with watching(drafts, folder, log) as second, started("run", file, *db, log=log):
            eventually(lambda: time.sleep(0.2) or photo_studies(), 600)
            seconds = time.monotonic() - began
        print(log.read_text(), file=sys.stderr)
        yield "The second `run` posts after", f"{seconds:.0f} s", True
        wrong = wrong_copies(database, file.parent, count)
        yield "Wrong copies", str(wrong), not wrong and stored_bytes(database) == total

        silent = max(first.silent_seconds, second.silent_seconds)
        yield "Longest silence of `run`", f"{silent:.1f} s", silent <= MAX_SILENT_SECONDS
        waits = sorted(first.autosave_seconds + second.autosave_seconds)
        refused = first.autosaves_refused + second.autosaves_refused
        yield "Slowest autosave beforehand", f"{max(before.autosave_seconds):.2f} s", True
        yield (
            "Slowest autosave meanwhile",
            f"{waits[-1]:.2f} s of {len(waits)} (median {waits[len(waits) // 2]:.2f} s, {refused} refused)",
            waits[-1] <= MAX_WAIT_SECONDS and not refused,
        )
        said, seconds = say("apply", file, *db)
        yield "`apply` of the unchanged file", f"{seconds:.1f} s", "unchanged" in said
        if "://" in address:
            return
        ratio = max(first.peak_bytes, second.peak_bytes) / total
        yield "Most disk used", f"{ratio:.3f} times the files", ratio <= MAX_DISK_RATIO
        # Sparse files have a size and take no room, so the refusal is tried against the real disk.
        a_tenth = shutil.disk_usage(folder).free // 10
        said, seconds = say(
            "run", write_photos(folder / "huge", "huge", endpoint, 11, a_tenth, sparse=True), *db
        )
        yield "Files larger than the free disk", f"refused in {seconds:.1f} s", "Nothing was posted" in said


def main(count: int = 1500, megabytes: int = 1, address: str | None = None) -> bool:
    configure_logs(logging.ERROR)
    with tempfile.TemporaryDirectory() as folder:
        checks = list(measure(Path(folder), count, megabytes * 10**6, address or f"{folder}/media.db"))
    print(f"{count:,} files of {megabytes} MB\n")
    print(table(["Check", "Measured", "Passes"], [(*row, "yes" if ok else "NO") for *row, ok in checks]))
    return not all(ok for *_, ok in checks)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:3]), *sys.argv[3:4]))
