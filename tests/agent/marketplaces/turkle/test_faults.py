"""Lost replies, crashes and calls that outlive their caller, on the real Turkle."""

import csv
import io
from dataclasses import replace

import httpx
import pytest

from agent.loop.posting import awaits_a_call
from agent.marketplaces.interface import Overdue
from agent.marketplaces.turkle import posting
from storage.tables import State
from tests.support.turkle.world import Crash, lost_reply

APPEND = "POST batches/N/tasks/"


def settle(world):
    """Ticks until no fault is left, waiting out any call that is in doubt."""
    for _ in range(20):
        try:
            world.tick()
        except Crash:
            world.restart()
        else:
            with world.database.queries(world.id) as queries:
                if not (queries.alerts or any(map(awaits_a_call, queries.live_hits()))):
                    return
        world.wait(minutes=10)
    raise AssertionError("it never recovered")


@pytest.mark.parametrize("error", [lost_reply(), Crash()], ids=["no reply", "crash"])
@pytest.mark.parametrize("when", ["before", "after"])
@pytest.mark.slow
def test_a_fault_at_every_call(make_world, error, when):
    """Posts, re-prices under a held claim, pauses, resumes and ends. Each call fails once on the way."""
    world, failed = make_world(items=2, pricing={"reward": "0.40"}, goal={"deadline": "24h"}), []

    def once(operation, given):
        call = operation, given.get("active"), given.get("name")
        if operation not in ("read", "commit") and call not in failed:
            failed.append(call)
            raise error

    getattr(world, when).append(once)
    settle(world)
    held = world.accept()
    world.wait(minutes=2)
    world.edit(pricing={"reward": "0.10"})
    settle(world)
    world.set_state(State.PAUSED)
    settle(world)
    assert not world.on_offer()
    world.set_state(State.RUNNING)
    settle(world)
    world.wait(minutes=2)
    held()
    world.work_all()
    settle(world)
    assert world.audit()["state"] == "finished"
    assert len(world.hits()) == 2 and sorted(world.paid().values()) == [10, 40]
    assert [(operation, active) for operation, active, _ in failed if not operation.startswith("GET")] == [
        ("POST projects/", False),
        ("PATCH projects/N/", True),
        ("POST batches/", False),
        ("PATCH batches/N/", True),
        (APPEND, None),
        ("PATCH batches/N/", True),
        ("PATCH batches/N/", False),
        ("PATCH projects/N/", False),
    ]


@pytest.mark.parametrize(("old", "new"), [("0.10", "0.40"), ("0.40", "0.10")])
def test_work_accepted_while_a_new_price_is_in_doubt_gets_the_better(make_world, old, new):
    world = make_world(items=1, pricing={"reward": old})
    world.tick()
    world.wait(minutes=5)
    world.edit(pricing={"reward": new})
    # A rise that took effect, or a cut that did not.
    world.fail("PATCH batches/N/", lost_reply(), after=new > old)
    world.tick()
    world.wait(minutes=20)
    claim = world.claim()
    world.tick()
    claim.submit()
    assert world.finish()["spent_cents"] == claim.cents_shown == 40


@pytest.mark.parametrize("rest_arrives", [True, False], ids=["slow", "died"])
def test_a_call_that_has_added_only_some_rows(make_world, rest_arrives):
    world, rest = make_world(items=4), []

    def begin(operation, given):
        if operation == APPEND and not rest:
            header, *rows = csv.reader(io.StringIO(given["csv_text"], newline=""))
            batch = given["path"].split("/")[1]
            world.turkle.append(batch, [header, rows[0]])
            rest.extend([batch, [header, *rows[1:]]])
            raise lost_reply()

    world.before.append(begin)
    world.tick()
    world.accept()()
    for _ in range(3):
        world.restart()
        world.wait(minutes=3)
        world.tick()
    assert len(world.hits()) == 1
    if rest_arrives:
        world.turkle.append(*rest)
    assert world.finish()["items_done"] == len(world.hits()) == 4


def test_rows_in_doubt_are_found_across_batches(make_world, monkeypatch):
    monkeypatch.setattr(posting, "MAX_TASKS", 1)
    world = make_world(items=4)
    world.fail(APPEND, Crash(), at=3, after=True)
    settle(world)
    assert len(world.hits()) == 4 == world.finish()["items_done"]


def test_an_order_sent_again_adds_nothing_and_an_overdue_one_is_not_sent(make_world):
    world = make_world(items=3)
    orders = world.noted_orders()
    world.tick()
    world.restart()
    again = list(world.marketplace.post(orders))
    assert [posted.key for posted in again] == [order.key for order in orders] and len(world.hits()) == 3
    world.wait(minutes=4)
    with pytest.raises(Overdue):
        list(world.marketplace.post([replace(orders[0], key=f"{orders[0].key}0")]))
    assert len(world.hits()) == 3


def test_orders_that_never_left_do_not_wait_in_doubt(make_world):
    world = make_world(items=2)
    world.fail(APPEND, httpx.ConnectError("refused"))
    world.tick()
    assert "cannot be reached" in str(world.status()["attention"])
    world.tick()
    assert len(world.on_offer()) == 2


def test_results_that_could_not_be_recorded_are_read_again(make_world):
    world = make_world(items=1, work={"answers_per_item": 2})
    world.tick()
    world.accept()()
    world.fail("commit", OSError("the disk is full"))
    with pytest.raises(OSError, match="full"):
        world.tick()
    world.tick()
    assert world.status()["answers_done"] == 1
