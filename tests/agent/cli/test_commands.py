import csv
import html
import io
import json
import re
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from agent.cli import app
from agent.reports.sheets import inert
from tests.support.files import DEFAULTS, TEMPLATE, write_campaign

QUICK = {"marketplace": {"poll": "20m"}}


def table(text):
    return list(csv.DictReader(io.StringIO(text, newline="")))


@pytest.mark.slow
def test_a_new_user_gets_from_init_to_answers(cli, tmp_path):
    assert cli("init", "reviews").code == 0
    assert "Expected cost" in cli("plan", "reviews/campaign.toml").out
    assert cli("preview", "reviews/campaign.toml", "--output", "first.html").code == 0
    assert "Boils fast" in (tmp_path / "first.html").read_text()
    run = cli("run", "reviews/campaign.toml")
    assert run.code == 0 and "reviews: finished" in run.out
    assert [json.loads(line)["event"] for line in run.err.splitlines()][-1] == "finished"

    status, export = cli("status", "reviews", "--json").json, cli("export", "reviews")
    rows = table(export.out)
    assert (status["state"], status["items_done"]) == ("finished", 20)
    assert export.err == "These answers are made up: the campaign ran with simulated workers.\n"
    assert [row["Input.id"] for row in rows] == [f"{n:03d}" for n in range(1, 21)]
    assert {row["Answer.feeling"] for row in rows} <= {"positive", "mixed", "negative"}
    assert sum(int(row["Reward"][1:].replace(".", "")) for row in rows) < status["spent_cents"]

    # Running it again buys nothing.
    assert cli("run", "reviews/campaign.toml", "--json").json["spent_cents"] == status["spent_cents"]
    assert cli("replay", "reviews").code == 0
    assert cli("init", "reviews").code == 2
    assert "Did you mean reviews?" in cli("export", "review").err


def test_the_export_has_the_columns_of_a_real_results_file(cli, tmp_path, real_data):
    cli("run", write_campaign(tmp_path, items=2, **QUICK))
    with (real_data / "batch_results" / "image_quiz_2017_25c.csv").open(newline="") as real:
        theirs = next(csv.reader(real))
    [row, _] = table(cli("export", "job").out)
    assert list(row) == [*theirs[:27], "Input.id", "Input.text", "Answer.id", "Answer.label", *theirs[-2:]]
    assert re.fullmatch(r"\w{3} \w{3} \d\d \d\d:\d\d:\d\d P[SD]T \d{4}", row["SubmitTime"])


