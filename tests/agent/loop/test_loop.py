from dataclasses import replace
from datetime import timedelta

import pytest

from agent.loop.loop import Loop, NothingPosted
from agent.sandbox.mturk.crowd import PAPER, Habits
from agent.sandbox.mturk.quirks import Switches
from agent.state.policy_cache import CachedPolicy
from agent.state.policy_format import pack
from policies.market import Arrivals, LogitTake, Market
from policies.offers import Offer
from policies.table import TablePolicy
from storage.errors import LostOwnership
from tests.support.world import START, Crash, lost_reply

POST = "CreateHITWithHITType"
ONE_PRICE = {"market": {"arrivals": 10**7}, "pricing": {"reward": "0.10"}}
THREE_DAYS = {"deadline": "3d", "interval": "6h"}


def rewards(world):
    return sorted({hit.type.reward_cents for hit in world.on_offer()})


def force(world, *menu, index=0):
    """Swaps in a policy that pays no heed to the campaign's limits."""
    batch = replace(
        world.loop.snapshot.batches[0],
        cached_policy=CachedPolicy(pack(TablePolicy.constant(menu, index))),
        steady_index=0,
    )
    world.loop.snapshot = replace(world.loop.snapshot, batches=(batch,))


def test_only_what_the_interval_could_take_is_posted_and_an_unchanged_offer_costs_no_writes(make_world):
    world = make_world(items=400, goal={"deadline": "48h"}, pricing={"reward": "0.40", "policy": "fixed"})
    world.tick()
    # 31.5 are expected in an hour, and Poisson demand passes 54 once in 10,000 times.
    assert len(world.on_offer()) == 54
    world.sent.clear()
    world.run(hours=1, minutes=10)
    assert world.sent and not world.writes


def test_supply_is_topped_up_between_price_changes(make_world):
    world = make_world(items=400, goal={"deadline": "48h"}, pricing={"reward": "0.40", "policy": "fixed"})
    world.tick()
    for hit in world.on_offer()[:30]:
        world.accept(hit)()
    world.run(minutes=2)
    assert len(world.on_offer()) >= 50
    assert "UpdateExpirationForHIT" not in world.sent


@pytest.mark.slow
def test_supply_keeps_up_with_a_market_30_times_as_busy_as_forecast(make_world):
    truth = Market(Arrivals((9000,)), LogitTake(15, -0.39, 2000))
    sections = {
        "goal": {"deadline": "300h"},
        "pricing": {"reward": "0.40", "policy": "fixed"},
        "market": {"arrivals": 300},
    }
    world = make_world(items=500, habits=PAPER, truth=truth, **sections)
    world.auditing = False
    world.run(hours=1)
    # With endless supply 95 would be done, give or take 10. The forecast is for 3.
    assert world.status()["items_done"] > 70


def test_the_price_rises_as_time_runs_out_and_old_offers_come_down(make_world):
    world = make_world(goal={"confidence": None, "penalty": "20.00"})
    seen = []
    for _ in range(6):
        world.tick()
        [reward] = rewards(world)
        seen.append(reward)
        world.wait(minutes=59)
        world.tick()
        world.wait(minutes=1)
    assert seen == sorted(seen) and (seen[0], seen[-1]) == (10, 40)


def test_work_abandoned_on_a_withdrawn_hit_is_posted_again_and_no_sooner(make_world):
    world = make_world(items=1, work={"time_allowed": "30m"}, **ONE_PRICE)
    world.tick()
    world.accept()
    world.edit(pricing={"reward": "0.20"})
    world.run(minutes=29)
    assert (len(world.hits()), world.status()["hits_in_progress"]) == (1, 1)
    world.run(minutes=4)
    assert rewards(world) == [20]
    assert world.finish()["spent_cents"] == 24


