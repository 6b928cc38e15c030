"""Studies and places, as Prolific's emulator sees them."""

from datetime import timedelta

import pytest

from agent.loop.loop import NothingPosted
from agent.marketplaces.prolific.studies import StudyManager
from agent.marketplaces.prolific.task_server.interface import TurnedAway
from agent.sandbox.prolific.records import Refusal, Switches
from agent.services.replay import replay
from storage.errors import LostOwnership
from storage.prolific.queries import open_store
from tests.support.world import Crash, lost_reply


def ladder(world):
    return [(study.reward_cents, study.status, study.places) for study in world.hits()]


def reprice(world, reward):
    world.edit(pricing={"reward": reward})
    world.tick()


def attention(world):
    return str(world.status()["attention"])


def test_a_campaign_finishes_on_each_engine(start, database):
    world = start(database=database, items=5, pricing={"reward": "0.30", "bonus": "0.07", "bundle": 2})
    assert ladder(world) == [(30, "ACTIVE", 3)]
    # Three HITs, each 30 + 13 and 7 + 3 with 42.8% on top.
    assert world.finish()["spent_cents"] == 3 * 53
    assert ladder(world) == [(30, "COMPLETED", 3)]


def test_a_price_change_pauses_one_study_and_going_back_starts_it_again(start):
    world = start()
    world.accept()()
    reprice(world, "0.40")
    assert ladder(world) == [(20, "PAUSED", 3), (40, "ACTIVE", 2)]
    reprice(world, "0.20")
    assert ladder(world) == [(20, "ACTIVE", 3), (40, "PAUSED", 2)]
    assert world.finish()["spent_cents"] == 3 * 29


def test_a_study_with_too_many_places_is_replaced(start):
    world = start()
    reprice(world, "0.40")
    world.accept()()
    reprice(world, "0.20")
    assert ladder(world) == [(20, "COMPLETED", 3), (40, "PAUSED", 3), (20, "ACTIVE", 2)]
    assert len({study.fields["internal_name"] for study in world.hits()}) == 3
    world.finish()


def test_places_are_added_in_tranches_to_one_study(start):
    world = start(items=14, market={"arrivals": 900}, goal={"confidence": None, "penalty": "1.00"})
    assert world.hits()[0].places < 14
    world.finish()
    assert ladder(world) == [(20, "COMPLETED", 14)]


@pytest.mark.parametrize("listed", [True, False])
def test_a_reservation_keeps_a_slot_at_the_old_price(start, listed):
    world = start(switches=Switches(reservations_listed=listed))
    comes, _stays_away = world.reserve(worker="A1"), world.reserve(worker="A2")
    reprice(world, "0.40")
    assert ladder(world) == [(20, "PAUSED", 3), (40, "ACTIVE", 1)]
    world.wait(minutes=9)
    world.arrive(comes)()
    world.run(minutes=4)
    assert ladder(world)[1] == (40, "ACTIVE", 2)
    assert world.finish()["spent_cents"] == 29 + 2 * 57


def test_a_place_that_is_given_back_is_refilled_before_the_next_poll(start):
    world = start(items=1)
    first = world.accept(worker="A1")
    world.workspace.give_back(first.submission)
    world.accept(worker="A2")()
    with pytest.raises(TurnedAway, match="no longer open"):
        first()
    assert world.finish()["answers_done"] == 1


@pytest.mark.parametrize("shows_paused", [False, True])
def test_a_full_study_that_loses_a_submission_is_started_again(start, shows_paused):
    world = start(items=1, switches=Switches(freed_place_shows_paused=shows_paused))
    work = world.accept().submission
    world.workspace.complete(work, "NOCODE")
    world.workspace.give_back(work)
    assert not world.on_offer()
    world.tick()
    assert ladder(world) == [(20, "ACTIVE", 1)]


def test_a_study_stopped_by_hand_is_replaced(start):
    world = start()
    world.workspace.transition(world.hits()[0], "STOP")
    world.tick()
    assert ladder(world) == [(20, "COMPLETED", 3), (20, "ACTIVE", 3)]


