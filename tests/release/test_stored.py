"""What users stored with a release opens, whole, in this version."""

import csv
import io
import json
import re
import sqlite3
from collections import Counter
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from tests.release import inputs
from tests.release.releases import RELEASES, csv_rows, engine_of

# These are worked out afresh, and a later version may know or say more.
_AFRESH = ("on_time_probability", "market", "attention", "krippendorff_alpha")
_EVERY_EXPORT = ("finished", "quality", "half-mturk")
_MAIN_EXPORTS = ("--by answer --format csv", "--payroll assignment --format csv")


@pytest.fixture(params=RELEASES, ids=str)
def release(request):
    return request.param


@pytest.fixture
def printed(release, database_address, cli, monkeypatch):
    """Puts the release's database and files in place, and gives what it printed about each campaign."""
    release.restore(database_address)
    inputs.write(Path(), release.outputs["files"])
    monkeypatch.setenv("FINISHTHEM_DB", database_address)
    return release.outputs[engine_of(database_address)]


def output(cli, *arguments):
    result = cli(*arguments)
    assert result.code == 0, f"{arguments}: {result.out}{result.err}"
    return result.out


def on_released_names(now, then, leave_out=()):
    if isinstance(now, dict) and isinstance(then, dict):
        return {
            key: then[key] if key in leave_out else on_released_names(now[key], then[key], leave_out)
            for key in then
            if key in now
        }
    if isinstance(now, list) and isinstance(then, list) and len(now) == len(then):
        return [on_released_names(*pair, leave_out) for pair in zip(now, then, strict=True)]
    return now


def rows_of(text, options):
    """Each row as (column, value) pairs, in order. A CSV header counts as a row."""
    if options.endswith("jsonl"):
        return [list(json.loads(line).items()) for line in text.splitlines()]
    rows = list(csv.reader(io.StringIO(text, newline="")))
    return [list(zip(rows[0], row, strict=True)) for row in rows]


def assert_same_export(now, then, options, name=""):
    released = rows_of(then, options)
    columns = {column for row in released for column, _ in row}
    kept = [[cell for cell in row if cell[0] in columns] for row in rows_of(now, options)]
    assert kept == released, f"export {name} {options}"


def cents(amount):
    return int(re.sub(r"\D", "", amount))


def test_a_release_is_recorded():
    assert "0.1.0" in map(str, RELEASES)


@pytest.mark.parametrize("engine", ["sqlite", "postgres"])
def test_the_recording_has_finished_and_half_done_campaigns_and_price_changes(release, engine):
    printed = release.outputs[engine]
    for name in inputs.FINISHED:
        assert printed[name]["status"]["state"] == "finished"
    for name in inputs.HALF_DONE:
        status = printed[name]["status"]
        assert status["state"] == "running"
        assert status["answers_done"] > 0 and status["items_done"] < status["items"]
    assert printed[inputs.IN_REVIEW]["review"]
    assert printed["half-edited"]["status"]["hits_in_progress"] > 0
    for name in ("finished", "half-edited"):
        assert (
            len({row["Reward"] for row in csv_rows(printed[name]["exports"]["--by answer --format csv"])}) > 1
        )


def test_the_first_release_is_at_its_own_schema_and_holds_both_kinds_of_policy(tmp_path):
    [first] = [each for each in RELEASES if each.version == "0.1.0"]
    first.restore(tmp_path / "first.db")
    with closing(sqlite3.connect(tmp_path / "first.db")) as connection:
        assert connection.execute("SELECT * FROM finishthem_version").fetchall() == [("0002",)]
        archives = [np.load(io.BytesIO(row[0])) for row in connection.execute("SELECT packed FROM policies")]
    assert {(int(each["version"]), str(each["kind"])) for each in archives} == {(1, "adaptive"), (1, "table")}
    assert b"finishthem_version VALUES ('0002')" in first.unpacked("postgres.sql")


def test_exports_are_as_the_release_gave_them(cli, printed):
    for name, then in printed.items():
        for options, text in then["exports"].items():
            if name in _EVERY_EXPORT or options in _MAIN_EXPORTS:
                assert_same_export(output(cli, "export", name, *options.split()), text, options, name)


def test_status_and_the_work_that_waits_for_review_are_as_the_release_gave_them(cli, printed):
    for name, then in printed.items():
        for command in ("status", "review"):
            now = json.loads(output(cli, command, name, "--json"))
            assert on_released_names(now, then[command], _AFRESH) == then[command]
            if command == "status":
                assert set(then["status"]["attention"]) <= set(now["attention"])


@pytest.mark.slow
def test_replay_confirms_every_decision(cli, printed):
    # The other half-done ones are replayed once they have been finished.
    for name in (*inputs.FINISHED, "half-mturk", inputs.IN_REVIEW):
        now, then = json.loads(output(cli, "replay", name, "--json")), printed[name]["replay"]
        assert on_released_names(now, then) == then
        assert now["confirmed"] == now["decisions"] > 0


