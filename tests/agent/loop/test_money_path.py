"""Faults in withdrawing, paying and reviewing, on the two emulators and the real Turkle."""

from datetime import timedelta

import pytest

from agent.sandbox.mturk.quirks import Switches
from agent.services.replay import replay
from tests.support.every_marketplace import make, turkle  # noqa: F401
from tests.support.world import lost_reply

ONE_PRICE = {"reward": "0.80"}
WITH_BONUS = ONE_PRICE | {"bonus": "0.50"}
A_FEW_AT_A_TIME = {"items": 60, "pricing": WITH_BONUS, "market": {"arrivals": 3}, "goal": {"deadline": "60h"}}
MANUAL = {"review": "manual"}
REASON = "This is about another text, and says nothing of the one that was shown."
PAYING = pytest.mark.parametrize("make", ["mturk", "prolific"], indirect=True)


def waiting(world):
    return [work["assignment"] for work in world.command("review", "--json").json]


def one_submitted(world):
    world.tick()
    world.accept()()
    world.wait(minutes=1)


@pytest.mark.parametrize("reply_lost", [False, True], ids=["never arrives", "reply lost"])
def test_stop_withdraws_and_pays_while_only_posting_fails(make, reply_lost):
    world = make(**A_FEW_AT_A_TIME)
    world.tick()
    assert 0 < len(world.on_offer()) < 60
    world.break_calls("post", world.server_error(), after=reply_lost)
    for _ in range(3):
        world.accept()()
    world.wait(minutes=20)
    world.tick()
    # These wait behind the orders that failed.
    world.accept()()
    world.command("stop")
    world.run(minutes=40)
    assert (world.on_offer(), world.status()["owed_cents"], world.status()["items_done"]) == ([], 0, 4)
    assert world.status()["spent_cents"] >= 4 * 130
    posts = len(world.hits())
    world.run()
    assert (world.audit()["state"], len(world.hits())) == ("stopped", posts)
    assert replay(world.database, world.id).first_difference is None


def test_work_is_paid_while_only_withdrawing_fails(make):
    world = make(pricing=WITH_BONUS)
    one_submitted(world)
    repair = world.break_calls("withdraw", world.server_error())
    world.command("stop")
    world.run(minutes=20)
    assert world.on_offer() and world.status()["spent_cents"] >= 130 and not world.status()["owed_cents"]
    repair()
    world.run(minutes=20)
    assert not world.on_offer()


@PAYING
@pytest.mark.parametrize("failing", ["decide", "bonus"])
def test_work_is_posted_and_withdrawn_while_only_paying_fails(make, failing):
    world = make(**A_FEW_AT_A_TIME)
    world.tick()
    repair = world.break_calls(failing, world.server_error())
    world.work_all()
    world.run(minutes=40)
    assert world.on_offer() and world.status()["owed_cents"]
    world.command("stop")
    world.run(hours=3)
    assert not world.on_offer()
    repair()
    world.run(minutes=20)
    assert world.audit()["state"] == "stopped"


@PAYING
def test_what_is_owed_is_paid_while_new_work_cannot_be_read(make):
    world = make(work=MANUAL, pricing=WITH_BONUS)
    one_submitted(world)
    world.run(minutes=20)
    world.accept(worker="A2")()
    world.break_calls("read", world.server_error())
    world.command("review", "--approve-all")
    world.run(minutes=20)
    assert [(work.reward_paid, work.bonus_paid) for work in world.work()] == [(True, True), (False, False)]


@PAYING
def test_one_payment_that_always_fails_holds_up_no_other(make):
    world = make(pricing=ONE_PRICE)
    world.tick()
    world.work_all()
    first = world.work()[0].id

    def fail_the_first(operation, params):
        if world.kind_of(operation, params) == "decide" and first in params.values():
            raise world.server_error()

    world.before.append(fail_the_first)
    world.run(minutes=20)
    assert [work.reward_paid for work in world.work()] == [False, True, True, True]


@pytest.mark.parametrize("make", ["mturk"], indirect=True)
def test_one_hit_that_cannot_be_withdrawn_keeps_no_other_on_offer(make):
    world = make(pricing=ONE_PRICE)
    world.tick()
    first = world.on_offer()[0]

    def fail_the_first(operation, params):
        if operation == "UpdateExpirationForHIT" and params["HITId"] == first.id:
            raise lost_reply()

    world.before.append(fail_the_first)
    world.command("pause")
    world.tick()
    assert world.on_offer() == [first]


def test_a_rejection_after_stop_posts_nothing(make):
    world = make(items=1, work=MANUAL, pricing=ONE_PRICE)
    one_submitted(world)
    world.run(minutes=20)
    assert world.command("stop").code == 0
    world.command("review", *waiting(world), "--reject", REASON)
    world.run(hours=1)
    status = world.status()
    assert (status["state"], status["items_done"], status["committed_cents"]) == ("stopped", 0, 0)
    assert len(world.hits()) == 1
    assert replay(world.database, world.id).first_difference is None


@PAYING
def test_a_review_is_carried_out_though_the_last_look_had_the_wrong_time(make):
    world = make(items=1, work=MANUAL, pricing=ONE_PRICE)
    one_submitted(world)
    world.run(minutes=20)
    world.local_clock.error = timedelta(days=1)

    def outage(operation, params):
        if operation not in ("read", "commit"):
            raise lost_reply()

    world.before.append(outage)
    world.tick()
    world.before.clear()
    world.command("review", "--approve-all")
    world.loop.tick()
    assert world.work()[0].reward_paid