@pytest.mark.parametrize("cell", ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =x", "\t1", "＝1"])
def test_a_cell_never_becomes_a_formula(cell):
    assert inert(cell) == f"'{cell}"


def test_numbers_stay_numbers_and_raw_leaves_everything(cli, tmp_path):
    cli("run", write_campaign(tmp_path, items=["-1.5", "=x"], **QUICK))
    assert [row["Input.text"] for row in table(cli("export", "job").out)] == ["-1.5", "'=x"]
    assert [row["Input.text"] for row in table(cli("export", "job", "--raw").out)] == ["-1.5", "=x"]


def test_a_missed_deadline_exits_1_and_the_sandbox_resumes_where_it_was(cli, tmp_path):
    goal = {"confidence": None, "penalty": "0.13"}
    run = cli("run", write_campaign(tmp_path, items=60, goal=goal, **QUICK), "--json")
    assert (run.code, run.json["state"]) == (1, "missed")
    assert f"{60 - run.json['items_done']} of 60 items" in cli("export", "job").err
    again = cli("run", write_campaign(tmp_path, items=60, goal={"deadline": "10h"}, **QUICK), "--json")
    assert (again.code, again.json["items_done"], again.json["attention"]) == (0, 60, [])
    assert sorted(int(row["Answer.id"]) for row in table(cli("export", "job").out)) == list(range(1, 61))


def test_pause_resume_and_stop_work_with_no_daemon(cli, tmp_path):
    assert cli("apply", write_campaign(tmp_path, **QUICK)).code == 0
    assert cli("pause", "job", "--json").json["state"] == "paused"
    assert cli("resume", "job", "--json").json["state"] == "running"
    assert cli("stop", "job", "--json").json["state"] == "stopped"
    assert cli("stop", "job").code == 0
    assert "job is stopped, so there is nothing to resume" in cli("resume", "job").err


def test_several_kinds_of_work_run_together_under_one_cap(cli, tmp_path):
    kinds = [DEFAULTS["work"] | {"name": name, "title": name} for name in ("cheap", "dear")]
    kinds[1] |= {"pricing": {"reward": ["0.50", "0.60"], "bundle": 2}, "answers_per_item": 2}
    run = cli("run", write_campaign(tmp_path, work=kinds, limits={"max_spend": "9.00"}, **QUICK), "--json")
    assert (run.code, [work["answers_done"] for work in run.json["work"]]) == (0, [10, 20])
    assert (
        sorted(row["Title"] for row in table(cli("export", "job").out))
        == ["cheap"] * 10 + ["dear (2 items)"] * 20
    )


def test_an_hour_value_campaign_runs_at_its_one_price(cli, tmp_path):
    file = write_campaign(
        tmp_path, goal={"deadline": None, "confidence": None, "hour_value": "1.50"}, **QUICK
    )
    planned = cli("plan", file, "--json").json["expected_cost_cents"]
    assert cli("run", file, "--json").json["spent_cents"] == planned == 240


def test_replay_names_the_first_decision_that_differs(cli, tmp_path):
    cli("run", write_campaign(tmp_path, items=20, **QUICK))
    with closing(sqlite3.connect(tmp_path / "finishthem.db")) as database, database:
        database.execute("UPDATE decisions SET reward_cents = 99 WHERE id >= 2")
    result = cli("replay", "job", "--json")
    difference = result.json["first_difference"]
    assert (result.code, difference["number"], difference["recorded"]["reward_cents"]) == (1, 2, 99)


@pytest.mark.slow
def test_only_a_real_campaign_teaches_the_next_plan(cli, tmp_path, monkeypatch):
    def file(name, **more):
        return write_campaign(tmp_path, name=name, items=25, pricing={"policy": "adaptive"}, **QUICK | more)

    cli("run", file("first"))
    assert "learnt" not in cli("plan", file("second")).out
    monkeypatch.setattr("agent.planning.warm_start.is_dry_run", lambda settings: False)
    assert "what first learnt" in cli("plan", file("second")).out
    assert "learnt" not in cli("plan", file("second", marketplace={"endpoint": "live"})).out


def test_the_database_comes_from_the_flag_or_the_environment(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("FINISHTHEM_DB", "env.db")
    cli("apply", write_campaign(tmp_path))
    assert cli("status", "job").code == 0 and (tmp_path / "env.db").exists()
    assert cli("status", "job", "--db", "other.db").code == 2


@pytest.mark.parametrize("command", [command.callback.__name__ for command in app.registered_commands])
def test_help_has_an_example(cli, command):
    assert f"Example: finishthem {command}" in cli(command, "--help").out


def test_help_loads_neither_scipy_nor_boto3():
    code = (
        "import sys, atexit; atexit.register(lambda: print(*sys.modules)); from agent.cli import main; "
        "main(['--help'])"
    )
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "typer" in loaded and not {"scipy", "boto3", "numpy", "sqlalchemy"} & set(loaded)


@pytest.mark.parametrize("own_template", [True, False])
@pytest.mark.slow
def test_init_builds_a_campaign_around_the_users_own_files(cli, tmp_path, own_template):
    rows = "".join(f"00{n};café {n}\r\n" for n in range(300))
    (tmp_path / 'my "list".csv').write_text(f"Code;Shop & name\r\n{rows}", encoding="utf-16")
    (tmp_path / "page.html").write_text('<p>${Shop & name}</p><input name="open">', encoding="utf-8")
    template = ["--template", "page.html"] * own_template
    assert cli("init", "jobs/shops", "--items", 'my "list".csv', *template).code == 0
    assert cli("preview", "jobs/shops/campaign.toml").code == 0
    assert "café 0" in html.unescape((tmp_path / "preview.html").read_text(encoding="utf-8"))
    assert sorted(file.name for file in (tmp_path / "jobs/shops").iterdir()) == [
        "campaign.toml",
        *["task.html"] * (not own_template),
    ]


@pytest.mark.parametrize("options", [["--items", "gone.csv"], ["--template", "page.html"]])
def test_init_writes_nothing_for_files_that_will_not_do(cli, tmp_path, options):
    assert cli("init", "shops", *options).code == 2
    assert not (tmp_path / "shops").exists()


def test_slips_after_a_rehearsal_are_each_told_what_to_do(cli, tmp_path, monkeypatch):
    (tmp_path / "job").mkdir()
    file = write_campaign(tmp_path / "job", items=2, marketplace={"poll": "1h"}, template=TEMPLATE + "{text}")
    assert "workers will see {text} as it stands" in cli("plan", file).out
    assert "finishthem init DIR --items" in cli("plan", "job/items.csv").err
    assert cli("run", file).code == 0
    assert "already_ended" in cli("run", file).err

    exported = cli("export", "job/campaign.toml", "--excel")
    assert exported.out.startswith('\ufeff"HITId"') and "made up" in exported.err
    assert "Did you mean label?" in cli("export", "job", "--by", "item", "--field", "lable").err

    monkeypatch.chdir("job")
    again = cli("run", "campaign.toml")
    assert again.code == 2 and f"--db {tmp_path / 'finishthem.db'}" in again.err
    assert not Path("finishthem.db").exists()
