"""Storing a campaign's media: in short steps, with room checked, and with nothing posted meanwhile."""

import hashlib
import itertools
import json
import logging
import os
import random
import shutil
import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest
from sqlalchemy import select

from agent.campaign import file_progress
from agent.campaign.load import load_campaign
from agent.campaign.media import LocalFiles
from agent.clock import ManualClock, SystemClock
from agent.daemon.runner import Options, Runner
from agent.dashboard.cache import Caches
from agent.dashboard.campaign_history import CampaignHistory
from agent.dashboard.notices import notices
from agent.errors import BadInput, FinishThemError
from agent.logs import configure_logs
from agent.loop.loop import Loop
from agent.marketplaces.connection import Connection
from agent.reports.status import describe_status, read_status
from agent.sandbox.prolific.emulator import Emulator
from agent.sandbox.prolific.server import serving
from agent.services import store_media, submit
from agent.services.pause_resume_stop import request_state
from storage.errors import AlreadyOwned
from storage.queries.files import FileStore
from storage.tables import FilePiece
from tests.support.files import write_campaign

START = datetime(2030, 1, 7, tzinfo=UTC)
NAMES = ("a", "b", "c", "d")
PIECE, SIZE = 1000, 2500
"""So the 4 files are 12 pieces, and the first two steps end inside the second file."""


class Killed(BaseException):
    pass


class Photos:
    """A campaign of four photos, and what has been written for it."""

    def __init__(self, folder, database):
        self.folder, self.database, self.clock = folder, database, ManualClock(START)
        self.steps, self.after_step = [], {}
        for name in NAMES:
            self.path(name).write_bytes(random.Random(name).randbytes(SIZE))
        self.write()

    def path(self, name):
        return self.folder / f"{name}.jpg"

    def write(self, items=NAMES, endpoint="http://127.0.0.1:9", **sections):
        self.file = write_campaign(
            self.folder,
            items=items,
            template='<img src="${text}.jpg"><input name="label">',
            marketplace={"kind": "prolific", "endpoint": endpoint},
            pricing={"reward": "0.80"},
            **sections,
        )

    def store(self, after_step=None, *, rehearsal=False):
        self.steps, self.after_step = [], after_step or {}
        connection = None if rehearsal else Connection(None, self.clock)
        return submit.check(self.database, load_campaign(self.file), connection).store(self.database, seed=0)

    def kill_half_way(self):
        def kill():
            raise Killed

        with pytest.raises(Killed):
            self.store({2: kill})

    @property
    def row(self):
        with self.database.repository() as repository:
            return repository.named("job")

    def copies(self):
        found = {}
        with self.database.session(writing=False) as session:
            for piece in session.scalars(select(FilePiece).order_by(FilePiece.position)):
                found[piece.address] = found.get(piece.address, b"") + piece.data
        return found

    def originals(self, names=NAMES):
        contents = [self.path(name).read_bytes() for name in names]
        return {f"ft-file-{hashlib.sha256(each).hexdigest()[:32]}.jpg": each for each in contents}

    def status(self):
        return describe_status(read_status(self.database, self.row.id))


@pytest.fixture
def photos(tmp_path, database, monkeypatch):
    made = Photos(tmp_path, database)
    add_pieces, make_way = FileStore.add_pieces, store_media.MediaStorer._make_way

    def recorded(self, pieces):
        made.steps.append(sum(len(piece.data) for piece in pieces))
        add_pieces(self, pieces)

    def interrupted(self, progress):
        made.after_step.pop(len(made.steps), lambda: None)()
        make_way(self, progress)

    monkeypatch.setattr(store_media, "PIECE_BYTES", PIECE)
    monkeypatch.setattr(store_media, "_STEP_BYTES", 2 * PIECE)
    monkeypatch.setattr(store_media, "sleep", lambda seconds: None)
    monkeypatch.setattr(FileStore, "add_pieces", recorded)
    monkeypatch.setattr(store_media.MediaStorer, "_make_way", interrupted)
    return made


sqlite_only = pytest.mark.parametrize("database_address", ["sqlite"], indirect=True)


def free_space(monkeypatch, size):
    usage = shutil.disk_usage(".")._replace(free=size)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage)


def test_files_are_stored_whole_in_short_steps_and_equal_files_once(photos):
    shutil.copy(photos.path("a"), photos.path("d"))
    campaign_id = photos.store()
    assert photos.copies() == photos.originals()
    assert sum(photos.steps) == 3 * SIZE and max(photos.steps) < 3 * PIECE
    with photos.database.queries(campaign_id) as queries:
        assert queries.batches[0].files == {
            f"{name}.jpg": next(iter(photos.originals(name))) for name in NAMES
        }
        assert queries.campaign.storing is None


def test_nothing_takes_up_a_campaign_whose_storing_was_killed(photos):
    photos.kill_half_way()
    advice = "4 kB of 10 kB are. Storing was cut short, so give .* its file again: .*campaign.toml"
    with pytest.raises(BadInput, match=advice):
        Loop(photos.row.id, None, photos.database, photos.clock)
    for command in ("pause", "resume"):
        request_state(photos.database, photos.row.id, command)
        with Runner(photos.database, Options()) as runner:
            runner.resume_all()
            runner._adopt()
            assert not runner.daemon.runs
    assert photos.row.owner is None
    assert photos.status().startswith("job: waiting for its files\n") and "cut short" in photos.status()
    assert "No daemon" not in photos.status()


