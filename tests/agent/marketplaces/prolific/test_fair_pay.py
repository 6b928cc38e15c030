"""The pilot, rises, top-ups and their bounds, against the emulator's charges.

Unless a test says otherwise, an item is estimated at 60 seconds and pays 20 cents, which is $12 an hour.
"""

import pytest

from agent.loop.actions import Actions
from agent.sandbox.crowd.behaviour import Habits
from agent.services.replay import replay
from agent.services.unbounded_pay import UnboundedPay
from storage.queries.time_series import Charts
from tests.support.files import merged, survey
from tests.support.prolific.steps import attention, paid, rewards_on_offer, studies, work

TEN_MINUTES = {"work": {"seconds_per_item": 600}, "pricing": {"reward": "2.00"}}


@pytest.fixture
def piloted(start):
    return lambda **sections: start(**merged({"items": 20, "marketplace": {"pilot": 5}}, sections))


def finish(world, seconds):
    """Everyone takes so long until the campaign ends, and then the replay must agree."""
    for _ in range(20):
        work(world, seconds)
        world.run(minutes=2)
    status = world.finish()
    assert replay(world.database, world.id).first_difference is None
    return status


def test_an_estimate_that_holds_needs_no_second_study(piloted):
    world = piloted()
    assert studies(world) == [(20, 1, 5)]
    work(world, 64)
    assert studies(world) == [(20, 1, 20)] and not attention(world)


def test_the_pilot_does_not_use_up_the_time(piloted):
    world = piloted(marketplace={"poll": "30m"})
    world.run(hours=2)
    assert studies(world) == [(20, 1, 20)]


def test_a_rise_within_its_bound_needs_nobody_and_is_checked_on_five_more_people(piloted):
    world = piloted()
    work(world, 84)
    assert rewards_on_offer(world) == [28] * 5 and not attention(world)
    work(world, 84)
    assert rewards_on_offer(world) == [28] * 10
    status = finish(world, 84)
    assert (status["spent_cents"], status["attention"]) == (5 * 29 + 15 * 40, [])
    assert "measured at 1m 24s an item" in world.command("status").out


def test_a_small_miss_at_the_floor_is_caught(piloted):
    world = piloted(pricing={"reward": "0.14"})
    status = finish(world, 75)
    # 75 seconds at $8 an hour is 17 cents, and a tenth more is 19.
    assert (paid(world, "top-up"), studies(world)[1][0]) == ([3] * 5, 19)
    assert status["attention"] == []


def test_a_rise_is_undone_when_later_work_shows_it_wrong(piloted):
    world = piloted()
    work(world, [70, 72, 84, 85, 86])
    assert rewards_on_offer(world) == [28] * 5
    work(world, [50, 55, 58, 60, 62])
    assert set(rewards_on_offer(world)) == {20}
    assert finish(world, 60)["spent_cents"] == 15 * 29 + 5 * 40


def test_past_the_bound_nothing_is_offered_until_a_person_agrees(piloted):
    world = piloted(limits={"min_hourly_wage": "8.00", "max_spend": "10.00"})
    work(world, 200)
    world.run(minutes=30)
    assert (world.on_offer(), paid(world, "top-up"), world.status()["state"]) == ([], [], "running")
    # $12 an hour for 200 seconds is 67 cents, and $8 an hour is 45.
    assert (
        "`finishthem agree job` raises the reward from $0.20 to $0.67, and pays $1.25 in top-ups"
        in attention(world)
    )
    assert 'raise limits.max_spend to about "19.00"' in attention(world)
    world.edit(limits={"max_spend": "19.00"})
    assert world.command("agree").code == 0
    world.run(minutes=3)
    assert (set(rewards_on_offer(world)), paid(world, "top-up")) == ({67}, [25] * 5)
    status = finish(world, 200)
    assert (status["spent_cents"], status["attention"]) == (5 * (29 + 36) + 15 * 96, [])
    assert sum("Extra:0.25;" in row["RequesterAnnotation"] for row in world.export()[0]) == 5
    assert "nothing that waits" in world.command("agree").err


def test_the_file_can_widen_the_bounds(piloted):
    world = piloted(limits={"max_reward_rise": 3, "max_top_up": 2})
    work(world, 200)
    world.run(minutes=3)
    assert (set(rewards_on_offer(world)), paid(world, "top-up"), attention(world)) == ({67}, [25] * 5, "")


def test_declining_leaves_the_times_out_and_times_five_more(piloted):
    world = piloted()
    work(world, 300)
    assert world.command("decline").code == 0
    world.tick()
    assert (rewards_on_offer(world), attention(world)) == ([20] * 5, "")
    assert finish(world, 60)["spent_cents"] == 20 * 29