@pytest.mark.parametrize("operation", ["create_group", "create_study", "transition_study"])
@pytest.mark.parametrize("error", [lost_reply(), Crash()], ids=["lost reply", "crash"])
def test_trouble_after_a_call_makes_no_second_study(start, operation, error):
    world = start(ticked=False)
    world.fail(operation, error, after=True)
    if isinstance(error, Crash):
        with pytest.raises(Crash):
            world.tick()
        world.restart()
    world.run(minutes=1)
    assert [(study.status, study.places) for study in world.workspace.studies.values()] == [("ACTIVE", 3)]


def test_a_start_that_may_still_arrive_holds_its_slots(start):
    world = start()
    world.set_state("paused")
    world.tick()
    world.set_state("running")
    world.fail("transition_study", lost_reply())
    world.tick()
    reprice_at = world.clock.now()
    world.set_state("paused")
    world.tick()
    world.edit(pricing={"reward": "0.40"})
    world.set_state("running")
    world.run(minutes=4)
    assert not world.on_offer()
    world.workspace.transition(world.hits()[0], "START")
    world.accept()()
    world.run(minutes=10)
    assert world.clock.now() - reprice_at < timedelta(minutes=15)
    assert ladder(world) == [(20, "PAUSED", 3), (40, "ACTIVE", 2)]


def test_a_frozen_daemon_does_not_publish_when_it_wakes(start, monkeypatch):
    world = start(ticked=False)
    send = StudyManager._open

    def freeze(*arguments):
        monkeypatch.undo()
        world.wait(minutes=20)
        world.restart()
        world.finish()
        world.sent.clear()
        send(*arguments)

    monkeypatch.setattr(StudyManager, "_open", freeze)
    with pytest.raises(LostOwnership):
        world.tick()
    assert world.writes == []
    world.audit()


def test_a_study_that_is_still_being_published_is_paused_once_it_can_be(start):
    world = start(switches=Switches(publishing_seconds=200))
    reprice(world, "0.40")
    assert ladder(world) == [(20, "PUBLISHING", 3)]
    world.run(minutes=8)
    assert ladder(world) == [(20, "PAUSED", 3), (40, "ACTIVE", 3)]


def test_the_limit_on_publishing_keeps_the_old_price_on_offer(start):
    world = start(switches=Switches(publishes_per_hour=1), marketplace={"poll": "30m"})
    reprice(world, "0.40")
    assert "throttling" in attention(world) and ladder(world) == [(20, "ACTIVE", 3)]
    world.accept()()
    world.run(minutes=61)
    assert ladder(world) == [(20, "PAUSED", 3), (40, "ACTIVE", 2)]
    assert "throttling" not in attention(world)
    assert world.finish()["spent_cents"] == 29 + 2 * 57
    assert replay(world.database, world.id).first_difference is None


@pytest.mark.parametrize("release", ["on the site", "resume"])
def test_a_pause_made_on_prolific_stands_at_any_price_until_it_is_lifted(start, release):
    world = start(switches=Switches(paused_after_submissions=1))
    world.accept()()
    world.run(minutes=30)
    reprice(world, "0.40")
    world.run(minutes=30)
    assert ladder(world) == [(20, "PAUSED", 3)] and "was paused on Prolific" in attention(world)
    if release == "resume":
        world.command("resume")
    else:
        world.workspace.transition(world.hits()[0], "START")
        world.check_limits()
    world.run(minutes=5)
    assert ladder(world) == [(20, "PAUSED", 3), (40, "ACTIVE", 2)] and "paused" not in attention(world)


def test_a_campaign_that_is_paused_on_prolific_still_ends_at_its_deadline(start):
    world = start(marketplace={"poll": "30m"})
    world.workspace.pause_on_site(world.hits()[0])
    assert world.run().state == "missed"
    assert ladder(world) == [(20, "COMPLETED", 3)] and "paused" not in attention(world)


@pytest.mark.parametrize("started_again", [True, False])
def test_a_pause_that_was_lifted_unseen_is_over_once_the_study_has_filled(start, started_again):
    world = start()
    [study] = world.hits()
    early = [world.accept() for _ in range(0 if started_again else 3)]
    world.workspace.pause_on_site(study)
    world.tick()
    assert "was paused on Prolific" in attention(world)
    if started_again:
        world.wait(hours=1)
        world.workspace.transition(study, "START")
    for submit in early or [world.accept() for _ in range(3)]:
        submit()
    world.tick()
    with open_store(world.database, world.settings.name, writing=False) as store:
        assert [each.paused_on_site for each in store.studies(ended_too=True)] == [not started_again]


