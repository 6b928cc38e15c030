import csv
import io
import sys
import tomllib
from pathlib import Path

import pytest

from agent.campaign.load import load_campaign


@pytest.fixture
def posts(cli):
    rows = "".join(
        f"{n},This is the post numbered {n},a long reason that nobody should see\n" for n in range(2000)
    )
    Path("posts.csv").write_text(f"id,post,model_rationale\n{rows}")


def written(folder):
    return tomllib.loads(Path(folder, "campaign.toml").read_text("utf-8"))


def test_a_spreadsheet_and_a_question_plan_at_fair_pay(cli, posts):
    asked = "--question", 'Is it "polite"?', "--choices", "yes,no", "--seconds", 15, "--deadline", "48h"
    assert cli("init", "tone", "--items", "posts.csv", "--marketplace", "prolific", *asked).code == 0
    assert written("tone")["question"][0]["show"] == ["post"]
    plan = cli("plan", "tone", "--json").json
    fair_pay_with_fees = 2000 * 15 / 3600 * 1200 * 1.428
    assert fair_pay_with_fees <= plan["expected_cost_cents"] < 1.1 * fair_pay_with_fees
    assert plan["first_offer"]["hourly_wage_cents"] == 1200


@pytest.mark.slow
@pytest.mark.parametrize("marketplace", ["prolific", "mturk", "turkle"])
def test_each_marketplaces_example_plans_as_written(cli, marketplace):
    assert cli("init", "job", "--marketplace", marketplace).code == 0
    assert cli("plan", "job").code == 0
    assert ("market" in written("job")) == (marketplace == "prolific")


def test_on_a_terminal_it_asks_for_what_is_missing(cli, monkeypatch):
    typed = io.StringIO("https://example.org/s?a=1\n60\n480\n\n")
    typed.isatty = lambda: True
    monkeypatch.setattr(sys, "stdin", typed)
    assert cli("init", "devs", "--audience", "specialist").code == 0
    work = written("devs")["work"]
    assert (work["url"], work["participants"], work["seconds_per_item"]) == (
        "https://example.org/s?a=1",
        60,
        480,
    )
    assert written("devs")["goal"]["deadline"] == "30d"


@pytest.mark.parametrize(
    ("options", "fix"),
    [
        (["--url", "https://example.org"], "Add --participants"),
        (["--url", "ftp://example.org", "--participants", 5], "the whole link"),
        (["--items", "posts.csv", "--seconds", 5], "--question"),
        (["--items", "posts.csv", "--question", "Why?", "--deadline", "soon"], "deadline"),
        (["--items", "posts.csv", "--question", "Why?", "--show", "txet"], "txet"),
    ],
)
def test_nothing_is_written_for_options_that_will_not_do(cli, posts, options, fix):
    result = cli("init", "job", *options)
    assert result.code == 2 and fix in result.err and not Path("job").exists()


def test_people_see_the_words_and_never_a_models_reasons(cli):
    header = "id,premise,hypothesis,gpt_reasoning,verdict,when\n"
    Path("a.csv").write_text(
        f"{header}1,A dog runs in a field,It runs,it plainly follows from that,yes,2026-01-02 10:00\n"
    )
    options = (
        "--question",
        "Follows?",
        "--choices",
        "yes;no, not at all",
        "--guess",
        "verdict",
        "--seconds",
        "1m",
    )
    result = cli("init", "étude", "--items", "a.csv", *options, "--deadline", "2099-03-01")
    assert "People will see premise, hypothesis, and not id, gpt_reasoning, verdict, when" in result.out
    file = written("étude")
    assert (file["name"], file["work"]["seconds_per_item"], file["quality"]) == (
        "etude",
        60,
        {"guess": "verdict"},
    )
    assert file["question"][0]["choices"] == ["yes", "no, not at all"]
    assert file["goal"]["deadline"].startswith("2099-03-01T23:59:00")


def test_for_a_folder_it_names_the_columns_that_it_wrote(cli):
    Path("photos").mkdir()
    Path("photos/black cat.png").write_bytes(b"\x89PNG")
    result = cli("init", "job", "--items", "photos", "--question", "What is it?")
    assert "People will see image, and not name." in result.out
    assert written("job")["question"][0]["show"] == ["image"]


def test_minutes_given_as_seconds_and_guesses_that_match_nothing_are_refused(cli, posts):
    survey = "init", "devs", "--url", "https://example.org/s", "--participants", 20, "--seconds"
    assert cli(*survey, 10).err.endswith("give --seconds 10m\n")
    assert "It is for Prolific" in cli(*survey, "10m").out
    asked = "--question", "Polite?", "--choices", "yes,no", "--guess", "model_rationale"
    assert "no guess in 'model_rationale'" in cli("init", "tone", "--items", "posts.csv", *asked).err
    assert not Path("tone").exists()


