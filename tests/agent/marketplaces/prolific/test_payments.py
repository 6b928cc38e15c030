"""Who is paid what, against the emulator's charges."""

from collections import Counter
from dataclasses import replace
from datetime import timedelta
from random import Random

import pytest

from agent.marketplaces.interface import AlreadySent, Bonus, Overdue, Refused
from agent.marketplaces.prolific import payments
from agent.marketplaces.prolific.task_server.interface import TurnedAway
from agent.sandbox.prolific.records import Refusal, Switches
from agent.services import held_payments
from tests.support.prolific.faults import Requester
from tests.support.world import Crash, lost_reply

WITH_BONUS = {"items": 1, "pricing": {"bonus": "0.30"}, "marketplace": {"poll": "1h"}}


def charges(world):
    return [(each.kind, each.amount_cents) for each in world.workspace.charges]


def held(world):
    with world.database.queries(world.id) as queries:
        return [(each.kind, each.problem) for each in queries.payments("held")]


def test_answers_wait_until_prolific_has_the_submission_as_done(start):
    world = start(items=1)
    submit = world.accept()
    submit(("label", "sí"), complete=False)
    world.tick()
    assert (world.status()["answers_done"], world.writes.count("transition_submission")) == (0, 0)
    submit(("label", "changed"))
    world.finish()
    assert [row["Answer.label"] for row in world.export()[0]] == ["sí"]


def test_someone_who_answers_and_then_times_out_is_approved(start):
    world = start()
    world.accept()(complete=False)
    world.wait(minutes=7)
    assert len(world.on_offer()) == 3
    world.tick()
    assert (charges(world), len(world.on_offer())) == ([("reward", 20)], 2)
    world.finish()


def test_returned_work_that_is_kept_is_marked_and_its_reward_goes_as_a_bonus(start):
    world = start(**WITH_BONUS | {"marketplace": {"returned_work": "keep"}})
    (submit := world.accept())()
    world.workspace.give_back(submit.submission)
    assert world.finish()["answers_done"] == 1
    assert charges(world) == [("bonus", 20), ("bonus", 30)]
    assert [row["AssignmentStatus"] for row in world.export()[0]] == ["Returned"]


def test_a_campaign_from_the_first_release_still_keeps_returned_work(start):
    world = start(items=1)
    with world.database.transaction(world.id) as uow:
        uow.campaign.rules_version = 1
    (submit := world.accept())()
    world.workspace.give_back(submit.submission)
    assert world.run().state == "finished"
    assert [row["AssignmentStatus"] for row in world.export()[0]] == ["Returned"]


@pytest.mark.parametrize("seen_first", [False, True])
def test_returned_work_is_left_out_and_asked_again(start, seen_first):
    world = start(items=1, work={"review": "manual"}, marketplace={"poll": "30m"})
    (submit := world.accept(worker="A1"))(("label", "private"))
    if seen_first:
        world.tick()
    world.workspace.give_back(submit.submission)
    world.run(hours=2)
    world.accept(worker="A2")(("label", "yes"))
    world.tick()
    world.command("review", "--approve-all")
    assert world.finish()["spent_cents"] == 29
    rows, notes = world.export()
    assert [(row["WorkerId"], row["Answer.label"]) for row in rows] == [("A2", "yes")]
    assert notes == ["Left out: 1 finished submission that the participants returned."]


@pytest.mark.parametrize("lag", [0, 100, 10**6])
def test_many_are_approved_in_one_call_and_singly_if_that_does_nothing(start, lag):
    world = start(items=7, switches=Switches(approval_lag_seconds=lag))
    world.work_all()
    world.workspace.reject(bad := world.hits()[0].submissions[0])
    world.rejected.add(bad.id)
    world.tick()
    assert world.status()["spent_cents"] == (0 if lag else 6 * 29)
    assert world.finish()["spent_cents"] == 7 * 29
    singly = 7 if lag > 300 else 1
    assert (world.sent.count("bulk_approve"), world.sent.count("transition_submission")) == (1, singly)


def test_a_rejection_on_the_site_that_a_bulk_approval_overturns_is_in_the_ledger(start):
    world = start(items=7, switches=Switches(approval_lag_seconds=100))
    world.work_all()
    world.tick()
    world.workspace.reject(world.hits()[0].submissions[0])
    world.tick()
    assert world.finish()["spent_cents"] == 7 * 29
    assert len(world.workspace.submissions) == 7


def test_rejected_work_that_had_timed_out_is_rejected_on_prolific_once_it_is_completed(start):
    world = start(items=2, work={"review": "manual"})
    world.accept(worker="A1")(complete=False)
    world.run(minutes=30)
    [late] = world.workspace.submissions.values()
    assert late.status == "TIMED-OUT"
    world.rejected.add(late.id)
    world.command(
        "review", late.id, "--reject", "This is about another text, and not the one that was shown."
    )
    world.run(minutes=30)
    world.workspace.complete(late, late.study.completion_code)
    world.run(hours=2)
    assert (late.status, charges(world)) == ("REJECTED", [])


def test_whoever_takes_the_place_of_such_a_one_is_paid_for_the_visit_and_not_given_the_item(start):
    world = start(items=1)
    world.accept(worker="A1")(complete=False)
    world.wait(minutes=7)
    with pytest.raises(TurnedAway, match="return the submission"):
        world.accept(worker="A2")
    # The study is paused at once, or the same place would go to one person after another.
    assert world.hits()[0].status == "PAUSED"
    world.run()
    # A minute at $8 an hour is 14 cents.
    assert world.audit()["spent_cents"] == 29 + 20
    assert charges(world) == [("reward", 20), ("bonus", 14)]


