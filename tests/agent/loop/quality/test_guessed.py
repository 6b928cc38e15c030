"""A model's guesses, and reading only the new votes, through the real loop on the emulator."""

import csv
import io
from contextlib import closing

import pytest
from sqlalchemy import select

from agent.campaign.load import load_campaign
from agent.errors import BadInput
from agent.quality.checks import check_against_template
from agent.quality.guesses import class_numbers, confidence_of
from agent.quality.stored import VoteReader, stored_quality
from agent.quality.summary import quality_summary
from agent.reports.export import describe_gaps
from agent.services.replay import replay
from storage.database import Database
from storage.queries import quality as quality_queries
from storage.tables import Assignment
from tests.agent.loop.quality.test_control import GOLD, answer_all, truth
from tests.support import audit
from tests.support.files import TEMPLATE, write_campaign
from tests.support.world import World

QUALITY = {"field": "label", "certainty": 0.9, "max_answers": 4}
GUESSED = QUALITY | {"guess": "model", "guess_confidence": "P"}


def write_guesses(folder, items, guess=truth, confidence=lambda n: "0.98765"):
    rows = "".join(f"{n},text {n},{guess(n)},{confidence(n)}\n" for n in range(1, items + 1))
    (folder / "guessed.csv").write_text("id,text,model,p\n" + rows)
    return {"items": "guessed.csv"}


@pytest.fixture
def sqlite_world(tmp_path):
    with closing(Database(str(tmp_path / "finishthem.db"))) as database:
        yield lambda **options: World(tmp_path, database, **options)


def summary_of(world):
    with world.queries(world.id) as queries:
        return quality_summary(queries)


def assert_as_if_read_afresh(world):
    with world.queries(world.id) as queries:
        batch, review = queries.batches[0], VoteReader(stored_quality(queries)).read(queries).review
        assert quality_queries.needed(queries, batch) == review.ask()[: batch.items].tolist()
        assert batch.items_done == batch.items - review.open.sum()


@pytest.mark.slow
@pytest.mark.parametrize("classes", [None, ["yes", "no"]])
def test_people_audit_the_model_and_it_labels_the_rest_across_restarts(sqlite_world, tmp_path, cli, classes):
    blank = range(1, 11)
    work = write_guesses(tmp_path, 210, guess=lambda n: "" if n in blank else truth(n).upper())
    market = {"arrivals": 3_000_000}
    world = sqlite_world(
        work=work, quality=GUESSED | {"classes": classes}, pricing={"bundle": 10}, market=market
    )
    world.auditing = False
    world.tick()
    start = summary_of(world)
    assert (start.auditing, start.accuracy, len(start.open_items), world.status()["items_done"]) == (
        True,
        None,
        210,
        0,
    )
    for _ in range(40):
        answer_all(world, "ABCDE", ticks=1)
        assert_as_if_read_afresh(world)
        if world.status()["state"] == "finished":
            break
        world.restart()
    assert world.audit()["state"] == "finished"
    assert replay(world.database, world.id).first_difference is None
    assert not any(secret in hit.question for hit in world.hits() for secret in ("0.98765", "YES", "NO<"))

    asked = {int(item) for item, _ in audit.purchases(world.emulator)}
    rows = list(csv.DictReader(io.StringIO(cli("export", "job", "--by", "item").out)))
    assert [row["answer"] for row in rows] == [truth(n) for n in range(1, 211)]
    assert len(asked) == 110 and asked > set(blank)
    assert [row["source"] for row in rows] == ["people" if n in asked else "model" for n in range(1, 211)]
    assert len(cli("export", "job", "--by", "worker").out.splitlines()) <= 6
    end = summary_of(world)
    assert (end.labelled, end.by_model, end.alpha, end.open_items) == (210, 100, 1, [])
    # The last fit need not wait for the audit's last item.
    assert end.audited in (99, 100)
    assert end.accuracy.low < end.accuracy.high == 1 and end.model_accuracy.low > 0.9
    assert 100 < end.answers_saved <= len(audit.purchases(world.emulator))


@pytest.mark.slow
def test_a_fair_model_and_one_person_settle_an_item_together(sqlite_world, tmp_path, cli):
    work = write_guesses(tmp_path, 140, guess=lambda n: truth(n + (n % 9 == 0)))
    world = sqlite_world(work=work, quality=GUESSED, pricing={"bundle": 10}, market={"arrivals": 3_000_000})
    world.auditing = False
    answer_all(world, "ABCDE")
    rows = list(csv.DictReader(io.StringIO(cli("export", "job", "--by", "item").out)))
    assert [row["answer"] for row in rows] == [truth(n) for n in range(1, 141)]
    both = [row for row in rows if row["source"] == "both"]
    assert len(both) == 40 and all((row["answers"] == "1") == (int(row["item"]) % 9 > 0) for row in both)


