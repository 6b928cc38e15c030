"""Simulated people who answer from a column, and guesses as models write them."""

import csv
from pathlib import Path

import pytest

from agent.campaign.load import load_campaign
from agent.campaign.sections.quality import Quality
from agent.errors import BadInput
from agent.quality.checks import check_against_template
from agent.quality.guesses import class_numbers
from agent.quality.stored import stored_quality
from tests.support.files import write_campaign

QUICK = {
    "pricing": {"reward": "2.00", "bundle": 50},
    "market": {"arrivals": 10**6},
    "work": {"seconds_per_item": 2},
}


def truth(n):
    return "yes" if n % 2 else "no"


def write_labels(items):
    rows = "".join(f"{n}.0,{truth(n)},yes\n" for n in range(items, 0, -1))
    Path("labels.csv").write_text("id,truth,model\n" + rows)


def test_decorated_guesses_match_and_only_a_refusal_is_blank():
    guesses = [
        "Yes.",
        "No.",
        "**Yes**",
        '"no"',
        "`yes`",
        "[No]",
        "I cannot judge that.",
        "",
        "yes, and no",
        "...",
    ]
    assert class_numbers(guesses, ["yes", "no"]).tolist() == [0, 1, 0, 1, 0, 1, -1, -1, -1, -1]
    # Choices that differ only in their marks stay apart.
    assert class_numbers(["good", "good!", "-1.", "1."], ["good!", "good", "1", "-1"]).tolist() == [
        1,
        0,
        3,
        2,
    ]


def test_a_mapping_turns_scores_into_choices():
    section = Quality(field="f", guess="g", guess_map={"0": "no", "1": "No", "2": "yes", "3": "yes"})
    guesses = ["0", "1.0", "**2**", "3.", "4", "yes"]
    assert class_numbers(guesses, ["yes", "no"], section).tolist() == [1, 1, 0, 0, -1, 0]


def test_a_campaign_stored_before_guesses_were_tidied_keeps_its_audit(make_world):
    world = make_world(quality={"field": "label"})
    with world.database.transaction(world.id) as uow:
        settings = uow.plan().settings
        quality = {key: value for key, value in settings["quality"].items() if key != "tidy_guesses"}
        assert class_numbers(["Yes."], ["yes", "no"], stored_quality(uow)).tolist() == [0]
        uow.plan().settings = settings | {"quality": quality}
        assert class_numbers(["Yes."], ["yes", "no"], stored_quality(uow)).tolist() == [-1]


@pytest.mark.parametrize(("error_rate", "low", "high"), [(0, 0, 0), (0.2, 25, 55)])
def test_people_answer_from_another_files_labels_at_the_stated_error_rate(
    cli, tmp_path, error_rate, low, high
):
    write_labels(200)
    rehearsal = {"labels": "labels.csv", "answers_from": "truth", "error_rate": error_rate}
    assert cli("run", write_campaign(tmp_path, items=200, rehearsal=rehearsal, **QUICK)).code == 0
    exported = cli("export", "job")
    rows = list(csv.DictReader(exported.out.splitlines()))
    assert (
        len(rows) == 200
        and low <= sum(row["Answer.label"] != truth(int(row["Input.id"])) for row in rows) <= high
    )
    assert f"from the column 'truth', and give another choice {100 * error_rate:g}% of" in exported.err


def test_with_only_guesses_people_answer_from_those(cli, tmp_path):
    Path("own.csv").write_text(
        "id,text,model\n" + "".join(f"{n},text {n},{3 * (n % 2)}\n" for n in range(100))
    )
    estimate = {"share_of": "yes", "margin": 0.05, "guess": "model", "guess_map": {"0": "no", "3": "yes"}}
    sections = QUICK | {"work": {"items": "own.csv", "seconds_per_item": 2}}
    assert cli("run", write_campaign(tmp_path, estimate=estimate, **sections)).code == 0
    exported = cli("export", "job")
    rows = list(csv.DictReader(exported.out.splitlines()))
    assert 80 <= sum(row["Answer.label"] == truth(int(row["Input.id"])) for row in rows) < len(rows) == 100
    assert "the model will look better than it is" in exported.err


@pytest.mark.slow
def test_a_rehearsal_finds_the_models_accuracy_and_shows_its_saving(cli):
    rows = "".join(f"Post number {n},{truth(n)},{truth(n + (n % 12 < 2)).title()}.\n" for n in range(600))
    Path("posts.csv").write_text("text,truth,model\n" + rows)
    asked = ["--question", "Polite?", "--choices", "yes,no", "--seconds", "5", "--guess", "model"]
    assert cli("init", "own", "--items", "posts.csv", *asked, "--answers-from", "truth").code == 0
    assert cli("run", "own").code == 0
    status = cli("status", "own", "--json").json
    assert 0.76 < status["labels"]["model_accuracy"]["value"] < 0.9 and status["saved"]["fewer_answers"] > 0
    rows = list(csv.DictReader(cli("export", "own", "--by", "item").out.splitlines()))
    audited = sum(row["audit"] == "yes" for row in rows)
    assert audited == status["labels"]["audited"] and {float(row["audit_chance"]) for row in rows} == {
        audited / 600
    }
    [share, _] = cli("results", "own", "--json").json["questions"][0]["figures"]
    assert share["low"] < 0.5 < share["high"]


@pytest.mark.parametrize(
    ("rehearsal", "problem"),
    [
        ({"answers_from": "truth"}, "items.csv has no column 'truth'. If another file has it"),
        ({"answers_from": "text"}, "no item's 'text' is one of yes, no"),
        ({"labels": "labels.csv"}, "name the column of labels.csv"),
        ({"labels": "labels.csv", "answers_from": "gold"}, "Its columns are id, truth, model"),
        ({"labels": "labels.csv", "answers_from": "truth", "field": "id"}, "Name one of label"),
        ({"labels": "task.csv", "answers_from": "truth"}, "there is no file"),
        ({"answers_from": "truth", "error_rate": 10}, "not a percentage: write 0.1"),
    ],
)
def test_a_faulty_section_is_refused_with_its_mend(cli, tmp_path, rehearsal, problem):
    write_labels(10)
    with pytest.raises(BadInput, match=problem):
        check_against_template(load_campaign(write_campaign(tmp_path, rehearsal=rehearsal)))