def test_a_daemon_leaves_a_campaign_to_the_process_that_is_storing_it(photos):
    def meanwhile():
        assert "being stored: 4 kB of 10 kB so far" in photos.status()
        with Runner(photos.database, Options()) as runner, pytest.raises(AlreadyOwned, match="being stored"):
            runner.resume(photos.row.id)

    with photos.database.own("job"):
        photos.store({2: meanwhile})
    assert not photos.after_step and photos.status().startswith("job: running")


def test_the_run_after_a_kill_keeps_the_whole_files_and_follows_an_edit(photos):
    photos.kill_half_way()
    request_state(photos.database, photos.row.id, "pause")
    photos.write(limits={"max_spend": "77.00"})
    campaign_id = photos.store()
    assert (photos.copies(), sum(photos.steps)) == (photos.originals(), 3 * SIZE)
    assert (photos.row.state, photos.row.cap_cents, photos.row.rules_version) == ("running", 7700, 2)
    with photos.database.queries(campaign_id) as queries:
        assert [list(row) for row in queries.rows(queries.batches[0].id)] == [
            [str(number), name] for number, name in enumerate(NAMES, 1)
        ]


def test_copies_of_files_that_changed_or_are_no_longer_named_are_deleted(photos):
    photos.store()
    photos.path("b").write_bytes(b"retouched")
    photos.write(items="bc")
    photos.store()
    assert (photos.copies(), photos.steps) == (photos.originals("bc"), [len(b"retouched")])


@pytest.mark.parametrize("size", [SIZE, SIZE - 1, 2 * SIZE])
def test_a_file_that_changes_while_it_is_stored_leaves_no_wrong_copy(photos, size):
    original = photos.path("d").read_bytes()
    with pytest.raises(BadInput, match=r"d\.jpg changed while it was being read"):
        photos.store({1: lambda: photos.path("d").write_bytes(bytes(size))})
    photos.path("d").write_bytes(original)
    photos.store()
    assert photos.copies() == photos.originals()


def test_the_last_piece_of_a_changed_file_is_never_given(tmp_path):
    (tmp_path / "a.jpg").write_bytes(b"before")
    files, given = LocalFiles([tmp_path]), []
    address = files("a.jpg") and files.address("a.jpg")
    (tmp_path / "a.jpg").write_bytes(b"after!")
    with pytest.raises(BadInput, match="changed while"):
        given.extend(files.pieces("a.jpg", address, 6, 2))
    assert given == [b"af", b"te"]


@sqlite_only
def test_a_file_that_goes_missing_is_named(photos):
    with pytest.raises(BadInput, match=r"d\.jpg cannot be read: No such file"):
        photos.store({1: photos.path("d").unlink})
    assert photos.row.storing


def test_a_stop_ends_the_storing_and_needs_no_files(photos):
    with pytest.raises(FinishThemError, match="job was stopped while"):
        photos.store({1: lambda: request_state(photos.database, photos.row.id, "stop")})
    assert len(photos.steps) == 1 and photos.status().startswith("job: settling")
    Loop(photos.row.id, None, photos.database, photos.clock)
    assert photos.row.owner


def test_a_process_that_was_taken_over_writes_no_more(photos):
    with pytest.raises(FinishThemError, match="Another process has taken over storing job"):
        photos.store({1: photos.store})
    assert photos.copies() == photos.originals() and photos.row.storing is None


@sqlite_only
@pytest.mark.parametrize(("deadline", "hours"), [("6h", (1, 7)), ("2030-01-07T06:00:00Z", (0, 6))])
def test_a_deadline_given_as_a_duration_counts_from_when_the_files_are_stored(photos, deadline, hours):
    photos.write(goal={"deadline": deadline})
    campaign_id = photos.store({1: lambda: photos.clock.head_for(START + timedelta(hours=1))})
    with photos.database.queries(campaign_id) as queries:
        plan, (start, end) = queries.plan(), (START + timedelta(hours=each) for each in hours)
        assert (queries.campaign.started_at, plan.starts_at, plan.deadline_at) == (start, start, end)
        assert end - timedelta(hours=1) < plan.pricing_ends_at <= end


@sqlite_only
def test_a_rehearsal_copies_no_files_and_needs_no_room(photos, monkeypatch):
    photos.kill_half_way()
    free_space(monkeypatch, 0)
    photos.write(endpoint="local")
    campaign_id = photos.store(rehearsal=True)
    assert photos.copies() == {}
    with photos.database.queries(campaign_id) as queries:
        assert set(queries.batches[0].files.values()) == set(photos.originals())


@sqlite_only
def test_too_little_room_is_refused_before_anything_is_stored(photos, monkeypatch):
    free_space(monkeypatch, 15_000)
    with pytest.raises(FinishThemError, match=r"10 kB of files .* takes 20 kB .* has 15 kB free.* Free 5 kB"):
        photos.store()
    assert photos.row is None