def test_an_export_names_the_items_that_wait_for_the_audit(sqlite_world, tmp_path):
    world = sqlite_world(work=write_guesses(tmp_path, 120), quality=GUESSED, market={"arrivals": 30_000})
    world.tick()
    with world.queries(world.id) as queries:
        [gaps] = describe_gaps(queries, world.loop.snapshot)
        assert len(queries.gaps(queries.batches[0].id)) == 100
    assert gaps.startswith("120 of 120 items") and gaps.endswith(": 1-120")


def test_a_failed_commit_or_a_rejection_leaves_nothing_stale_in_the_loop(sqlite_world):
    world = sqlite_world(items=6, quality=QUALITY, work={"review": "manual"})
    world.tick()
    world.accept(worker="A1")(("label", "yes"))
    world.wait(minutes=2)
    world.fail("commit", OSError("the disk is full"))
    with pytest.raises(OSError, match="disk"):
        world.tick()
    answer_all(world, "B", ticks=2)
    assert_as_if_read_afresh(world)
    before = world.status()["answers_done"]

    with world.queries(world.id) as queries:
        rejected = queries.session.scalars(select(Assignment.external_id)).first()
    assert world.command("review", rejected, "--reject", "Not usable.").code == 0
    world.run(minutes=10)
    assert world.status()["answers_done"] == before - 1
    assert_as_if_read_afresh(world)


def test_a_tick_reads_only_the_answers_that_are_new(sqlite_world, monkeypatch):
    world, read, votes_after = sqlite_world(items=6, quality=QUALITY), [], quality_queries.votes_after

    def spy(*arguments):
        rows, last = votes_after(*arguments)
        read.extend(rows)
        return rows, last

    monkeypatch.setattr(quality_queries, "votes_after", spy)
    answer_all(world, "ABCD")
    assert len(read) == len(audit.purchases(world.emulator)) >= 12


def test_a_campaign_stored_before_calibrate_existed_goes_on_without_it_after_an_edit(sqlite_world):
    world = sqlite_world(items=4, quality=QUALITY)
    world.tick()
    with world.transaction(world.id) as uow:
        assert stored_quality(uow).calibrate
        settings = uow.plan().settings
        older = {key: value for key, value in settings["quality"].items() if key != "calibrate"}
        uow.plan().settings = settings | {"quality": older}
    world.edit(goal={"deadline": "8h"})
    with world.queries(world.id) as queries:
        assert queries.campaign.revision == 2 and not stored_quality(queries).calibrate


@pytest.mark.parametrize(
    ("changes", "cells", "message"),
    [
        (
            {"template": TEMPLATE + "${Model}"},
            {},
            r"quality.guess: The page shows 'model'.*Remove it from task.html",
        ),
        ({"template": TEMPLATE + "<!-- ${p} -->"}, {}, r"guess_confidence: The page shows 'p'"),
        ({"quality": GUESSED | {"guess": "modle"}}, {}, "no column 'modle'. Did you mean model"),
        ({"quality": GUESSED | {"guess": None}}, {}, "guess_confidence goes with guess"),
        (
            {},
            {"confidence": lambda n: "high" if n == 3 else ""},
            "line 4: 'high' under 'p' is not a confidence",
        ),
    ],
)
def test_mistakes_are_named_before_anything_is_posted(sqlite_world, tmp_path, changes, cells, message):
    with pytest.raises(BadInput, match=message):
        sqlite_world(**{"work": write_guesses(tmp_path, 5, **cells), "quality": GUESSED} | changes)


def test_guesses_that_are_no_class_are_pointed_out_and_gold_needs_none(sqlite_world, tmp_path):
    (tmp_path / "gold.csv").write_text(GOLD)
    work = write_guesses(tmp_path, 5, guess=lambda n: "unsure" if n > 3 else "yes")
    quality = GUESSED | {"classes": ["yes", "no"], "gold": "gold.csv"}
    campaign = load_campaign(write_campaign(tmp_path, work=work, quality=quality))
    stray, few, _ = check_against_template(campaign)
    assert "line 5: 'unsure' under 'model'" in stray and "2 of 5" in stray and "only 3 guesses" in few
    world = sqlite_world(work=work, quality=quality)
    answer_all(world, "ABCD")
    assert world.audit()["items_done"] == 5


@pytest.mark.parametrize(("cell", "number"), [(" 0,93", 0.93), ("93 %", 0.93), ("−1e-2", -0.01)])
def test_a_confidence_is_read_as_spreadsheets_write_it(cell, number):
    assert confidence_of(cell) == pytest.approx(number)


def test_true_and_false_are_yes_and_no_and_a_column_with_no_class_is_refused(tmp_path):
    assert class_numbers(["TRUE", "false", "maybe"], ["No", "Yes"]).tolist() == [1, 0, -1]
    work = write_guesses(tmp_path, 3, guess=lambda n: "pour")
    file = write_campaign(tmp_path, work=work, quality=GUESSED | {"classes": ["yes", "no"]})
    with pytest.raises(BadInput, match=r"no guess in 'model' is one of yes, no\. It has 'pour'"):
        check_against_template(load_campaign(file))
