"""Faults that requesters have met with other tools."""

import html
from dataclasses import replace
from datetime import timedelta

import pytest

from agent.errors import BadInput
from agent.marketplaces.mturk.question_xml import question_xml
from agent.sandbox.mturk.errors import Refusal, request_error
from agent.sandbox.mturk.quirks import Switches
from agent.services import held_payments
from tests.support.world import Crash, lost_reply

POST = "CreateHITWithHITType"
# So busy a forecast that the whole batch goes on offer at once, at one price.
ALL_AT_ONCE = {"market": {"arrivals": 10**7}, "pricing": {"reward": "0.10"}}
WITH_BONUS = {"market": {"arrivals": 10**7}, "pricing": {"reward": "0.10", "bonus": "0.20"}}
THREE_DAYS = {"deadline": "3d", "interval": "6h"}


def bonuses(world):
    return [charge.amount_cents for charge in world.emulator.charges if charge.kind == "bonus"]


@pytest.mark.parametrize("spends_token", [False, True])
def test_funds_for_12_of_27_hits_then_a_top_up(make_world, spends_token):
    world = make_world(
        items=27, balance=12 * 12, switches=Switches(refusal_spends_token=spends_token), **ALL_AT_ONCE
    )
    world.run(minutes=10)
    status = world.status()
    assert (len(world.hits()), status["hits_on_offer"]) == (12, 12)
    assert "Add funds" in status["attention"][0]
    world.emulator.deposit(10_000)
    world.run(minutes=10)
    assert (len(world.hits()), world.status()["attention"]) == (27, [])
    assert world.finish()["state"] == "finished"


def test_a_partly_funded_batch_can_be_stopped(make_world):
    world = make_world(items=27, balance=12 * 12, **ALL_AT_ONCE)
    world.tick()
    world.set_state("settling", "stopped")
    world.run()
    assert (world.audit()["state"], world.emulator.held_cents) == ("stopped", 0)


@pytest.mark.parametrize("downtime", [timedelta(minutes=1), timedelta(hours=25)])
def test_a_crash_after_hit_3_of_5_is_created_leaves_exactly_5(make_world, downtime):
    world = make_world(items=5, goal=THREE_DAYS, switches=Switches(listing_lag_seconds=300), **ALL_AT_ONCE)
    world.fail(POST, Crash(), at=3, after=True)
    with pytest.raises(Crash):
        world.tick()
    assert len(world.hits()) == 3
    world.clock.advance(downtime)
    world.restart()
    # The qualification that bars a worker is found again through a listing, which lags.
    world.run(minutes=5)
    assert len(world.hits()) == 5
    assert (world.finish()["items_done"], len(world.hits())) == (5, 5)


@pytest.mark.parametrize("downtime", [timedelta(minutes=1), timedelta(hours=25)])
@pytest.mark.parametrize("listing_lag", [0, 900])
def test_a_repeated_submission_and_a_lost_reply_pay_one_bonus(make_world, downtime, listing_lag):
    world = make_world(
        items=1, goal=THREE_DAYS, switches=Switches(bonus_listing_lag_seconds=listing_lag), **WITH_BONUS
    )
    world.tick()
    world.work_all()
    observe = world.marketplace.observe
    world.marketplace.observe = lambda hits, thorough: list(observe(hits, thorough=thorough)) * 2
    world.fail("SendBonus", lost_reply(), after=True)
    world.tick()
    assert (bonuses(world), world.status()["owed_cents"]) == ([20], 24)
    world.clock.advance(downtime)
    world.restart()
    assert (world.finish()["spent_cents"], bonuses(world)) == (36, [20])


def test_work_approved_between_the_poll_and_our_approval_still_gets_its_bonus(make_world):
    world = make_world(items=1, **WITH_BONUS)
    world.tick()
    world.work_all()
    world.before.append(
        lambda name, params: name == "ApproveAssignment" and world.emulator.call(name, params)
    )
    assert (world.finish()["spent_cents"], bonuses(world)) == (36, [20])


def test_work_auto_approved_while_the_daemon_was_down_is_kept_and_gets_its_bonus(make_world):
    world = make_world(items=1, **WITH_BONUS)
    world.tick()
    world.work_all()
    world.wait(days=4)
    status = world.finish()
    assert (status["spent_cents"], status["on_time"], "ApproveAssignment" in world.sent) == (36, True, False)


