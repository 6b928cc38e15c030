"""Skipped items and erased answers, on each marketplace."""

import pytest

from agent.services.replay import replay
from tests.support.every_marketplace import make, turkle  # noqa: F401
from tests.support.world import World

FOURS = {"pricing": {"reward": "0.80", "bundle": 4}, "market": {"arrivals": 10**7}}
ONES = {"pricing": {"reward": "0.20"}, "market": {"arrivals": 10**7}}


def skipping(*places):
    return [(f"item{n}.ft.skipped", "yes") for n in places]


def next_poll(world):
    world.wait(minutes=20)
    world.tick()


def test_whoever_skips_most_of_a_task_is_paid_and_offered_no_more(make):
    world = make(items=20, **FOURS)
    world.tick()
    world.accept(worker="A1")(*skipping(2, 3, 4))
    world.accept(worker="A2")(*skipping(4))
    next_poll(world)
    status = world.status()
    assert (status["answers_done"], status["owed_cents"], status["attention"]) == (4, 0, [])
    assert status["spent_cents"] >= 160
    assert not any(world.may_accept(hit, "A1") for hit in world.on_offer())
    assert world.may_accept(world.on_offer()[0], "A2")
    barred = {row["worker"]: row["barred"] for row in world.command("export", "--by", "worker").rows}
    assert barred == {"A1": "skipped 3 of 4 items in a task", "A2": ""}


def test_an_item_that_three_people_skip_is_set_aside_and_named(make):
    world = make(items=4, **FOURS)
    world.tick()
    world.accept(worker="A1")(*skipping(3))
    for worker in ("A2", "A3"):
        next_poll(world)
        world.accept(worker=worker)(("ft.skipped", "yes"))
    next_poll(world)
    status, exported = world.status(), world.command("export", "--by", "item", "--field", "id")
    assert (status["state"], status["items_done"], status["items_set_aside"]) == ("finished", 3, 1)
    assert not status["attention"] and "Set aside" in world.command("status").out
    assert [row["set_aside"] for row in exported.rows] == ["", "", "yes", ""]
    assert "1 item in items.csv (the first row under the header is 1): 3" in exported.err
    assert not any(row["barred"] for row in world.command("export", "--by", "worker").rows)
    assert replay(world.database, world.id).first_difference is None


def test_quality_control_does_not_wait_for_an_item_that_is_set_aside(make):
    world = make(items=1, quality={"field": "label", "max_answers": 9, "classes": ["yes", "no"]}, **ONES)
    team = [f"A{n}" for n in range(1, 10)]
    # Turkle's users are made at first use, and a batch that bars someone lists only those there are.
    for worker in team if hasattr(world, "turkle") else ():
        world.turkle.worker(worker)
    world.tick()
    while world.on_offer():
        world.accept(worker=team.pop(0))(("ft.skipped", "yes"))
        next_poll(world)
    next_poll(world)
    assert (world.status()["state"], world.status()["items_set_aside"]) == ("finished", 1)


def test_much_skipping_stops_the_offers_until_a_person_agrees(make):
    world = make(items=16, **FOURS)
    world.tick()
    for worker in ("A1", "A2"):
        world.accept(worker=worker)(*skipping(2, 3, 4))
    for _ in range(2):
        next_poll(world)
    assert not world.on_offer() and "`finishthem agree job` goes on" in world.status()["attention"][0]
    assert "finishthem stop job" in world.command("decline").err
    assert world.command("agree").code == 0
    next_poll(world)
    assert world.on_offer() and not world.status()["attention"]
    assert replay(world.database, world.id).first_difference is None


@pytest.mark.parametrize(("control", "done"), [("radio", 0), ("checkbox", 1)])
def test_an_empty_form_is_an_answer_only_where_nothing_need_be_ticked(tmp_path, database, control, done):
    world = World(tmp_path, database, items=1, template=f'${{text}}<input type="{control}" name="a">', **ONES)
    world.tick()
    world.emulator.submit(world.emulator.accept("A1", world.on_offer()[0].id), [("blank", "")])
    world.tick()
    assert world.status()["answers_done"] == done


def test_a_field_of_the_whole_page_answers_no_item(tmp_path, database):
    world = World(tmp_path, database, items=4, **FOURS)
    world.tick()
    fields = [("blank", ""), ("ft.consent_version", "1"), ("item2.label", "yes")]
    world.emulator.submit(world.emulator.accept("A1", world.on_offer()[0].id), fields)
    world.tick()
    assert world.status()["answers_done"] == 1


def test_erased_answers_are_asked_again_and_their_pay_stays_on_record(make):
    world = make(items=3, **ONES)
    world.tick()
    world.accept(worker="A1")(("label", "private words"))
    world.accept(worker="A2")(("label", "yes"))
    next_poll(world)
    spent = world.status()["spent_cents"]
    assert "1 answer," in world.command("forget", "A1").out
    assert "Nobody with the id 'A9'" in world.command("forget", "A9").err
    next_poll(world)
    assert (world.status()["answers_done"], world.status()["spent_cents"]) == (1, spent)
    assert not any(world.may_accept(hit, "A1") for hit in world.on_offer())
    exported = world.command("export")
    assert [row["WorkerId"] for row in exported.rows] == ["A2"] and "forget` erased" in exported.err
    assert [row["total"] for row in world.command("export", "--payroll", "worker").rows] == ["0.20"] * 2
    for _ in range(2):
        world.accept(worker="A2")(("label", "no"))
    next_poll(world)
    assert world.status()["state"] == "finished"
    result = replay(world.database, world.id)
    assert result.confirmed == result.decisions