def test_work_that_comes_back_in_the_margin_is_offered_at_the_top_price(make_world):
    world = make_world(items=1, goal={"interval": "3h", "margin": "30m"})
    world.run(hours=5, minutes=28)
    assert rewards(world) == [10]
    world.accept()
    world.run(minutes=8)
    assert (rewards(world), world.status()["work"][0]["offer"]["reason"]) == ([80], "last call")


def test_a_preview_is_not_taken_for_accepted_work(make_world):
    world = make_world(items=4, switches=Switches(previews_pending=1), **ONE_PRICE)
    world.run(hours=1)
    assert (world.status()["hits_in_progress"], world.status()["hits_on_offer"]) == (0, 4)


def test_a_missed_deadline_stops_the_campaign_but_waits_for_accepted_work(make_world):
    world = make_world(items=3, work={"time_allowed": "30m"}, **ONE_PRICE)
    world.tick()
    world.wait(hours=5, minutes=59)
    submit = world.accept()
    assert world.run(minutes=10).state == "settling"
    assert not world.on_offer()
    submit()
    status = world.finish()
    assert (status["state"], status["items_done"], status["on_time"]) == ("missed", 1, False)


def test_offers_lapse_at_the_deadline_even_with_no_daemon(make_world):
    world = make_world(items=3, **ONE_PRICE)
    world.tick()
    world.wait(hours=6, seconds=1)
    assert len(world.hits()) == 3 and not world.on_offer()


def test_a_campaign_can_carry_on_past_its_deadline(make_world):
    world = make_world(items=3, goal={"if_missed": "continue"}, **ONE_PRICE)
    world.tick()
    world.wait(hours=7)
    world.tick()
    status = world.finish()
    assert (status["state"], status["on_time"]) == ("finished", False)


def test_a_policy_that_has_given_up_is_overruled_past_the_deadline(make_world):
    world = make_world(items=3, goal={"if_missed": "continue"}, marketplace={"poll": "30m"})
    force(world, Offer(40, fee_cents=8), Offer(1, fee_cents=1), index=1)
    world.run(hours=5)
    assert rewards(world) == [1]
    world.run(hours=1, minutes=1)
    assert rewards(world) == [40]


def test_the_loop_holds_any_policy_to_the_wage_floor(make_world):
    world = make_world(limits={"min_hourly_wage": "12.00"})
    force(world, Offer(19, fee_cents=4), Offer(20, fee_cents=4), Offer(40, fee_cents=8))
    world.tick()
    assert (rewards(world), world.status()["work"][0]["offer"]["reason"]) == ([20], "min_hourly_wage")


def test_the_loop_steps_any_policy_down_to_what_the_cap_can_finish_at(make_world):
    world = make_world(limits={"max_spend": "5.00"})
    force(world, Offer(10, fee_cents=2), Offer(40, fee_cents=8), Offer(80, fee_cents=16), index=2)
    assert world.finish()["spent_cents"] == 480


def test_the_cap_holds_when_no_offer_can_finish_within_it(make_world):
    world = make_world(limits={"max_spend": "5.00"})
    force(world, Offer(80, fee_cents=16))
    status = world.finish()
    assert (status["state"], status["items_done"], status["spent_cents"]) == ("capped", 5, 480)


def test_pausing_withdraws_and_pays_and_resuming_goes_on(make_world):
    world = make_world(items=4, **ONE_PRICE)
    world.tick()
    submit = world.accept()
    world.set_state("paused")
    world.tick()
    submit()
    world.run(hours=1)
    assert (world.on_offer(), world.emulator.charged_cents, world.emulator.held_cents) == ([], 12, 0)
    world.set_state("running")
    assert world.finish()["items_done"] == 4


def test_a_budget_sells_its_dearer_tier_first_and_spends_exactly_that(make_world):
    goal = {"deadline": None, "confidence": None, "budget": "2.50"}
    pricing = {"reward": {"min": "0.01", "max": "1.00"}}
    world = make_world(
        items=20, goal=goal, pricing=pricing, marketplace={"fees": "none"}, habits=Habits(return_rate=0.2)
    )
    world.run()
    assert world.audit()["spent_cents"] == 250
    accepted = sorted(world.emulator.submissions, key=lambda work: work.accepted_at)
    assert [work.reward_cents for work in accepted] == [13] * 10 + [12] * 10