def test_only_whole_cents_are_sent(make_world):
    with pytest.raises(
        BadInput, match=r'pricing.bonus: .0.0975. has a fraction of a cent. Write "0.09" or "0.10"'
    ):
        make_world(pricing={"bonus": "0.0975", "bundle": 3})
    with pytest.raises(BadInput, match="fraction of a cent"):
        make_world(pricing={"bonus": 0.1 + 0.2})
    world = make_world(
        items=3, market={"arrivals": 10**7}, pricing={"reward": 0.1, "bonus": 0.2, "bundle": 3}
    )
    amounts = []
    world.before.append(
        lambda _, params: amounts.extend(params[key] for key in ("Reward", "BonusAmount") if key in params)
    )
    assert (world.finish()["spent_cents"], amounts) == (36, ["0.10", "0.20"])


@pytest.mark.parametrize("answers", [0, 10, 11, 100, 101, 261])
def test_every_page_of_answers_is_stored_and_paid(make_world, answers):
    world = make_world(items=1, work={"answers_per_item": 262}, **ALL_AT_ONCE)
    world.tick()
    for n in range(answers):
        world.accept(worker=f"A{n}")()
    world.set_state("settling", "stopped")
    world.run()
    status = world.audit()
    # Ten or more assignments double the fee.
    assert (status["answers_done"], status["spent_cents"]) == (answers, 14 * answers)


def test_a_debt_refused_for_7_minutes_survives_a_restart_and_is_paid_once(make_world):
    world = make_world(items=1, switches=Switches(approval_lag_seconds=420), **WITH_BONUS)
    world.tick()
    world.work_all()
    world.run(minutes=5)
    assert (world.emulator.charged_cents, world.status()["owed_cents"], world.status()["attention"]) == (
        0,
        36,
        [],
    )
    world.restart()
    assert world.finish()["spent_cents"] == 36


def test_one_payment_that_fails_for_good_blocks_no_other_and_is_shown(make_world):
    world = make_world(items=50, **WITH_BONUS)
    world.tick()
    bad = [world.accept(worker=f"A{n}")() for n in range(50)][1]

    def refuse(name, params):
        if name == "ApproveAssignment" and params["AssignmentId"] == bad:
            raise request_error("InvalidAssignmentState", "It is jammed.")

    world.before.append(refuse)
    world.tick()
    assert world.emulator.charged_cents == 49 * 36
    world.run()
    status = world.status()
    assert (status["state"], status["owed_cents"]) == ("finished", 36)
    assert all(
        part in status["attention"][0] for part in ("worker A1", "It is jammed", "finishthem resolve job")
    )
    assert f"reward to A1 for assignment {bad}, held" in held_payments.resolve(
        world.database, world.id, [], None
    )

    world.before.clear()
    held_payments.resolve(world.database, world.id, [], "retry")
    status = world.finish()
    assert (status["state"], status["spent_cents"], status["attention"]) == ("finished", 50 * 36, [])


def test_one_item_that_is_refused_blocks_no_other_and_is_shown(make_world):
    world = make_world(items=8, **ALL_AT_ONCE)

    def refuse(name, params):
        if name == POST and "text 2<" in params["Question"]:
            raise Refusal("ParameterValidationError", "Not that one.")

    world.before.append(refuse)
    world.tick()
    world.work_all()
    world.run(minutes=10)
    status = world.status()
    assert status["items_done"] == 7
    assert status["attention"] == ["Item 2 could not be posted. MTurk refused: Not that one."]


@pytest.mark.parametrize("bundle", [1, 5])
def test_awkward_cells_are_posted_and_read_as_they_were_written(make_world, bundle):
    texts = ["AT&T", "]]>", "</script>", "${id}", "\U0001f600", "a\x01b"]
    switches = Switches(bare_ampersand_refused=True)
    world = make_world(items=texts, switches=switches, market={"arrivals": 10**7}, pricing={"bundle": bundle})
    world.tick()
    shown = [
        page.split('<p id="text">')[1].split("</p>")[0]
        for hit in world.hits()
        for _, page in world.pages(hit)
    ]
    assert [html.unescape(text) for text in shown[:5]] == texts[:5]
    assert shown[5] == "a&#1;b"
    world.finish()
    assert [row["Input.text"] for row in world.export()[0]] == texts


