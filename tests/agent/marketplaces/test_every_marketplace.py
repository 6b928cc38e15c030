"""One campaign file and one loop, on MTurk's emulator, Prolific's emulator and the real Turkle."""

import re
from collections import Counter
from itertools import pairwise
from pathlib import Path

import pytest

import agent
from agent.marketplaces.interface import Unavailable
from agent.services import review
from agent.services.replay import replay
from tests.support import world as mturk_world
from tests.support.every_marketplace import make, turkle  # noqa: F401


def reward(world):
    return world.status()["work"][0]["offer"]["reward_cents"]


def wait_for_a_rise(world):
    before = reward(world)
    while reward(world) == before:
        world.run(minutes=20)
    assert reward(world) > before


def test_each_item_gets_its_answers_from_different_workers_with_the_bonus_paid(make):
    world = make(
        items=5,
        work={"answers_per_item": 2},
        pricing={"bonus": "0.05", "bundle": 2},
        market={"arrivals": 9000},
    )
    world.tick()
    for worker in ("A1", "A2"):
        while hit := next((hit for hit in world.on_offer() if world.may_accept(hit, worker)), None):
            if sum(row["WorkerId"] == worker for row in world.export()[0]) == 5:
                break
            world.accept(hit, worker)()
            world.run(minutes=20)
    status, (rows, gaps) = world.finish(), world.export()
    assert (status["state"], gaps) == ("finished", [])
    assert Counter(row["Input.id"] for row in rows) == dict.fromkeys("12345", 2)
    assert all("Bonus:0.05" in row["RequesterAnnotation"] for row in rows)


def test_work_accepted_before_a_price_change_is_paid_on_its_old_terms_and_not_bought_again(make):
    world = make(work={"time_allowed": "7h"})
    world.tick()
    first, submit = reward(world), world.accept(worker="A9")
    wait_for_a_rise(world)
    world.run(minutes=20)
    submit()
    assert world.finish()["state"] == "finished"
    rows = world.export()[0]
    assert sorted(row["Input.id"] for row in rows) == list("1234")
    assert [row["Reward"] for row in rows if row["WorkerId"] == "A9"] == [f"$0.{first}"]
    assert all(row["Reward"] > f"$0.{first}" for row in rows if row["WorkerId"] != "A9")
    assert replay(world.database, world.id).first_difference is None


def test_an_unchanged_offer_costs_no_writes(make):
    world = make(pricing={"reward": "0.80"})
    world.tick()
    writes = len(world.writes)
    world.run(hours=2)
    assert len(world.writes) == writes > 0


def test_a_pause_takes_the_work_off_and_a_stop_waits_for_what_was_accepted(make):
    world = make(work={"time_allowed": "2h"})
    world.tick()
    world.set_state("paused")
    world.run(minutes=20)
    assert not world.on_offer()
    world.set_state("running")
    world.run(minutes=20)
    submit = world.accept()
    world.set_state("settling", "stopped")
    world.run(minutes=20)
    assert (world.status()["state"], world.on_offer()) == ("settling", [])
    submit(("label", "déjà vu ✓"))
    world.run()
    assert world.audit()["state"] == "stopped"
    [row], [gap] = world.export()
    assert row["Answer.label"] == "déjà vu ✓" and gap.startswith("3 of 4 items")


def test_work_comes_off_the_market_even_when_its_results_cannot_be_read(make, monkeypatch):
    def unreadable(hits, *, thorough):
        raise Unavailable("The results are cut short.")

    world = make()
    world.run(minutes=20)
    monkeypatch.setattr(world.marketplace, "observe", unreadable)
    world.set_state("paused")
    world.tick()
    assert (world.on_offer(), world.status()["attention"]) == ([], ["The results are cut short."])


def test_a_missed_deadline_leaves_nothing_on_offer_and_the_price_kept_its_pace(make):
    world = make(goal={"interval": "40m"})
    world.run()
    assert (world.audit()["state"], world.status()["spent_cents"]) == ("missed", 0)
    rules = world.loop.snapshot.rules
    with world.database.queries(world.id) as queries:
        made = queries.decisions(queries.batches[0].id)
    changes = [now.at for was, now in pairwise(made) if now.menu_index != was.menu_index]
    assert len(changes) >= 2
    assert all(later - earlier >= rules.shortest_interval * 0.999 for earlier, later in pairwise(changes))


@pytest.mark.slow
def test_the_cap_holds_when_the_policy_wants_more(make):
    world = make(limits={"max_spend": "2.40"}, market={"arrivals": 100})
    world.tick()
    while world.status()["work"][0]["offer"]["reason"] != "max_spend":
        world.run(minutes=10)
    assert reward(world) == 40
    assert world.finish()["spent_cents"] <= 240


@pytest.mark.parametrize("commit", [1, 2])
def test_a_crash_around_posting_posts_nothing_twice(make, commit):
    world = make(pricing={"reward": "0.80"})
    world.fail("commit", mturk_world.Crash(), at=commit, after=commit == 1)
    with pytest.raises(mturk_world.Crash):
        world.tick()
    world.restart()
    world.run(minutes=40)
    assert len(world.on_offer()) == 4
    assert world.finish()["items_done"] == 4


def test_a_rejected_item_is_asked_again(make):
    world = make(items=1, work={"review": "manual"}, pricing={"reward": "0.80"})
    world.tick()
    for worker, reason in [
        ("A1", "This is about another text, and says nothing of the one that was shown. " * 2),
        ("A2", None),
    ]:
        world.accept(worker=worker)()
        world.run(minutes=20)
        with world.database.queries(world.id) as queries:
            [work] = review.waiting(queries)
        review.decide(world.database, world.id, {work["assignment"]: reason})
        world.run(minutes=40)
    assert world.status()["state"] == "finished"
    assert [(row["WorkerId"], row["AssignmentStatus"]) for row in world.export()[0]] == [
        ("A1", "Rejected"),
        ("A2", "Approved"),
    ]


def test_quality_control_runs_to_its_end(make):
    world = make(items=2, quality={"field": "label", "max_answers": 3}, pricing={"reward": "0.80"})
    world.tick()
    # On Turkle this also makes the accounts, which must exist before work is hidden from some of them.
    assert all(world.may_accept(world.on_offer()[0], f"A{n}") for n in range(6))
    for n in [*range(6)] * 2:
        if hit := next((hit for hit in world.on_offer() if world.may_accept(hit, f"A{n}")), None):
            world.accept(hit, f"A{n}")(("label", "yes"))
        world.run(minutes=20)
    assert world.audit()["state"] == "finished"


def test_the_planner_and_the_loop_name_no_marketplace():
    files = [
        file for part in ("loop", "planning") for file in (Path(agent.__file__).parent / part).glob("*.py")
    ]
    branches = re.compile(r"marketplace\.kind ?(==|!=|in )|(import.*|marketplaces\.)(mturk|prolific|turkle)")
    assert len(files) > 15 and not [
        file.name for file in files if branches.search(file.read_text(encoding="utf-8"))
    ]