def test_a_budget_covers_part_filled_hits_with_several_answers(make_world):
    goal = {"deadline": None, "confidence": None, "budget": "3.00"}
    pricing = {"reward": {"min": "0.01", "max": "1.00"}, "bundle": 4}
    world = make_world(
        items=9,
        work={"answers_per_item": 3},
        goal=goal,
        pricing=pricing,
        habits=Habits(),
        marketplace={"poll": "1h"},
    )
    world.run()
    assert world.audit()["state"] == "finished"


def test_qualifications_keywords_and_time_allowed_reach_the_marketplace(make_world):
    wanted = {"approval_rate": 95, "approved_hits": 100, "locale": ["us-ny", "GB"], "masters": True}
    world = make_world(
        items=1, qualifications=wanted, work={"keywords": "a, b", "time_allowed": "7m"}, **ONE_PRICE
    )
    world.tick()
    listing = world.hits()[0].type
    assert (listing.keywords, listing.duration) == ("a,b", 420)
    *asked, not_barred = listing.requirements
    assert not_barred["Comparator"] == "DoesNotExist"
    assert [
        (each["QualificationTypeId"][-2:], each.get("IntegerValues") or each.get("LocaleValues"))
        for each in asked
    ] == [
        ("L0", [95]),
        ("40", [100]),
        ("71", [{"Country": "US", "Subdivision": "NY"}, {"Country": "GB"}]),
        ("Y6", None),
    ]
    assert world.emulator.held_cents == world.status()["committed_cents"] == 13


def test_a_custom_qualification_lets_in_only_those_who_hold_it(make_world):
    made = {"Name": "Trained", "Description": "Passed.", "QualificationTypeStatus": "Active"}
    world = make_world(items=1, qualifications={"custom": [{"id": "NOSUCH", "at_least": 80}]}, **ONE_PRICE)
    with pytest.raises(NothingPosted, match="NOSUCH"):
        world.tick()
    type_id = world.emulator.call("CreateQualificationType", made)["QualificationType"]["QualificationTypeId"]
    # It never posted anything, so the fixed file replaces it.
    world.edit(qualifications={"custom": [{"id": type_id, "at_least": 80}]})
    world.restart()
    world.tick()
    for worker, score in [("ALOW", 79), ("AHIGH", 80)]:
        grant = {"QualificationTypeId": type_id, "WorkerId": worker, "IntegerValue": score}
        world.emulator.call("AssociateQualificationWithWorker", grant)
    with pytest.raises(Exception, match=r"(?i)qualif"):
        world.accept(worker="ALOW")
    world.accept(worker="AHIGH")()
    assert world.finish()["state"] == "finished"


def test_a_repeat_that_slips_past_the_bar_is_paid_and_kept_but_not_counted(make_world):
    world = make_world(
        items=1, work={"answers_per_item": 2}, switches=Switches(grant_lag_seconds=60), **ONE_PRICE
    )
    world.tick()
    world.accept(worker="AA")()
    world.edit(pricing={"reward": "0.20"})
    world.tick()
    world.accept(worker="AA")()
    world.run(minutes=4)
    world.accept(worker="AB")()
    world.run()
    assert world.audit(repeats_possible=True)["answers_done"] == 2
    assert ["Repeat" in row["RequesterAnnotation"] for row in world.export()[0]] == [False, True, False]