def test_three_idlers_among_the_first_five_change_nothing(piloted):
    world = piloted()
    work(world, [55, 65, 340, 345, 350])
    assert (rewards_on_offer(world), attention(world)) == ([20] * 5, "")
    assert (finish(world, 60)["spent_cents"], len(world.hits())) == (20 * 29, 1)


def test_one_person_counts_once_however_many_tasks_they_do(piloted):
    world = piloted()
    for _ in range(12):
        submit = world.accept(worker="idler")
        world.wait(seconds=300)
        submit()
        world.tick()
    assert (set(rewards_on_offer(world)), attention(world)) == ({20}, "")
    assert finish(world, 60)["spent_cents"] == 20 * 29


def test_a_code_entered_ten_hours_late_counts_as_the_time_allowed_and_moves_no_money(start):
    world = start(work=survey(1, seconds_per_item=450), pricing={"reward": "1.50"}, goal={"deadline": "24h"})
    work(world, 36_000)
    world.run()
    # Thirty minutes were allowed, which is $4.00 at the floor.
    assert paid(world, "top-up") == [] and "pays $2.50 in top-ups" in attention(world)
    assert world.command("decline").code == 0
    assert world.audit()["spent_cents"] == 214


def test_someone_slow_and_alone_at_their_price_is_judged_by_everyone(start):
    world = start(items=6, goal={"deadline": "24h"})
    work(world, 60, people=5)
    world.edit(pricing={"reward": "0.21"})
    world.run(minutes=3)
    work(world, 350)
    world.finish()
    assert paid(world, "top-up") == [] and "finishthem agree" not in attention(world)
    # Prolific goes by that one person, and will want a top-up.
    assert world.hits()[1].id in attention(world) and "finishthem bonus job" in attention(world)
    world.command("bonus", "W5", "0.57")
    world.run()
    assert not attention(world)


@pytest.mark.parametrize("may_fall", [False, True])
def test_people_who_leave_early_and_are_rejected_are_not_timed(piloted, may_fall):
    sections = {"work": survey(30, review="manual"), "pricing": {"may_fall": may_fall}}
    world = piloted(**merged(TEN_MINUTES, sections))
    for _ in range(2):
        ids = [each.id for each in work(world, 70, people=5)]
        world.command("review", *ids, "--reject", "No answers.")
        world.run(minutes=30)
    assert {(each.reward_cents, each.allowed_seconds) for each in world.hits()} == {(200, 2400)}


def test_pay_does_not_fall_unless_the_file_asks(piloted):
    world = piloted(**TEN_MINUTES, items=30)
    work(world, 300)
    work(world, 300, people=10)
    assert studies(world) == [(200, 10, 30)]
    assert not any("may fall" in note for note in world.loop.snapshot.rules.notes)


def test_pay_that_may_fall_needs_ten_people_is_bounded_and_keeps_the_time_allowed(piloted):
    world = piloted(**merged(TEN_MINUTES, {"pricing": {"may_fall": True}}))
    with world.database.queries(world.id) as queries:
        assert any("Pay may fall, by up to 33%" in note for note in queries.plan().summary["notes"])
    work(world, 200)
    assert set(rewards_on_offer(world)) == {200}
    work(world, 200, people=5)
    assert {(each.reward_cents, each.allowed_seconds) for each in world.on_offer()} == {(134, 2400)}
    assert finish(world, 200)["spent_cents"] == 10 * 286 + 10 * 191


def test_the_wage_floor_counts_the_bonus_and_work_that_ends_first_is_topped_up(start):
    world = start(items=5, pricing={"bonus": "0.10"}, limits={"min_hourly_wage": "15.00"})
    work(world, 120)
    world.finish()
    assert paid(world, "top-up") == [20] * 5


def test_top_ups_that_rest_on_a_few_people_wait_for_a_person(start):
    world = start()
    work(world, 120)
    assert world.finish()["owed_cents"] == 0
    assert "too few people" in attention(world) and "pays $0.21 in top-ups" in attention(world)
    assert world.command("agree").code == 0
    assert world.run().state == "finished"
    assert (paid(world, "top-up"), world.audit()["attention"]) == ([7] * 3, [])


def test_an_agreement_that_comes_during_the_last_tick_is_carried_out(start, monkeypatch):
    world, carry_out = start(), Actions.carry_out

    def agree_meanwhile(self, tick, **options):
        carry_out(self, tick, **options)
        if "finishthem agree" in attention(world):
            assert world.command("agree").code == 0

    monkeypatch.setattr(Actions, "carry_out", agree_meanwhile)
    work(world, 120)
    assert world.run().state == "finished"
    assert (paid(world, "top-up"), world.audit()["attention"]) == ([7] * 3, [])