def both_held(make, **changes):
    world = make(items=1, pricing=WITH_BONUS, **changes)
    one_submitted(world)
    repair = world.break_calls("decide", world.refusal())
    world.run(minutes=20)
    world.command("review", "--approve-all")
    world.run()
    repair()
    with world.database.queries(world.id) as queries:
        return world, {payment.kind: payment.id for payment in queries.payments("held")}


@PAYING
def test_a_bonus_recorded_as_paid_does_not_make_its_reward_look_paid(make):
    world, held = both_held(make)
    world.command("resolve", held["bonus"], "--paid")
    world.command("resolve", held["reward"], "--retry")
    world.run()
    [work] = world.work()
    assert (work.reward_paid, work.bonus_paid, world.status()["owed_cents"]) == (True, False, 0)


@PAYING
def test_rejecting_work_whose_reward_is_held_sends_the_rejection(make):
    world, _ = both_held(make, work=MANUAL)
    world.command("review", world.work()[0].id, "--reject", REASON)
    world.run()
    status = world.status()
    assert (world.work()[0].verdict, status["state"], status["attention"]) == ("rejected", "stopped", [])
    assert (status["owed_cents"], status["committed_cents"], len(world.hits())) == (0, 0, 1)


@PAYING
@pytest.mark.parametrize("review", ["automatic", "manual"])
def test_work_rejected_on_the_site_is_asked_again_and_frees_its_money(make, review):
    world = make(items=1, work={"review": review}, pricing=WITH_BONUS)
    one_submitted(world)
    if review == "manual":
        world.run(minutes=20)
    [work] = world.work()
    world.decide_on_site(work, "rejected")
    world.rejected.add(work.id)
    world.run(hours=1)
    assert (world.status()["items_done"], world.status()["owed_cents"], len(world.on_offer())) == (0, 0, 1)
    world.accept(worker="A2")()
    world.run(minutes=20)
    world.command("review", "--approve-all")
    status = world.finish()
    assert status["state"] == "finished" and status["committed_cents"] - status["spent_cents"] <= 2
    assert replay(world.database, world.id).first_difference is None


@pytest.mark.parametrize("make", ["prolific"], indirect=True)
def test_a_late_approval_that_overturns_a_rejection_on_the_site_reaches_the_ledger(make):
    world = make(items=1, pricing=ONE_PRICE)
    one_submitted(world)
    repair = world.break_calls("decide", lost_reply())
    world.tick()
    repair()
    [work] = world.work()
    world.decide_on_site(work, "rejected")
    world.wait(minutes=1)
    world.tick()
    world.decide_on_site(work, "approved")
    world.run()
    assert (world.audit()["state"], world.status()["spent_cents"]) == ("finished", 114)


@PAYING
def test_work_approved_on_the_site_gets_its_bonus_within_an_interval(make):
    world = make(items=1, work=MANUAL, pricing=WITH_BONUS)
    one_submitted(world)
    world.run(minutes=20)
    world.decide_on_site(world.work()[0], "approved")
    world.run(hours=1)
    assert world.audit()["state"] == "finished"


@PAYING
def test_a_rejection_that_comes_after_auto_approval_is_reported(make):
    world = make(items=1, work=MANUAL, pricing=ONE_PRICE)
    one_submitted(world)
    world.run(minutes=20)
    [name] = waiting(world)
    world.command("review", name, "--reject", REASON)
    world.wait(days=22)
    world.run()
    [message] = world.status()["attention"]
    assert message.startswith("1 rejection came too late") and name in message and "$0.80" in message
    assert world.status()["spent_cents"] >= 80


@pytest.mark.parametrize("make", ["mturk"], indirect=True)
def test_a_rejection_that_would_free_its_slot_puts_nothing_unwatched_on_offer(make):
    world = make(items=1, work=MANUAL, pricing=ONE_PRICE, switches=Switches(rejection_frees_slot=True))
    one_submitted(world)
    world.run(minutes=20)
    world.command("review", *waiting(world), "--reject", REASON)
    world.run(minutes=20)
    assert world.on_offer() == world.hits()[1:] != []


def test_status_says_when_no_daemon_has_the_campaign(make):
    world = make(pricing=ONE_PRICE)
    world.tick()
    status = world.command("status", "--json").json
    assert (status["daemon_running"], status["attention"]) == (True, []) and status[
        "on_time_probability"
    ] > 0.9
    world.shut_down()
    status = world.command("status", "--json").json
    assert (status["daemon_running"], status["on_time_probability"]) == (False, None)
    [message] = status["attention"]
    assert message.startswith("No daemon is running job.") and "deadline" in message
    assert ("stay there" in message) == bool(world.on_offer())
    assert world.command("status").out.startswith("job: running, but no daemon has it")


def test_a_second_answer_counts_once_the_same_workers_first_is_rejected(make_world):
    world = make_world(items=1, work=MANUAL, pricing=ONE_PRICE, switches=Switches(grant_lag_seconds=86_400))
    one_submitted(world)
    world.run(minutes=10)
    world.command("review", *waiting(world), "--reject", REASON)
    world.run(minutes=10)
    # The qualification that should keep this worker away has not taken effect.
    world.accept()()
    world.run(minutes=10)
    world.command("review", "--approve-all")
    world.run(hours=1)
    assert (world.status()["state"], len(world.hits())) == ("finished", 2)


def test_a_bonus_follows_auto_approval_while_approving_still_fails(make_world):
    world = make_world(items=1, pricing=WITH_BONUS, marketplace={"poll": "6h"})
    world.break_calls("decide", world.server_error())
    one_submitted(world)
    world.run(days=4)
    assert [(work.reward_paid, work.bonus_paid) for work in world.work()] == [(True, True)]
