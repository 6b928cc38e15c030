"""`results`, on campaigns whose answers are known."""

import csv
from contextlib import closing

import pytest

import finishthem
from agent.dashboard.dashboard import Dashboard
from storage.database import Database
from tests.agent.dashboard.kit import words
from tests.agent.loop.quality.test_control import answer_all
from tests.support.files import survey, write_campaign
from tests.support.world import World

QUICK = {"pricing": {"reward": "0.50", "bundle": 4}, "market": {"arrivals": 10**7}}
QUESTIONS = [
    {"name": "tone", "text": "How warm?", "kind": "scale", "choices": ["0 (cold)", 5, 10], "show": ["text"]},
    {"name": "best", "text": "Which?", "kind": "comparison", "choices": ["tie"], "show": ["one", "two"]},
    {"name": "topics", "text": "About?", "kind": "multiple", "choices": ["food", "price"], "required": False},
    {"name": "why", "text": "Why?", "kind": "text"},
]
MARKED_UP = "<b>shop</b>"


@pytest.fixture
def sqlite_world(tmp_path):
    with closing(Database(str(tmp_path / "finishthem.db"))) as database:
        yield lambda **options: World(tmp_path, database, **QUICK | options)


@pytest.fixture
def rated(sqlite_world, tmp_path):
    """Twelve items, each with two answers. The first four are from the forum, and the rest from the shop."""
    rows = [(f"text {n}", "a", "b", "forum" if n < 4 else MARKED_UP, n % 3) for n in range(12)]
    with (tmp_path / "own.csv").open("w", newline="") as file:
        csv.writer(file).writerows([("text", "one", "two", "source", "third"), *rows])
    work = {"items": "own.csv", "template": None, "answers_per_item": 2, "consent": "Do you agree?"}
    world = sqlite_world(work=work, question=QUESTIONS)
    world.tick()
    said = [("10", "one", "food|price"), ("10", "tie", "food"), ("0 (cold)", "two", ""), ("5", "two", "")]
    for task, hit in enumerate(world.on_offer()):
        for turn in range(2):
            answer = list(zip(("tone", "best", "topics"), said[2 * bool(task) + turn], strict=True))
            assignment = world.emulator.accept(f"A{task}{turn}", hit.id)
            world.wait(seconds=150)
            fields = [(f"item{n}.{name}", value) for n in range(1, 5) for name, value in answer if value]
            world.emulator.submit(assignment, fields)
    world.run()
    return world


def values(figures):
    return {(each["kind"], each["of"]): round(each["value"], 4) for each in figures}


def test_each_kind_of_question_has_its_figures_overall_and_by_group(rated, cli):
    tone, best, topics = cli("results", "job", "--by", "Source", "--json").json["questions"]
    assert values(tone["figures"])["mean", None] == (4 * 10 + 8 * 2.5) / 12
    assert values(best["figures"]) == {
        ("win_rate", "one"): 0.25,
        ("win_rate", "two"): 0.75,
        ("share", "one"): 0.1667,
        ("share", "two"): 0.6667,
        ("share", "tie"): 0.1667,
    }
    assert values(topics["figures"]) == {("share", "food"): 0.3333, ("share", "price"): 0.1667}
    assert [(each["group"], each["items"], each["answers"], each["raters"]) for each in tone["groups"]] == [
        (MARKED_UP, 8, 16, 4),
        ("forum", 4, 8, 2),
    ]
    assert values(tone["difference"]["figures"])["mean", None] == 2.5 - 10
    assert all(each["low"] <= each["value"] <= each["high"] for each in tone["figures"] + best["figures"])
    # Eight of twelve pairs are 5 apart, and the 24 answers are eight each of 0, 5 and 10.
    expected = 2 * 64 * (25 + 25 + 100) / (24 * 23)
    assert tone["krippendorff_alpha"] == pytest.approx(1 - (8 * 25 / 12) / expected)


def test_the_text_the_library_and_the_dashboard_agree(rated, cli, tmp_path):
    out = cli("results", "job", "--by", "third", "--compare", "2", "0").out
    found = finishthem.results("job", by="third", compare=[2, 0])
    assert str(found) == out.strip() and "2 minus 0" in out and "Only 6 raters answered" in out
    [row] = [each for each in found.figures if each["minus"] and each["kind"] == "mean"]
    assert (row["group"], row["minus"], row["value"]) == ("2", "0", pytest.approx(4.375 - 6.25))
    assert "add --compare" in cli("results", "job", "--by", "third").out

    dashboard = Dashboard(str(tmp_path / "finishthem.db"), seconds=0)
    page = dashboard.campaign("job", "source")
    shown = words(page, "findings")
    assert "Group by nothing source third" in shown and "Win rate of one 25.0%" in shown
    assert f"{MARKED_UP} minus forum -7.50" in shown and MARKED_UP not in page[1]
    assert "the items have no column 'colour'" in words(dashboard.campaign("job", "colour"), "findings")