def test_an_export_in_mid_run_has_98_answers_and_names_the_2_gaps(make_world):
    world = make_world(items=100, **ALL_AT_ONCE)
    world.tick()
    for number, hit in enumerate(world.on_offer(), 1):
        if number not in (7, 93):
            world.accept(hit)()
    world.tick()
    rows, [gaps] = world.export()
    assert len(rows) == 98
    assert gaps.startswith("2 of 100 items in items.csv") and gaps.endswith(": 7, 93")


def test_500_hits_go_up_at_2_calls_a_second_through_an_outage_while_polling_goes_on(make_world):
    world = make_world(items=500, switches=Switches(calls_per_second=2), **ALL_AT_ONCE)
    world.auditing, start, first_paid_at = False, world.clock.now(), []

    def weather(name, params):
        if name == POST and len(world.hits()) == 10 and not world.emulator.submissions:
            world.work_all()
        if name == "ApproveAssignment":
            first_paid_at.append(len(world.hits()))
        if name not in ("commit", "read") and 60 < (world.clock.now() - start).total_seconds() < 360:
            raise lost_reply()

    world.before.append(weather)
    while len(world.hits()) < 500:
        world.loop._clock.head_for(world.loop.tick().next_at)
        assert world.clock.now() - start < timedelta(minutes=30)
    world.run(minutes=5)
    assert len(world.hits()) == 500
    assert first_paid_at[0] < 500 and world.status()["spent_cents"] == 120


def test_20000_foreign_hits_are_neither_listed_nor_touched(make_world):
    world = make_world(items=10, **ALL_AT_ONCE)
    world.auditing = False
    world.tick()
    ours = world.hits()[0].type
    with world.emulator.board() as board:
        theirs = replace(ours, title="Someone else's")
        foreign = [
            board.post(ours if n < 2000 else theirs, question_xml("x"), None, 1, 10**6) for n in range(20_000)
        ]
    for hit in foreign[:1500]:
        world.emulator.submit(world.emulator.accept("A9", hit.id), [("a", "b")])
    world.sent.clear()
    world.wait(minutes=2)
    world.tick()
    assert len(world.sent) < 20 and "ListHITs" not in world.sent
    assert world.finish()["spent_cents"] == 120
    assert not any(
        hit.expired or hit.decided or hit.status not in ("Assignable", "Reviewable") for hit in foreign
    )


@pytest.mark.parametrize("zeroes", [False, True])
def test_work_accepted_a_second_before_a_price_change_is_paid_on_the_old_terms(make_world, zeroes):
    world = make_world(
        items=3,
        work={"time_allowed": "30m"},
        switches=Switches(expiry_zeroes_counters=zeroes),
        market={"arrivals": 10**7},
        pricing={"reward": "0.10", "bonus": "0.05"},
    )
    world.tick()
    world.edit(pricing={"reward": "0.30", "bonus": "0.00"})
    submit = []

    def race(name, params):
        if name == "UpdateExpirationForHIT" and not submit:
            submit.append(world.accept(worker="ASLOW"))
            world.wait(seconds=1)

    world.before.append(race)
    world.run(minutes=20)
    assert [hit.type.reward_cents for hit in world.on_offer()] == [30, 30]
    submit[0]()
    assert world.finish()["spent_cents"] == (12 + 6) + 2 * 36
    assert [(c.kind, c.amount_cents) for c in world.emulator.charges if c.worker_id == "ASLOW"] == [
        ("reward", 10),
        ("bonus", 5),
    ]


def test_rebundling_buys_only_the_missing_answers_and_none_from_who_has_answered(make_world):
    world = make_world(
        items=10,
        work={"answers_per_item": 3},
        market={"arrivals": 10**7},
        pricing={"reward": "0.10", "bundle": 5},
    )
    world.tick()
    for hit in world.on_offer():
        world.accept(hit, "AA")()
    world.edit(pricing={"bundle": 10})
    world.tick()
    [hit] = world.on_offer()
    assert (hit.max_assignments, len(world.pages(hit))) == (2, 10)
    with pytest.raises(Refusal):
        world.accept(hit, "AA")
    for worker in ("AB", "AC"):
        world.accept(hit, worker)()
    assert (world.finish()["answers_done"], world.emulator.emailed) == (30, [])


def test_two_values_in_one_field_are_both_exported(make_world):
    world = make_world(items=1, switches=Switches(repeated_fields="joined"), **ALL_AT_ONCE)
    world.tick()
    world.accept()(("tags", "a"), ("tags", "b"))
    world.finish()
    assert world.export()[0][0]["Answer.tags"] == "a|b"