@pytest.mark.slow
def test_running_the_file_of_a_finished_campaign_buys_nothing(cli, printed):
    for name in inputs.FINISHED:
        now = json.loads(output(cli, "run", f"{name}.toml", "--json"))
        assert on_released_names(now, printed[name]["status"], _AFRESH) == printed[name]["status"]


@pytest.mark.slow
@pytest.mark.parametrize("name", inputs.HALF_DONE)
def test_a_half_done_campaign_finishes(cli, printed, name):
    # The crowd's luck may make it late, which exits with 1.
    result = cli("run", f"{name}.toml", "--json")
    status, before = result.json, printed[name]
    assert status["state"] == "finished", result.err
    assert status["items_done"] == status["items"] == before["status"]["items"]
    assert status["started_at"] == before["status"]["started_at"]
    assert status["owed_cents"] == status["hits_on_offer"] == status["hits_in_progress"] == 0
    assert before["status"]["spent_cents"] < status["spent_cents"] <= before["status"]["max_spend_cents"]
    assert status["committed_cents"] >= status["spent_cents"]

    answers = csv_rows(output(cli, "export", name))
    earlier = csv_rows(before["exports"]["--by answer --format csv"])
    lasting = ("AssignmentId", "WorkerId", "Reward", "SubmitTime", "Input.text", "Answer.animal")
    kept = Counter(tuple(row[key] for key in lasting) for row in answers)
    assert all(kept[tuple(row[key] for key in lasting)] == 1 for row in earlier)

    bought = [row for row in answers if "Gold:" not in row["RequesterAnnotation"]]
    counts = Counter(row["Input.text"] for row in bought)
    assert len(counts) == status["items"]
    assert max(counts.values()) <= (4 if status["quality"] else 1)
    assert len({(row["Input.text"], row["WorkerId"]) for row in bought}) == len(bought)

    payroll = csv_rows(output(cli, "export", name, "--payroll", "assignment"))
    rewards = {row["AssignmentId"]: cents(row["Reward"]) for row in answers}
    assert sorted((row["assignment"], int(row["total_cents"])) for row in payroll) == sorted(rewards.items())
    fee = {"half-turkle": 0, "half-prolific": 0.428}.get(name, 0.2)
    # Each payment's fee is rounded to a cent.
    assert status["spent_cents"] == pytest.approx(
        sum(rewards.values()) * (1 + fee), abs=len(rewards) * bool(fee)
    )

    replay = json.loads(output(cli, "replay", name, "--json"))
    assert replay["confirmed"] == replay["decisions"] >= before["replay"]["decisions"]


def test_work_left_waiting_for_review_can_be_approved_and_paid(cli, printed):
    name = inputs.IN_REVIEW
    waiting = {work["assignment"] for work in printed[name]["review"]}
    assert json.loads(output(cli, "review", name, "--approve-all", "--json"))["approved"] == len(waiting)
    status = json.loads(output(cli, "stop", name, "--json"))
    assert status["spent_cents"] == printed[name]["status"]["owed_cents"]
    assert {
        row["assignment"] for row in csv_rows(output(cli, "export", name, "--payroll", "assignment"))
    } == waiting


def test_pay_that_a_release_moved_without_bounds_still_replays(cli):
    [release] = [each for each in RELEASES if each.version == "0.2.0"]
    Path("finishthem.db").write_bytes(release.unpacked("fair-pay.db"))
    for name, rewards in [("rose", {"$2.00", "$7.34"}), ("fell", {"$2.00", "$0.24"}), ("owes", {"$2.00"})]:
        assert {row["Reward"] for row in csv_rows(output(cli, "export", name))} == rewards
        replay = json.loads(output(cli, "replay", name, "--json"))
        assert replay["confirmed"] == replay["decisions"] > 0
        assert "median of" not in "".join(json.loads(output(cli, "status", name, "--json"))["attention"])
    # Twenty minutes at $8 an hour is $2.67, and the cap had room for none of the top-ups.
    assert json.loads(output(cli, "status", "owes", "--json"))["owed_cents"] == 5 * (67 + 29)


def test_an_added_column_passes():
    assert_same_export("a,new,b\r\n1,9,2\r\n", "a,b\r\n1,2\r\n", "csv")
    assert_same_export('{"a": 1, "new": 9}\n', '{"a": 1}\n', "jsonl")


@pytest.mark.parametrize(
    ("now", "form"),
    [
        ("a\r\n1\r\n", "csv"),
        ("b,a\r\n2,1\r\n", "csv"),
        ("a,b\r\n1,3\r\n", "csv"),
        ("a,b\r\n", "csv"),
        ('{"a": 1}\n', "jsonl"),
        ('{"a": 1, "b": "2"}\n', "jsonl"),
    ],
)
def test_a_lost_moved_or_changed_column_or_row_fails(now, form):
    with pytest.raises(AssertionError):
        assert_same_export(now, {"csv": "a,b\r\n1,2\r\n", "jsonl": '{"a": 1, "b": 2}\n'}[form], form)