def test_our_own_pause_with_no_reply_is_not_taken_for_anothers(start):
    world = start()
    world.fail("transition_study", lost_reply(), after=True)
    world.shut_down()
    world.wait(days=0.1)
    world.restart()
    world.tick()
    assert ladder(world) == [(20, "ACTIVE", 3)]


@pytest.mark.parametrize("listed", [True, False])
def test_a_reservation_that_vanishes_gives_its_slot_back(start, listed):
    world = start(switches=Switches(reservations_vanish=True, reservations_listed=listed))
    world.reserve()
    reprice(world, "0.40")
    world.run(minutes=13)
    assert ladder(world) == [(20, "PAUSED", 3), (40, "ACTIVE", 3)]
    assert world.finish()["on_time"]


@pytest.mark.parametrize("link", ["next", "self"])
def test_a_link_on_the_last_page_holds_up_no_payment(start, link):
    world = start(switches=Switches(last_page_link=link))
    assert world.finish()["spent_cents"] == 3 * 29
    assert world.sent.count("list_submissions") < 10


def test_the_study_form_arrives_as_it_was_written(start):
    form = {
        "device_compatibility": ["desktop"],
        "peripheral_requirements": ["audio", "microphone"],
        "content_warnings": ["sensitive"],
        "content_warning_details": "Insults & <slurs>",
        "study_labels": ["annotation"],
        "naivety_distribution_rate": 0.5,
    }
    either = [{"id": "job-sector", "one_of": ["3"]}, {"id": "years-coding", "at_least": 2}]
    filters = [
        {"id": "sex", "one_of": ["0", "1"], "weightings": {"0": 1, "1": 2}},
        {"id": "or", "filters": either},
    ]
    text = "Is 1 < 2?\n\nBe <b>quick</b>, <script>no</script>."
    world = start(
        marketplace=form | {"filters": filters, "max_concurrent_submissions": 2}, work={"description": text}
    )
    fields = world.hits()[0].fields
    assert {key: fields[key] for key in form} == form
    assert fields["submissions_config"]["max_concurrent_submissions"] == 2
    assert fields["description"] == (
        "<p>Is 1 &lt; 2?</p><p>Be <b>quick</b>, &lt;script&gt;no&lt;/script&gt;. "
        "About 60 seconds of work.</p>"
    )
    assert fields["filters"][:2] == [
        {"filter_id": "sex", "selected_values": ["0", "1"], "weightings": {"0": 1, "1": 2}},
        {
            "filter_id": "or",
            "selected_filters": [
                {"filter_id": "job-sector", "selected_values": ["3"]},
                {"filter_id": "years-coding", "selected_range": {"lower": 2}},
            ],
        },
    ]


def test_a_rejection_opens_no_place_before_its_work_and_needs_no_new_study(start):
    world = start(work={"review": "manual"})
    bad = world.accept()()
    world.tick()
    world.command("review", bad, "--reject", "Not about the text.")
    world.loop.tick()
    assert not world.on_offer()
    world.tick()
    assert ladder(world) == [(20, "ACTIVE", 3)] and len(world.on_offer()) == 3


def test_an_idle_study_is_stopped_when_its_money_is_needed(start):
    world = start(balance=3 * 57)
    reprice(world, "0.40")
    assert ladder(world) == [(20, "COMPLETED", 3), (40, "ACTIVE", 3)]


@pytest.mark.parametrize("shape", ["wrapped", "bare", "message"])
def test_work_waits_for_a_top_up(start, shape):
    world = start(balance=3 * 29, switches=Switches(error_shape=shape))
    reprice(world, "0.40")
    assert "too little money" in attention(world)
    assert (world.status()["work"][0]["hits_on_offer"], world.on_offer()) == (0, [])
    world.emulator.deposit(100)
    assert world.finish()["spent_cents"] == 3 * 57


