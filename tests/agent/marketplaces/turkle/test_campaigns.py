"""The loop on the real Turkle."""

import json
from dataclasses import replace
from datetime import timedelta

import pytest

from agent.marketplaces.turkle import posting
from agent.reports.payroll import payroll_by_worker
from agent.services.review import decide
from storage.tables import State
from tests.support.turkle.world import cents_in

ACCENTS = "Déjà vu, \"naïve\" 你好 🙂\r\n['x', 'y']"


def at(reward, **more):
    return {"reward": reward, **more}


def names(world):
    return list(world.turkle.worker("A1").offers().values())


def test_a_claim_held_across_a_price_cut_is_paid_the_old_price(make_world):
    world = make_world(items=3, pricing=at("0.40", bonus="0.05"))
    world.tick()
    assert names(world) == ["$0.40 a task: Label ($0.05 bonus)"]
    held = world.accept()
    world.wait(minutes=10)
    world.edit(pricing=at("0.10", bonus="0.00"))
    world.tick()
    assert names(world) == ["$0.10 a task: Label"]
    world.wait(seconds=30)
    hasty = world.accept(worker="A2")()
    world.wait(minutes=5)
    later, first = world.accept(worker="A3")(), held()
    world.finish()
    assert world.paid() == {first: 45, hasty: 45, later: 10}
    assert len(world.hits()) == 3


def test_work_is_priced_by_turkle_s_clock(make_world):
    world = make_world(items=2, pricing=at("0.10"))
    world.local_clock.error = timedelta(seconds=4)
    world.tick()
    world.wait(minutes=10)
    before = world.accept()
    world.wait(seconds=2)
    world.edit(pricing=at("0.40"))
    world.tick()
    after = world.accept()
    expected = {before(): 10, after(): 40}
    world.finish()
    assert world.paid() == expected


def test_a_pause_takes_work_off_offer_and_a_resume_reposts_none(make_world):
    world = make_world(items=3, pricing=at("0.20"))
    world.tick()
    held = world.accept()
    world.set_state(State.PAUSED)
    world.tick()
    assert names(world) == [] and world.claim(world.hits()[1], "A2") is None
    held()
    world.wait(hours=3)
    world.restart()
    world.tick()
    assert (world.status()["items_done"], names(world)) == (1, [])
    world.set_state(State.RUNNING)
    world.tick()
    assert names(world) == ["$0.20 a task: Label"]
    assert world.finish()["state"] == "finished"
    assert (len(world.hits()), len(world.turkle.batches())) == (3, 1)


def test_a_stop_waits_for_claims_and_then_tells_their_holders(make_world):
    world = make_world(items=3, work={"time_allowed": "90m"}, marketplace={"expire_every": "10m"})
    world.tick()
    slow, abandoned = world.claim(), world.claim(worker="A2")
    world.set_state(State.SETTLING, State.STOPPED)
    world.tick()
    # Ninety minutes are two of Turkle's whole hours, and the expiry job may then be ten minutes away.
    world.wait(minutes=129)
    assert world.tick().state == State.SETTLING
    slow.submit()
    world.wait(minutes=1)
    assert world.tick().state == State.STOPPED
    assert world.audit()["items_done"] == 1
    page = abandoned.worker.request("GET", abandoned.path.replace("assignment/", "assignment/iframe/")).text
    assert "This work has ended" in page and "submitButton" not in page


def test_a_missed_campaign_that_is_given_more_time_offers_each_item_once(make_world):
    world = make_world(items=3)
    world.tick()
    world.accept()()
    for hours in (6, 2):
        world.wait(hours=hours)
        world.tick()
    assert world.status()["state"] == "missed"
    world.edit(goal={"deadline": "16h"})
    world.tick()
    assert len(world.on_offer()) == 2
    assert world.finish()["state"] == "finished"


def test_rejected_work_is_left_off_the_payroll_and_goes_to_someone_else(make_world):
    world = make_world(items=2, pricing=at("0.10"), work={"review": "manual"})
    # A batch that bars someone lists the users that there are, and they are made at first use.
    world.turkle.worker("A3")
    world.tick()
    good, bad = world.accept()(), world.accept(worker="A2")()
    world.tick()
    world.wait(hours=1)
    assert world.tick().awaits_review
    decide(world.database, world.id, {good: None, bad: "It is blank."})
    world.tick()
    assert not world.may_accept(world.on_offer()[0], "A2")
    again = world.accept(worker="A3")()
    world.tick()
    decide(world.database, world.id, {again: None})
    assert world.tick().state == State.FINISHED
    with world.database.queries(world.id) as queries:
        assert [row[:2] for row in payroll_by_worker(queries, world.loop.snapshot).rows] == [
            ["A1", 1],
            ["A3", 1],
        ]


