"""`forget`, judged by the bytes that are left on disk."""

import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from agent.errors import FinishThemError
from agent.services.forget import forget
from agent.services.replay import replay
from storage.database import Database
from tests.support.files import survey
from tests.support.prolific.served import ONE_PRICE
from tests.support.prolific.world import World

SECRETS = [b"secret-answer", b"secret-first-draft", b"secret-last-draft", b"secret-upload"]


def stored_bytes(database, address):
    if "://" not in str(address):
        return b"".join(path.read_bytes() for path in Path(address).parent.glob(f"{Path(address).name}*"))
    with database.session(writing=True) as session:
        run = session.connection().exec_driver_sql
        run("CHECKPOINT")
        folder = run("SHOW data_directory").scalar()
        number = run("SELECT oid FROM pg_database WHERE datname = current_database()").scalar()
    return b"".join(path.read_bytes() for path in Path(folder, "base", str(number)).iterdir())


def test_answers_drafts_and_uploads_leave_the_files(tmp_path, database, database_address):
    world = World(tmp_path, database, items=4, **ONE_PRICE)
    world.tick()
    done, unsent = world.accept(), world.accept()
    world.gateway.save_draft(done.form.action, "secret-first-draft " * 20, [])
    world.gateway.save_draft(unsent.form.action, "secret-last-draft", [])
    done(
        ("label", "secret-answer"),
        ("clip", world.gateway.upload(done.form.action, "a.wav", b"secret-upload")),
    )
    world.accept(worker="A2")(("label", "another's answer"))
    world.tick()
    assert sum(each in stored_bytes(database, database_address) for each in SECRETS) >= 3
    said = forget(database, world.id, "A1")
    left = stored_bytes(database, database_address)
    assert [each for each in SECRETS if each in left] == [] and b"another's answer" in left
    assert "1 answer, 1 draft and 1 upload" in said and "backups" in said and "past exports" in said


def test_a_finished_survey_stays_finished_and_replays(tmp_path, database):
    world = World(tmp_path, database, work=survey(3), **ONE_PRICE)
    world.tick()
    spent = world.finish()["spent_cents"]
    assert "your survey tool" in forget(database, world.id, "B0")
    world.command("bonus", "B1", "0.10")
    assert (world.run().state, world.status()["spent_cents"]) == ("finished", spent + 14)
    assert [row["WorkerId"] for row in world.export()[0]] == ["B1", "B2"]
    result = replay(database, world.id)
    assert result.confirmed == result.decisions


def test_a_replay_says_which_decisions_rested_on_erased_votes(tmp_path, database):
    world = World(tmp_path, database, items=2, quality={"field": "label", "max_answers": 3}, **ONE_PRICE)
    for worker in ("A1", "A2"):
        world.run(hours=1)
        world.accept(worker=worker)(("label", "yes"))
    world.run(hours=1)
    forget(database, world.id, "A2")
    world.run(minutes=5)
    result = replay(database, world.id)
    assert result.first_difference is None and result.confirmed > 0 and result.unchecked > 0
    assert "rest on answers that have been erased" in world.command("replay").out
    assert [row["worker"] for row in world.command("export", "--by", "label").rows] == ["A1"]


def test_it_says_so_if_a_reader_keeps_traces_on_disk(tmp_path, monkeypatch):
    monkeypatch.setattr("storage.database._SQLITE_WAIT_SECONDS", 0.01)
    with (
        closing(Database(str(file := tmp_path / "a.db"))) as database,
        closing(sqlite3.connect(file)) as reader,
    ):
        world = World(tmp_path, database, items=2, **ONE_PRICE)
        world.tick()
        world.accept()(("label", "secret-answer"))
        reader.execute("BEGIN")
        reader.execute("SELECT * FROM desk_seats").fetchone()
        with pytest.raises(FinishThemError, match="traces may remain"):
            forget(database, world.id, "A1")
        reader.rollback()
        forget(database, world.id, "A1")
        assert b"secret-answer" not in stored_bytes(database, file)