def test_a_refused_study_is_bad_input_with_prolifics_reason(start):
    world = start(ticked=False, marketplace={"filters": [{"id": "fluent-languages", "at_least": 9}]})
    with pytest.raises(NothingPosted, match="filters: There is no range filter fluent-languages"):
        world.tick()


def test_filters_and_both_blocklists_are_on_the_study(start):
    filters = [{"id": "age", "at_least": 21}, {"id": "fluent-languages", "one_of": ["19"]}]
    world = start(marketplace={"filters": filters, "blocklist_group": "theirs1", "project": "p1"})
    [study], [ours] = world.hits(), world.workspace.groups
    assert study.fields["project"] == "p1"
    assert study.fields["filters"] == [
        {"filter_id": "age", "selected_range": {"lower": 21}},
        {"filter_id": "fluent-languages", "selected_values": ["19"]},
        {"filter_id": "participant_group_blocklist", "selected_values": [ours, "theirs1"]},
    ]


def test_a_barred_worker_finishes_what_they_hold_and_gets_no_more(start):
    world = start()
    held, reserved = world.accept(worker="A1"), world.reserve(worker="A1")
    world.marketplace.bar(world.loop.snapshot.key, ["A1"])
    held()
    with pytest.raises(TurnedAway, match="no work left"):
        world.arrive(reserved)
    world.tick()
    with pytest.raises(Refusal, match="no place for you"):
        world.reserve(worker="A1")
    assert world.status()["answers_done"] == 1


def test_someone_who_has_answered_everything_is_kept_out_until_there_is_more(start):
    world = start(items=2, work={"answers_per_item": 2})
    first, second = world.accept(worker="A1"), world.accept(worker="A1")
    assert (first.items, second.items) == (["1"], ["2"])
    assert not world.workspace.may_take("A1", world.hits()[0])
    first()
    world.tick()
    assert not world.workspace.may_take("A1", world.hits()[0])
    world.workspace.give_back(second.submission)
    world.tick()
    (again := world.accept(worker="A1"))()
    assert again.items == ["2"]
    world.finish()


def test_the_campaign_does_not_end_until_every_study_has_stopped(start):
    world = start()
    world.set_state("paused")
    world.tick()
    world.set_state("settling", "stopped")
    world.fail("transition_study", lost_reply(), times=2)
    assert world.tick().state == "settling"
    assert world.run().state == "stopped"
    assert ladder(world) == [(20, "COMPLETED", 3)]
    assert world.workspace.available_cents == world.workspace.balance_cents


def test_a_long_study_is_read_only_as_far_back_as_it_changed(start):
    world = start(items=1)
    for _ in range(230):
        world.workspace.give_back(world.reserve())
    world.tick()
    assert world.sent.count("list_submissions") == 3
    world.sent.clear()
    world.tick()
    assert world.sent == ["get_study", "count_submissions"]
    world.accept()()
    world.loop.tick()
    assert world.sent.count("list_submissions") == 1
    assert world.status()["answers_done"] == 1


@pytest.mark.parametrize(
    ("working", "wanted", "expected", "studies"),
    [
        # A paused study serves again, so going back publishes nothing.
        (False, [20, 40, 20, 40, 20], [20, 40, 20, 40, 20], 2),
        # Each has more places than there is work left, and the fourth study is kept for the top price.
        (True, [20, 40, 20, 30, 20], [20, 40, 20, 40, 40], 4),
    ],
)
def test_a_price_that_rose_can_fall_again(start, monkeypatch, working, wanted, expected, studies):
    pricing = {"reward": ["0.20", "0.30", "0.40"], "policy": "paper"}
    world = start(
        items=12, pricing=pricing, goal={"deadline": "12h"}, marketplace={"poll": "10m"}, ticked=False
    )
    policy = world.loop.snapshot.batches[0].policy
    rewards = [offer.reward_cents for offer in policy.menu]
    monkeypatch.setattr(type(policy), "choose", lambda _, step, left, belief: [rewards.index(wanted[step])])
    offered = []
    for _ in wanted:
        world.run(minutes=30)
        offered += {study.reward_cents for study in world.on_offer()}
        if working:
            world.accept()()
        world.run(minutes=30)
    assert (offered, len(world.hits())) == (expected, studies)
