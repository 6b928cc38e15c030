"""Manual review, from the command line and from a marked export."""

import csv
import io
import re

import pytest

from agent.services.replay import replay
from tests.support import audit
from tests.support.commands import eventually, started
from tests.support.files import write_campaign

REASON = "This answer is about another text."


@pytest.fixture
def world(make_world, database_address, monkeypatch):
    """Worker A has done all of two HITs of two items."""
    monkeypatch.setenv("FINISHTHEM_DB", database_address)
    world = make_world(
        items=4, work={"review": "manual"}, pricing={"reward": "0.40", "bonus": "0.10", "bundle": 2}
    )
    world.tick()
    for hit in world.on_offer():
        world.accept(hit, "AA")(("item1.label", "é\x9b"))
    world.wait(minutes=2)
    assert world.tick().awaits_review
    return world


def statuses(world):
    return [work.status for work in audit.ours(world.emulator)]


def test_a_rejected_item_is_asked_again_of_someone_else_and_its_money_is_freed(world, cli):
    first, second = cli("review", "job", "--json").json
    assert [item["answer"] for item in first["items"]] == [{"id": "1", "label": "é\x9b"}, {"id": "2"}]
    assert '"label": "é\\x9b"' in cli("review", "job").out
    assert not world.emulator.charges
    assert "2 submissions" in world.status()["attention"][0]

    assert cli("review", "job", first["assignment"], "--reject", REASON).code == 0
    assert "1 submission " in world.status()["attention"][0]
    assert cli("review", "job", second["assignment"], "--approve").code == 0
    world.tick()
    assert statuses(world) == ["Rejected", "Approved"]
    [again] = world.on_offer()
    assert not world.may_accept(again, "AA")
    assert (world.status()["state"], world.status()["items_done"], world.status()["committed_cents"]) == (
        "running",
        2,
        120,
    )

    world.accept(again, "AB")()
    world.run(minutes=5)
    assert cli("review", "job", "--approve-all", "--json").json == {"approved": 1, "rejected": 0}
    world.run()
    status, (exported, gaps) = world.status(), world.export()
    assert (status["state"], status["attention"], gaps) == ("finished", [], [])
    assert status["spent_cents"] == world.emulator.charged_cents == 120
    assert [(row["WorkerId"], row["RequesterFeedback"]) for row in exported[:2]] == [
        ("AA", REASON),
        ("AB", ""),
    ]
    payroll = list(csv.DictReader(io.StringIO(cli("export", "job", "--payroll", "worker").out)))
    assert [(row["worker"], row["total"]) for row in payroll] == [("AA", "0.50"), ("AB", "0.50")]
    assert replay(world.database, world.id).first_difference is None


def test_a_marked_export_is_applied_whole_or_not_at_all(world, cli, tmp_path):
    def apply(*marks):
        exported, _ = world.export()
        with (tmp_path / "marked.csv").open("w", newline="", encoding="utf-8-sig") as file:
            writer = csv.DictWriter(file, exported[0], delimiter=";")
            writer.writeheader()
            writer.writerows(row | mark for row, mark in zip(exported, marks, strict=False))
        return cli("review", "job", "--file", "marked.csv")

    yes, no = {"Approve": "X"}, {"Reject": REASON}
    for marks, message in [
        ((yes, no), "line 3: .* both approved and rejected"),
        ((yes, {}, {"Reject": "x"}), "line 4: the worker is shown"),
        ((yes, {}, {"AssignmentId": "nope"} | yes), "no assignment 'nope'"),
        (({},), "no row is marked"),
    ]:
        result = apply(*marks)
        assert result.code == 2 and re.search(message, result.err)
    assert len(cli("review", "job", "--json").json) == 2
    assert apply(yes, {}, no, no).out == "1 approved, 1 rejected.\n"
    assert apply(yes, {}, no, no).out == "0 approved, 0 rejected.\n"
    world.tick()
    assert statuses(world) == ["Approved", "Rejected"]
    assert "already approved" in apply(no).err


def test_work_that_nobody_reviews_is_paid_with_its_bonus_and_never_rejected(world):
    world.wait(hours=70)
    world.tick()
    assert not world.emulator.charges
    world.wait(hours=1)
    world.tick()
    assert world.audit()["state"] == "finished"


@pytest.mark.slow
def test_a_rehearsal_waits_for_the_reviewer(cli, tmp_path):
    file = write_campaign(tmp_path, items=3, work={"review": "manual"}, marketplace={"poll": "30m"})
    with started("run", file, log=tmp_path / "log", cwd=tmp_path) as daemon:
        eventually(lambda: "needs_attention" in (tmp_path / "log").read_text())
        eventually(lambda: cli("status", "job", "--json").json["state"] == "settling")
        assert cli("review", "job", "--approve-all", "--json").json["approved"] == 3
        assert daemon.wait(60) == 0