def test_work_that_a_person_rejected_is_kept_and_costs_nothing(make_world):
    world = make_world(items=1, market={"arrivals": 10**7}, pricing={"reward": "0.10", "bonus": "0.10"})
    world.tick()
    world.emulator.call("RejectAssignment", {"AssignmentId": world.accept()(), "RequesterFeedback": "No."})
    world.run()
    assert (world.status()["spent_cents"], world.status()["owed_cents"], world.emulator.charged_cents) == (
        0,
        0,
        0,
    )
    assert world.export()[0][0]["AssignmentStatus"] == "Rejected"


def test_a_hit_that_another_tool_deleted_is_reported_and_asked_again(make_world):
    world = make_world(items=1, **ONE_PRICE)
    world.tick()
    hit = {"HITId": world.hits()[0].id}
    world.emulator.call("UpdateExpirationForHIT", hit | {"ExpireAt": 0})
    world.emulator.call("DeleteHIT", hit)
    world.run(hours=2)
    assert len(world.on_offer()) == 1 and "no longer knows" in world.status()["attention"][0]


@pytest.mark.parametrize(
    ("downtime", "error"), [({"hours": 25}, {"hours": -25}), ({"minutes": 1}, {"hours": 25})]
)
def test_a_wrong_clock_does_not_change_how_old_a_key_is(make_world, downtime, error):
    world = make_world(items=2, goal=THREE_DAYS, switches=Switches(listing_lag_seconds=600), **ONE_PRICE)
    world.fail(POST, Crash(), after=True)
    with pytest.raises(Crash):
        world.tick()
    world.wait(**downtime)
    world.local_clock.error = timedelta(**error)
    world.restart()
    assert (world.finish()["items_done"], len(world.hits())) == (2, 2)


def test_a_daemon_that_wakes_after_a_day_posts_and_pays_nothing(make_world):
    world = make_world(
        items=3, goal=THREE_DAYS, market={"arrivals": 10**7}, pricing={"reward": "0.10", "bonus": "0.10"}
    )

    def freeze(name, params):
        if name == "CreateHITType":
            world.after.clear()
            world.wait(hours=25)
            world.restart()
            world.finish()

    world.after.append(freeze)
    frozen = world.loop
    with pytest.raises(LostOwnership):
        frozen.tick()
    assert (len(world.hits()), world.audit()["spent_cents"]) == (3, 72)


def test_a_newer_loop_fences_out_an_older_one(make_world):
    world = make_world(**ONE_PRICE)
    Loop(world.id, world.marketplace, world.database, world.clock)
    with pytest.raises(LostOwnership):
        world.tick()
    assert not world.sent


def test_a_bonus_that_may_have_been_paid_is_held_for_a_person_and_never_sent_afresh(make_world):
    unlisted = Switches(bonus_listing_lag_seconds=10**8)
    world = make_world(
        items=1, switches=unlisted, market={"arrivals": 10**7}, pricing={"reward": "0.10", "bonus": "0.10"}
    )
    world.tick()
    world.work_all()
    world.fail("SendBonus", lost_reply(), after=True)
    world.run()
    assert (world.emulator.charged_cents, world.status()["owed_cents"]) == (24, 12)
    assert "may have been paid" in world.status()["attention"][0]


def test_downtime_teaches_the_policy_nothing_about_time_with_nothing_on_offer(make_world):
    def scale_after(state):
        world = make_world(name=state, pricing={"policy": "adaptive"}, market={"doubt": "usual"})
        world.tick()
        world.set_state(state)
        world.tick()
        world.clock.head_for(START + timedelta(hours=4))
        world.set_state("running")
        world.tick()
        return world.status(odds=True)["work"][0]["market"]["scale"]

    paused, unsold = scale_after("paused"), scale_after("running")
    assert unsold < 0.6 * paused and 0.7 < paused < 1.4


def test_work_counts_as_on_offer_only_once_it_is_known_to_be_posted(make_world):
    world = make_world(items=5, **ONE_PRICE)
    world.fail("CreateHITWithHITType", lost_reply(), at=3)
    world.tick()
    assert world.status()["hits_on_offer"] == len(world.on_offer()) == 2