@pytest.mark.parametrize(("decide", "spent"), [("approve", 58), ("reject", 29), ("give_back", 29)])
def test_finishing_with_no_answers_is_left_to_a_person_and_the_item_is_asked_again(start, decide, spent):
    world = start(items=1, marketplace={"poll": "1h"})
    blank = world.accept(worker="A2").submission
    world.workspace.complete(blank, "SHARED")
    world.tick()
    world.accept()()
    assert world.run().state == "finished"
    assert blank.status == "AWAITING REVIEW" and blank.return_requested
    assert "without sending any answers" in held(world)[0][1]
    getattr(world.workspace, decide)(blank)
    world.rejected |= {blank.id} if decide == "reject" else set()
    held_payments.resolve(world.database, world.id, [], "retry")
    world.run()
    assert world.audit()["spent_cents"] == spent


def test_a_late_finisher_for_whom_there_is_no_slot_is_pointed_out(start):
    world = start(items=1)
    late = world.accept(worker="A2").submission
    world.wait(minutes=7)
    world.accept()()
    world.workspace.complete(late, "NOCODE")
    world.run()
    assert late.id in str(world.status()["attention"])
    assert charges(world) == [("reward", 20)]


def test_a_rejection_on_prolific_is_not_overturned(start):
    world = start(**WITH_BONUS)
    (submit := world.accept())()
    world.fail("get_submission", lost_reply())
    world.tick()
    world.workspace.reject(submit.submission)
    world.set_state("settling", "stopped")
    world.run()
    assert (submit.submission.status, charges(world)) == ("REJECTED", [])


def test_a_short_reason_is_enough_to_reject_and_paid_work_stays_paid(start):
    world = start()
    bad, good, gone = (world.accept()() for _ in range(3))
    world.workspace.give_back(world.workspace.submissions[gone])
    assert [world.marketplace.reject(bad, "No.") for _ in range(2)] == ["rejected"] * 2
    assert world.marketplace.approve(good) == world.marketplace.reject(good, "No.") == "approved"
    assert world.marketplace.reject(gone, "No.") == "rejected"
    assert charges(world) == [("reward", 20)]


@pytest.mark.parametrize("lag", [0, 1200])
@pytest.mark.parametrize("error", [lost_reply(), Refusal("Oops.", 500), Refusal("Slow down.", 429)], ids=str)
def test_a_bonus_whose_reply_is_lost_is_found_and_never_sent_again(start, error, lag):
    world = start(**WITH_BONUS, switches=Switches(bonus_lag_seconds=lag))
    world.fail("pay_bonuses", error, after=True)
    world.finish()
    assert (charges(world), world.sent.count("pay_bonuses")) == ([("reward", 20), ("bonus", 30)], 1)


@pytest.mark.parametrize("error", [lost_reply(), Crash()], ids=["lost call", "crash"])
def test_a_bonus_that_stays_unknown_waits_for_a_person(start, error):
    world = start(**WITH_BONUS)
    world.fail("pay_bonuses", error)
    world.work_all()
    if isinstance(error, Crash):
        with pytest.raises(Crash):
            world.tick()
        world.restart()
    else:
        world.tick()
    world.wait(days=400)
    world.run()
    assert (charges(world), [kind for kind, _ in held(world)]) == ([("reward", 20)], ["bonus"])
    Requester(world, Random(0), Counter()).resolve_all()
    world.run()
    assert world.audit()["spent_cents"] == 29 + 43


def test_an_amount_that_comes_back_wrong_is_not_paid(start, monkeypatch):
    monkeypatch.setattr(payments, "format_amount", str)
    world = start(**WITH_BONUS)
    world.work_all()
    world.run()
    assert charges(world) == [("reward", 20)]
    assert "read a bonus of $0.30 as $30.00" in held(world)[0][1]


@pytest.fixture
def owed(start, database):
    world = start(database=database, switches=Switches(bonus_lag_seconds=60))
    return world, Bonus("k", 1, world.accept()(), "A1", 20, world.clock.now() + timedelta(minutes=5))


def test_two_daemons_that_both_mean_to_send_a_bonus_send_it_once(owed):
    world, bonus = owed

    def take_over(operation, params):
        if operation == "create_bonuses":
            world.after.clear()
            world.marketplace.send_bonus(bonus)

    world.after.append(take_over)
    with pytest.raises(AlreadySent):
        world.marketplace.send_bonus(bonus)
    assert charges(world) == [("bonus", 20)]


def test_a_bonus_known_to_be_unsent_can_be_sent_and_its_twin_is_no_proof(owed):
    world, bonus = owed
    with pytest.raises(Overdue):
        world.marketplace.send_bonus(replace(bonus, send_by=world.clock.now() - timedelta(seconds=1)))
    world.fail("pay_bonuses", Refusal("No."))
    with pytest.raises(Refused, match="No"):
        world.marketplace.send_bonus(bonus)
    world.marketplace.send_bonus(bonus)
    world.fail("pay_bonuses", lost_reply())
    with pytest.raises(Exception, match="did not answer"):
        world.marketplace.send_bonus(twin := replace(bonus, key="twin"))
    world.wait(minutes=2)
    assert (world.marketplace.has_paid(bonus), world.marketplace.has_paid(twin)) == (True, False)


def test_a_later_payment_of_the_same_amount_is_no_proof_either(owed):
    world, bonus = owed
    world.fail("pay_bonuses", lost_reply())
    with pytest.raises(Exception, match="did not answer"):
        world.marketplace.send_bonus(bonus)
    world.marketplace.send_bonus(twin := replace(bonus, key="twin"))
    world.wait(minutes=2)
    assert (world.marketplace.has_paid(bonus), world.marketplace.has_paid(twin)) == (False, True)
