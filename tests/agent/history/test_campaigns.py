"""Learning from a campaign that the loop really ran, on the built-in sandbox."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from agent.cli import main

ITEMS = 60
CAMPAIGN = """
name = "tags"
[work]
items = "items.csv"
template = "task.html"
title = "Tag"
description = "Tag a word."
seconds_per_item = 10
[goal]
deadline = "3h"
interval = "30m"
[pricing]
reward = ["0.10", "0.20", "0.30"]
bonus = "0.02"
bundle = 2
policy = "paper"
[limits]
max_spend = "20.00"
min_hourly_wage = "0.00"
[market]
arrivals = 12000
take = { s = 5, b = 0, M = 2000 }
"""


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recorded")
    (folder / "campaign.toml").write_text(CAMPAIGN)
    (folder / "items.csv").write_text("\n".join(["word", *(f"w{n}" for n in range(ITEMS))]))
    (folder / "task.html").write_text('<p>${word}</p><input name="tag">')
    with pytest.raises(SystemExit):
        main(["run", str(folder / "campaign.toml"), "--db", str(folder / "finishthem.db")])
    return folder


@pytest.fixture(autouse=True)
def _with_the_database(recorded, tmp_path):
    shutil.copytree(recorded, tmp_path, dirs_exist_ok=True)


def alter(statement):
    with closing(sqlite3.connect("finishthem.db")) as database, database:
        database.execute(statement)


def test_a_database_reads_the_same_as_a_file_or_by_name_and_agrees_with_its_export(command):
    by_file, by_name = (
        command("fit", "finishthem.db", "--json"),
        command("fit", "--campaign", "tags", "--json"),
    )
    Path("export.csv").write_text(command("export", "tags"), newline="")
    exported = command("fit", "export.csv", "--json")
    assert by_file["market"] == by_name["market"]
    assert by_file["files"][0]["assignments"] == exported["files"][0]["assignments"] == ITEMS / 2
    assert by_file["files"][0]["workers"] == exported["files"][0]["workers"]
    assert by_file["take"]["pay_range_cents"] == exported["take"]["pay_range_cents"]
    assert "also in finishthem.db" in command("fit", "finishthem.db", "export.csv", code=2)


def test_a_pause_is_not_counted_as_time_on_offer(command):
    def hours():
        return command("fit", "finishthem.db", "--json")["files"][0]["batches"][0]["hours_counted"]

    before = hours()
    assert 0.5 < before < 3
    # The first HIT is moved back a day, which opens a gap in which nothing was posted.
    alter(
        "UPDATE hits SET posted_at = datetime(posted_at, '-1 day'), "
        "withdrawn_at = datetime(posted_at, '-23 hours') WHERE serial = 1"
    )
    assert hours() == pytest.approx(before + 1, abs=0.01)


def test_a_rehearsal_is_named_and_never_mixed_with_real_history(command, results):
    assert "rehearsals alone (tags)" in command("fit", "finishthem.db", "--json")["notes"][0]
    file = results("real.csv", range(1, 31))
    alone, beside = command("fit", file, "--json"), command("fit", file, "finishthem.db", "--json")
    assert beside["market"] == alone["market"]
    assert "Left out" in beside["notes"][0]
    alter("UPDATE plans SET settings = json_set(settings, '$.marketplace.endpoint', 'live')")
    assert command("fit", file, "finishthem.db", "--json")["market"] != alone["market"]


def test_replay_with_a_policy_shows_what_the_books_say_was_spent(command):
    result = command("replay", "tags", "--policy", "paper,fixed", "--runs", 300, "--json")
    spent = command("status", "tags", "--json")["spent_cents"]
    assert result["actual"]["cost_cents"] == spent
    assert (result["answers"], result["deadline_hours"]) == (ITEMS, 3)
    assert result["policies"]["paper"]["mean_cost_cents"] == pytest.approx(spent, rel=0.25)
    assert "rehearsal" in json.dumps(result["notes"])