def test_a_batch_can_be_added_to_after_its_campaign_was_wound_up(make_world):
    world = make_world(items=1)
    orders = world.noted_orders()
    world.tick()
    world.finish()
    list(world.marketplace.post([replace(orders[0], key=f"{orders[0].key}0", send_by=world.clock.now())]))
    assert "text 1" in world.claim().page


def test_returned_and_expired_claims_go_to_others(make_world):
    world = make_world(items=2)
    world.tick()
    returned, abandoned = world.claim(), world.claim(worker="A2")
    returned.give_back()
    world.wait(minutes=61)
    world.turkle.expire_claims()
    abandoned.submit()
    assert world.finish()["items_done"] == len(world.hits()) == 2
    assert {row["WorkerId"] for row in world.export()[0]} == {"A1"}


def test_a_resubmission_changes_no_answer_and_is_not_paid(make_world):
    world = make_world(items=1, work={"answers_per_item": 2}, pricing=at("0.20"))
    world.tick()
    submit = world.accept()
    submit(("label", "yes"))
    world.tick()
    submit(("label", "no"))
    world.restart()
    world.accept(worker="A2")(("label", "maybe"))
    assert world.finish()["spent_cents"] == 40
    assert [row["Answer.label"] for row in world.export()[0]] == ["yes", "maybe"]


@pytest.mark.parametrize("server", [{}, {"gzip": True, "strict_length": True}])
def test_text_arrives_as_it_was_written(make_world, server):
    about = "Say <b>yes</b> to ${page} & é."
    world = make_world(items=["${key} ${about} ${page} ñ", "b"], work={"description": about})
    world.turkle.set(**server)
    world.tick()
    claim = world.claim()
    assert "Say &lt;b&gt;yes&lt;/b&gt; to &#36;{page} &amp; é." in claim.page
    assert claim.page.count('id="text"') == 1 and "ft-" + world.loop.snapshot.key[3:] not in claim.page
    claim.submit(("label", ACCENTS), ("long", "é" * 140_000))
    world.accept()(("other", "ü"))
    world.finish()
    first, second = world.export()[0]
    assert (first["Answer.label"], first["Answer.long"]) == (ACCENTS, "é" * 140_000)
    assert (second["Answer.label"], second["Answer.other"]) == ("", "ü")


def test_results_that_a_server_cuts_short_wait_for_the_mend(make_world):
    world = make_world(items=1)
    world.turkle.set(strict_length=True)
    world.tick()
    world.accept()(("label", "é"))
    world.tick()
    assert world.status()["items_done"] == 0 and "GZipMiddleware" in json.dumps(world.status()["attention"])
    world.turkle.set(gzip=True)
    assert world.finish()["attention"] == []
    assert world.export()[0][0]["Answer.label"] == "é"


def test_a_poll_with_no_news_is_one_small_call(make_world):
    world = make_world(items=4)
    world.tick()
    world.accept()()
    world.tick()
    world.sent.clear()
    world.wait(minutes=2)
    world.tick()
    assert world.sent == ["GET batches/N/progress/"]


def test_full_batches_give_way_to_new_ones_and_all_are_repriced(make_world, monkeypatch):
    monkeypatch.setattr(posting, "MAX_TASKS", 2)
    world = make_world(items=5, pricing=at("0.10"))
    world.tick()
    world.edit(pricing=at("0.20"))
    world.tick()
    assert [task["batch_id"] - world.hits()[0]["batch_id"] for task in world.hits()] == [0, 0, 1, 1, 2]
    assert list(map(cents_in, names(world))) == [20, 20, 20]
    assert world.finish()["spent_cents"] == 100


def test_later_tranches_join_the_batch_under_the_price_of_the_day(make_world):
    world = make_world(items=9, pricing=at("0.10"), market={"arrivals": 100}, goal={"deadline": "9d"})
    world.tick()
    assert 0 < len(world.hits()) < 9
    world.work_all()
    world.wait(minutes=5)
    world.edit(pricing=at("0.20"))
    world.restart()
    world.tick()
    assert names(world) == ["$0.20 a task: Label"]
    world.finish()
    assert len(world.turkle.batches()) == 1


def test_a_deleted_batch_is_reported_and_its_items_are_asked_again(make_world):
    world = make_world(items=2)
    world.tick()
    for table in ("task", "batch", "project"):
        world.turkle.sql(f"DELETE FROM turkle_{table}")
    world.wait(minutes=11)
    world.tick()
    assert "no longer knows" in json.dumps(world.status()["attention"])
    assert world.finish()["items_done"] == 2


def test_a_batch_that_turkle_hides_by_mistake_is_reported_with_a_mend_that_works(make_world, capsys):
    world = make_world(items=1)
    world.tick()
    world.turkle.sql("UPDATE turkle_batch SET completed = 1")
    assert names(world) == []
    world.wait(hours=1)
    world.tick()
    assert "accept and return a task" in capsys.readouterr().err
    world.claim().give_back()
    assert len(names(world)) == 1