@sqlite_only
def test_files_that_are_stored_already_need_no_room(photos, monkeypatch):
    photos.store()
    free_space(monkeypatch, 0)
    photos.store()
    assert (photos.copies(), photos.steps) == (photos.originals(), [])


@sqlite_only
def test_storing_stops_before_it_fills_a_disk_that_something_else_is_filling(photos, monkeypatch):
    with pytest.raises(FinishThemError, match="has 8 kB of files to store"):
        photos.store({1: lambda: free_space(monkeypatch, 1000)})
    assert len(photos.steps) == 1


@sqlite_only
def test_storing_pauses_for_longer_than_a_waiting_writer_sleeps(photos, monkeypatch):
    ticks, pauses = itertools.count(step=0.06), []
    monkeypatch.setattr(store_media, "monotonic", lambda: next(ticks))
    monkeypatch.setattr(store_media, "sleep", pauses.append)
    photos.store()
    assert len(pauses) == len(photos.steps) // 2 > 0 and min(pauses) > 0.1


@sqlite_only
def test_storing_waits_for_a_long_reader_and_does_not_grow_the_log(photos, database_address, monkeypatch):
    waited_at = []
    with closing(sqlite3.connect(database_address, isolation_level=None)) as reader:

        def begin_to_read():
            reader.executescript("BEGIN; SELECT count(*) FROM campaigns;")

        def finish_reading(seconds):
            waited_at.append(len(photos.steps))
            reader.execute("COMMIT")

        monkeypatch.setattr(store_media, "_WRITE_SECONDS", 1e9)
        monkeypatch.setattr(store_media, "_MAX_LOG_BYTES", 0)
        monkeypatch.setattr(store_media, "sleep", finish_reading)
        photos.store({1: begin_to_read})
    assert waited_at == [2]


@pytest.fixture
def progress_lines(monkeypatch, capsys):
    """Makes each look at the clock take two seconds, and turns the log down as `apply` does."""
    ticks = itertools.count(step=2.0)
    monkeypatch.setattr(file_progress, "monotonic", lambda: next(ticks))
    configure_logs(logging.ERROR)
    return lambda: [json.loads(line) for line in capsys.readouterr().err.splitlines()]


@sqlite_only
def test_slow_reading_and_storing_show_their_progress_to_the_end(photos, progress_lines):
    photos.store()
    lines = progress_lines()
    for event in ("reading_files", "storing_files"):
        own = [line for line in lines if line["event"] == event]
        assert len(own) > 1 and own[0]["done"] < 1
        assert (own[-1]["files"], own[-1]["time_left"]) == ("10 kB of 10 kB", "0s")


def test_gigabytes_are_announced_at_once_and_a_few_files_are_not(progress_lines):
    file_progress.FileProgress("storing_files", "job", 5 * 10**6)
    file_progress.FileProgress("storing_files", "job", 5 * 10**9, 10**9)
    assert [(line["done"], line["files"]) for line in progress_lines()] == [(0.2, "1.00 GB of 5.00 GB")]


@sqlite_only
def test_the_check_for_edits_reads_only_files_that_were_touched(photos, progress_lines, monkeypatch):
    with photos.database.queries(photos.store()) as queries:
        addresses, stamps = queries.batches[0].files, queries.batches[0].file_stamps
    files, read, address = LocalFiles([photos.folder]), [], LocalFiles.address
    monkeypatch.setattr(LocalFiles, "address", lambda *given: read.append(given[1]) or address(*given))
    assert (list(files.altered("job", addresses, stamps)), read) == ([], [])
    photos.path("b").write_bytes(bytes(SIZE))
    for name in "ab":
        os.utime(photos.path(name), (1, 1))
    assert (list(files.altered("job", addresses, stamps)), read) == (["b.jpg"], ["a.jpg", "b.jpg"])
    # A campaign that an earlier release stored has no stamps.
    progress_lines()
    assert list(files.altered("job", addresses, {})) == ["b.jpg"]
    assert {line["event"] for line in progress_lines()} == {"checking_files"}


@pytest.mark.slow
def test_the_commands_on_a_campaign_whose_storing_was_killed(photos, database_address, cli):
    emulator, db = Emulator(SystemClock()), ("--db", database_address)
    with serving(emulator) as endpoint:
        photos.write(endpoint=endpoint)
        photos.kill_half_way()
        assert cli("status", "job", "--json", *db).json["awaits_files"]
        with photos.database.queries(photos.row.id) as queries:
            [notice] = notices(CampaignHistory(queries, Caches()), START, "")
        assert "posts no work until its files are all stored" in notice.message
        resumed = cli("run", *db)
        assert resumed.code == 2 and f"its file again: {photos.file}" in resumed.err
        assert cli("stop", "job", "--json", *db).json["state"] == "stopped"
        assert cli("apply", photos.file, *db).code == 0
    assert photos.copies() == photos.originals() and photos.status().startswith("job: running")
    with emulator.workspace() as workspace:
        assert not workspace.studies