def test_a_rejection_frees_the_top_up_that_was_owed_on_the_work(piloted):
    world = piloted(items=7, pricing={"reward": "0.14"}, work={"review": "manual"})
    first, *_ = work(world, 75)
    world.run(minutes=3)
    before = world.status()["committed_cents"]
    world.command("stop")
    world.command("review", first.id, "--reject", "Not what was asked.")
    world.rejected.add(first.id)
    world.command("review", "--approve-all")
    world.run()
    status = world.audit()
    assert before > 5 * (20 + 5) and paid(world, "top-up") == [3] * 4
    # The cap allows a cent more than was charged for each top-up's fee.
    assert (status["spent_cents"], status["committed_cents"]) == (4 * (20 + 4), 4 * (20 + 5))


def test_top_ups_come_before_new_work(piloted):
    world = piloted(items=7, pricing={"reward": "0.14"}, limits={"max_spend": "1.55"})
    work(world, 75)
    work(world, 75)
    assert world.run().state == "capped"
    assert (paid(world, "top-up"), world.audit()["answers_done"]) == ([3] * 5, 6)


def test_what_the_cap_cannot_cover_is_owed_and_can_be_paid_later(start):
    world = start(items=5, limits={"max_spend": "1.68"})
    work(world, 120)
    status = world.finish()
    assert (paid(world, "top-up"), status["owed_cents"]) == ([7] * 2, 3 * 10)
    assert "$0.21 is owed on 3 submissions" in attention(world) and "--max-spend 1.95" in attention(world)
    assert world.command("bonus", "--max-spend", "1.95").code == 0
    assert world.run().state == "finished"
    status = world.status()
    assert (paid(world, "top-up"), status["spent_cents"], status["owed_cents"]) == ([7] * 5, 195, 0)
    assert not attention(world)


def test_a_campaign_from_the_first_release_says_what_is_owed_and_pays_it_when_told(start):
    world = start(items=5)
    with world.database.transaction(world.id) as uow:
        uow.campaign.rules_version = 1
    work(world, 120)
    world.run()
    assert not paid(world, "top-up") and "$0.35 is owed" in attention(world)
    world.command("bonus", "--max-spend", "1000.00")
    world.run()
    assert paid(world, "top-up") == [7] * 5


@pytest.mark.parametrize(("seconds", "before", "after"), [(300, 100, {200}), (2300, 767, set())])
def test_a_campaign_that_began_without_bounds_gets_them_and_still_replays(piloted, seconds, before, after):
    world, earlier = piloted(**TEN_MINUTES, ticked=False), UnboundedPay()
    tick, world.auditing = world.loop.tick, False
    world.loop.tick = lambda: tick(earlier)
    world.tick()
    work(world, seconds)
    assert set(rewards_on_offer(world)) == {before}
    world.restart()
    world.run(minutes=3)
    assert set(rewards_on_offer(world)) == after
    assert replay(world.database, world.id).first_difference is None


def test_every_view_of_pay_agrees_with_the_charges(piloted):
    world = piloted(items=6, pricing={"reward": "0.14"})
    world.workspace.give_back(world.accept(worker="leaver").submission)
    finish(world, 75)
    for who in ("leaver", "W1"):
        world.command("bonus", who, "0.05")
    world.run()
    charged = {}
    for _, charge in world.payments():
        worker = world.workspace.submissions[charge.submission_id].participant
        charged[worker] = charged.get(worker, 0) + charge.amount_cents
    assert (charged["leaver"], charged["W1"], charged["W2"]) == (5, 22, 17)
    for options, column in [(("--by", "worker"), "paid"), (("--payroll", "worker"), "total")]:
        rows = world.command("export", *options).rows
        assert {row["worker"]: round(100 * float(row[column])) for row in rows} == charged
    with world.database.queries(world.id) as queries:
        shown = {each.worker: each.cents for each in Charts(queries).earnings(queries.batches[0].id)}
    assert shown | {"leaver": 5} == charged


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_a_usual_campaign_publishes_at_most_four_studies(start, seed):
    world = start(
        items=60,
        seed=seed,
        habits=Habits(seconds_per_item=60),
        goal={"deadline": "12h"},
        pricing={"reward": {"min": "0.20", "max": "0.60", "step": "0.02"}},
        market={"arrivals": 900},
        marketplace={"pilot": 5, "poll": "10m"},
    )
    world.run()
    assert world.audit()["answers_done"] == 60 and len(world.hits()) <= 4