def test_items_in_a_windows_code_page(cli):
    Path("avis.csv").write_bytes("id;avis\n1;Très bien fait\n".encode("cp1252"))
    command = "init", "avis", "--items", "avis.csv", "--question", "Bon ?"
    assert cli(*command, *cli(*command).err.split()[-2:]).code == 0
    assert "Très bien fait" in load_campaign(Path("avis/campaign.toml")).batches[0].table.rows[0]


def test_a_misspelt_key_is_not_also_called_missing(cli):
    cli("init", "job")
    file = Path("job/campaign.toml")
    file.write_text(file.read_text().replace("max_spend", "max_spent"))
    error = cli("plan", "job").err
    assert "Did you mean max_spend?" in error and "missing" not in error


def test_an_edited_rehearsal_runs_again_and_the_last_is_kept(cli):
    cli("init", "devs", "--url", "https://example.org/s", "--participants", 3, "--seconds", "2m")
    first, file = cli("run", "devs", "--json").json, Path("devs/campaign.toml")
    before = cli("export", "devs").out
    file.write_text(file.read_text().replace("participants = 3", "participants = 4"))
    again = cli("run", "devs", "--json")
    assert "kept as devs-rehearsal-1" in again.err
    assert (again.json["items_done"], again.json["completion_code"]) == (4, first["completion_code"])
    assert cli("export", "devs-rehearsal-1").out == before
    assert cli("replay", "devs-rehearsal-1").code == 0


def test_a_row_for_each_item_has_every_questions_answer(cli):
    Path("few.txt").write_text("The first post\nThe second post\n")
    cli("init", "two", "--items", "few.txt", "--question", "Polite?", "--choices", "yes,no")
    with Path("two/campaign.toml").open("a") as file:
        file.write('[[question]]\nname = "force"\ntext = "How strongly?"\nkind = "scale"\n')
    assert cli("run", "two").code == 0
    answers, items = (
        list(csv.DictReader(io.StringIO(cli("export", "two", "--by", by).out))) for by in ("answer", "item")
    )
    assert [(row["answer"], row["Answer.force"]) for row in items] == [
        (row["Answer.answer"], row["Answer.force"]) for row in answers
    ]
    assert len(items) == 2


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("--choices yes,no --margin 3%", {"share_of": "yes", "margin": 0.03}),
        ("--choices yes,no --margin 0.05 --share-of no", {"share_of": "no"}),
        ("--kind scale --margin 0.1", {"mean_of": "answer"}),
        ("--kind comparison --show text,one,two --choices tie --margin 0.05", {"win_rate_of": "one"}),
        (
            "--choices yes,no --margin 0.05 --guess score --guess-map 0=no,3=yes",
            {"guess_map": {"0": "no", "3": "yes"}},
        ),
    ],
)
def test_a_margin_sets_up_an_estimate_with_short_shuffled_tasks(cli, options, expected):
    rows = "".join(f"Post number {n},a,b,{3 * (n % 2)}\n" for n in range(2000))
    Path("posts.csv").write_text("text,one,two,score\n" + rows)
    result = cli(
        "init", "m", "--items", "posts.csv", "--question", "Good?", "--seconds", 15, *options.split()
    )
    assert result.code == 0, result.err
    settings = load_campaign(Path("m")).settings
    assert settings.estimate.model_dump(include=set(expected)) == expected and settings.quality is None
    assert settings.levers_of(settings.work[0]).bundle == (4,) and settings.limits.max_tasks_per_worker == 1
    assert "shuffle = true" in Path("m/campaign.toml").read_text()


@pytest.mark.parametrize(
    ("options", "problem"),
    [
        ("--margin 0.03", "--margin needs items and a --question with --choices"),
        ("--choices yes,no --margin 3", "write 0.03"),
        ("--choices yes,no --margin wide", "write 0.03 or 3%"),
        ("--choices yes,no --share-of yes", "--share-of goes with --margin"),
        ("--choices yes,no --guess score", 'guess_map = { "3" = "yes" }'),
        ("--choices yes,no --guess score --guess-map 3", "write each guess, then ="),
        ("--kind comparison", "needs the two columns"),
    ],
)
def test_a_margin_or_a_mapping_that_cannot_work_is_refused(cli, options, problem):
    Path("posts.csv").write_text("text,score\nA first post,3\n")
    result = cli("init", "m", "--items", "posts.csv", "--question", "Good?", *options.split())
    assert result.code == 2 and problem in result.err and not Path("m").exists()
