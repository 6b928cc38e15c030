import subprocess
import sys

import pytest

import finishthem
from tests.support.files import write_campaign


def test_the_functions_agree_with_the_commands(cli, tmp_path):
    file = write_campaign(tmp_path, items=["=1+1", "plain"], marketplace={"poll": "20m"})
    plan = finishthem.plan(file)
    assert plan.expected_cost_cents == pytest.approx(cli("plan", file, "--json").json["expected_cost_cents"])
    assert str(plan).startswith("job: 2 items")
    status = finishthem.run(file)
    assert status.state == "finished" and status.details == cli("status", "job", "--json").json
    with pytest.warns(UserWarning, match="made up"):
        assert [row["Input.text"] for row in finishthem.answers("job")] == ["=1+1", "plain"]
    assert "before 1 cell that" in cli("export", "job").err
    assert "apostrophe" not in cli("export", "job", "--raw").err
    with pytest.raises(finishthem.BadInput, match="Did you mean job"):
        finishthem.status("jobs")
    with pytest.raises(finishthem.BadInput, match="nowhere"):
        finishthem.status("job", db="nowhere.db")


@pytest.mark.parametrize("own", ["agent.py", "storage/__init__.py", "policies/__init__.py"])
def test_a_users_own_module_that_hides_ours_is_named(tmp_path, own):
    (tmp_path / own).parent.mkdir(exist_ok=True)
    (tmp_path / own).write_text("raise SystemExit('it was run')")
    for arguments in ["-m", "finishthem", "status"], ["-c", "from finishthem import plan"]:
        result = subprocess.run([sys.executable, *arguments], cwd=tmp_path, capture_output=True, text=True)
        assert f"{own.partition('/')[0]} hides finishthem's own" in result.stderr


def test_errors_name_arguments_and_logs_are_words(cli, tmp_path, capsys):
    file = write_campaign(tmp_path, items=2, marketplace={"kind": "prolific"}, pricing={"reward": "0.50"})
    finishthem.run(file)
    logs = capsys.readouterr().err
    assert "the price changes at most" in logs and '{"' not in logs and "\x1b" not in logs
    with pytest.raises(finishthem.BadInput, match=r"^field=: no answer has a field named 'nope'"):
        finishthem.answers("job", by="item", field="nope")
    with pytest.warns(UserWarning, match="made up|nobody checked") as said:
        finishthem.answers("job", by="item", field="id")
    assert "nobody checked" in str(said[-1].message)
    with pytest.raises(finishthem.BadInput, match=r"name its database with db=\.$"):
        finishthem.status("job", db="nowhere.db")
    file = write_campaign(tmp_path, name="paid", marketplace={"endpoint": "live"})
    with pytest.raises(finishthem.BadInput, match=r"Add live=True .*`finishthem run --dry-run`"):
        finishthem.run(file)


@pytest.mark.slow
def test_a_survey_of_specialists_costs_about_what_its_plan_says(cli):
    asked = "--participants", 60, "--seconds", "15m", "--audience", "specialist", "--deadline", "14d"
    cli("init", "devs", "--url", "https://example.org/s", *asked)
    with open("devs/campaign.toml", "a") as file:
        file.write('poll = "1h"\n')
    spent = [finishthem.run("devs", db=f"{seed}.db", seed=seed).spent_cents for seed in range(8)]
    planned = finishthem.plan("devs").details["as_forecast"]["expected_cost_cents"]
    assert sum(spent) / len(spent) == pytest.approx(planned, rel=0.12)


@pytest.mark.parametrize(
    "given", [{"live": "false"}, {"live": 1}, {"live": None}, {"seed": "1"}, {"seed": -1}]
)
def test_run_refuses_a_flag_or_seed_of_another_type_before_it_reads_anything(given):
    [name] = given
    with pytest.raises(finishthem.BadInput, match=f"{name}=.* will not do"):
        finishthem.run("no such file.toml", **given)