def test_the_methods_paragraph_is_from_the_record(rated, cli):
    paragraph = cli("results", "job", "--methods").out
    for fact in (
        "Do not publish it",
        "We recruited 6 participants on Amazon Mechanical Turk on 4 January 2027",
        "first agreed to a consent form",
        "24 answers to “How warm?”",
        "The median task held 4 items and took 2.5 minutes",
        "Pay for a task was $0.50",
        "earned $12.00 an hour",
        "No submission was excluded",
        "Agreement on tone was 0.52",
    ):
        assert fact in paragraph


def test_a_wrong_column_group_or_field_is_refused_with_its_mend(rated, cli):
    for options, problem in [
        ("--by sorce", "Did you mean source?"),
        ("--compare 0 1", "two values of the column that --by names"),
        ("--by third --compare 0 7", "The values are 0, 1, 2."),
        ("--by third --compare 1 1", "two different groups"),
        ("--field tnoe", "Did you mean tone?"),
    ]:
        result = cli("results", "job", *options.split())
        assert result.code == 2 and problem in result.err
    with pytest.raises(finishthem.BadInput, match="by=: the items have no column"):
        finishthem.results("job", by="sorce")


def test_rejected_work_is_left_out_and_named_and_a_part_of_a_sorted_file_is_no_sample(sqlite_world, cli):
    world = sqlite_world(items=16, work={"review": "manual"}, qualifications={"locale": ["US"]})
    world.tick()
    assert "No answers yet." in cli("results", "job").out
    works = [
        world.accept(worker=worker)(*((f"item{n}.label", label) for n in range(1, 5)))
        for worker, label in [("A1", "yes"), ("A2", "no"), ("A3", "perhaps")]
    ]
    world.run(minutes=5)
    world.command("review", works[1], "--reject", "Not usable.")
    world.run(minutes=5)
    found = cli("results", "job", "--json").json
    assert values(found["questions"][0]["figures"]) == {("share", "yes"): 1, ("share", "no"): 0}
    assert "4 answers outside its choices" in found["notes"][1] and "not a random sample" in found["notes"][2]
    for fact in "has not ended", "by location (US)", "we excluded 1 (rejected)", "no consent form":
        assert fact in found["methods"]


def test_erased_answers_are_left_out_and_only_those_who_skipped_are_said_to_be_barred(sqlite_world, cli):
    world = sqlite_world(items=16)
    world.tick()
    for worker, label in ("A1", "yes"), ("A2", "no"):
        world.accept(worker=worker)(*((f"item{n}.label", label) for n in range(1, 5)))
    world.accept(worker="A3")(("item1.label", "yes"), *((f"item{n}.ft.skipped", "yes") for n in (2, 3, 4)))
    world.run(minutes=5)
    assert world.command("forget", "A2").code == 0
    world.run(minutes=5)
    found = cli("results", "job", "--json").json
    assert values(found["questions"][0]["figures"])["share", "yes"] == 1
    assert "excluded 1 (erased on request). We offered no more work to 1 participant " in found["methods"]


def test_more_answers_for_disputed_items_move_neither_the_share_nor_the_agreement(sqlite_world, cli):
    world = sqlite_world(items=8, quality={"field": "label", "max_answers": 5, "certainty": 0.9})
    # The first worker says no to every item. Everyone else says yes to two of them.
    answer_all(world, "ABCDE", lambda worker, item: "yes" if worker != "AA" and int(item) <= 2 else "no")
    [question] = cli("results", "job", "--json").json["questions"]
    assert world.status()["answers_done"] > 16 and question["answers"] == 8
    assert values(question["figures"])["share", "yes"] == 0
    # Two of eight pairs differ, and two of their sixteen answers are yes.
    assert question["krippendorff_alpha"] == pytest.approx(1 - (2 / 8) / (2 * 2 * 14 / (16 * 15)))
    status = cli("status", "job", "--json").json
    assert status["labels"]["krippendorff_alpha"] == question["krippendorff_alpha"]
    assert "agreement with these raters" in cli("status", "job").out
    assert "a 2-1 vote" in cli("export", "job", "--by", "item").err


def test_a_survey_has_methods_and_no_figures(cli, tmp_path):
    market = {"arrivals": 10**5}
    assert cli("run", write_campaign(tmp_path, work=survey(3), market=market)).code == 0
    found = cli("results", "job", "--json").json
    assert found["questions"] == [] and "We recruited 3 participants" in found["methods"]
