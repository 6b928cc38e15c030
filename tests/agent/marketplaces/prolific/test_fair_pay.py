"""The pilot, top-ups and `finishthem bonus`, against the emulator's charges."""

import pytest

from agent.sandbox.crowd.behaviour import Habits
from agent.services.replay import replay


def work(world, seconds, people=None):
    """Everyone who can, or so many, starts now and takes so long."""
    submits = [
        world.accept(study, f"W{len(world.workspace.submissions)}") for study in world.on_offer()[:people]
    ]
    world.wait(seconds=seconds)
    for submit in submits:
        submit()
    world.tick()


def studies(world):
    return [
        (each.reward_cents, each.fields["estimated_completion_time"], each.places) for each in world.hits()
    ]


def paid(world, kind):
    return [charge.amount_cents for each, charge in world.payments() if each == kind]


def attention(world):
    return " ".join(world.status()["attention"])


@pytest.fixture
def piloted(start):
    return lambda **sections: start(**{"items": 12, "marketplace": {"pilot": 5}} | sections)


def test_an_estimate_that_holds_needs_no_second_study(piloted):
    world = piloted()
    assert studies(world) == [(20, 1, 5)]
    work(world, 64)
    assert studies(world) == [(20, 1, 12)] and not attention(world)


def test_slow_work_raises_the_reward_and_the_pilot_is_topped_up(piloted):
    world = piloted(limits={"min_hourly_wage": "8.00"})
    work(world, 200)
    # $12 an hour for 200 seconds is 67 cents, and $8 an hour is 45.
    assert studies(world) == [(20, 1, 5), (67, 3, 7)]
    assert world.status()["work"][0]["offer"]["reward_cents"] == 67
    assert "median of 200 seconds" in attention(world) and world.hits()[0].id in attention(world)
    world.run(minutes=3)
    assert paid(world, "top-up") == [25] * 5
    work(world, 200)
    status = world.finish()
    assert status["spent_cents"] == 5 * (29 + 36) + 7 * 96 and paid(world, "top-up") == [25] * 5
    assert replay(world.database, world.id).first_difference is None
    assert sum("Extra:0.25;" in row["RequesterAnnotation"] for row in world.export()[0]) == 5


def test_quick_work_lowers_the_estimate_and_the_reward(piloted):
    world = piloted(work={"seconds_per_item": 600}, pricing={"reward": "2.00"})
    work(world, 300)
    assert studies(world) == [(200, 10, 5), (100, 5, 7)]
    work(world, 300)
    assert world.finish()["spent_cents"] == 5 * 286 + 7 * 143


def test_a_small_miss_at_the_floor_is_caught(piloted):
    world = piloted(pricing={"reward": "0.14"})
    work(world, 75)
    work(world, 75)
    world.finish()
    # 75 seconds at $8 an hour is 17 cents, and a tenth more is 19.
    assert (paid(world, "top-up"), studies(world)[1][0]) == ([3] * 5, 19)


def test_the_pilot_does_not_use_up_the_time(piloted):
    world = piloted(marketplace={"pilot": 5, "poll": "30m"})
    world.run(hours=2)
    assert studies(world) == [(20, 1, 12)]


def test_the_wage_floor_counts_the_bonus_and_work_that_ends_first_is_topped_up(start):
    world = start(pricing={"bonus": "0.10"}, limits={"min_hourly_wage": "15.00"})
    work(world, 120)
    world.finish()
    assert paid(world, "top-up") == [20] * 3


def test_top_ups_come_before_new_work(piloted):
    world = piloted(limits={"max_spend": "5.00"})
    work(world, 200)
    work(world, 200)
    assert world.run().state == "capped"
    assert (paid(world, "top-up"), world.audit()["answers_done"]) == ([25] * 5, 6)


def test_what_the_cap_cannot_cover_is_said_and_can_be_paid_later(start):
    world = start(limits={"max_spend": "1.25"})
    work(world, 200)
    world.finish()
    assert paid(world, "top-up") == [25]
    assert "$0.50 is owed on 2 submissions" in attention(world) and "--max-spend 1.95" in attention(world)
    assert world.command("bonus", "--max-spend", "1.95").code == 0
    assert world.run().state == "finished"
    assert (paid(world, "top-up"), world.status()["spent_cents"]) == ([25] * 3, 195)
    assert "is owed" not in attention(world)


def test_a_campaign_from_the_first_release_says_what_is_owed_and_pays_it_when_told(start):
    world = start()
    with world.database.transaction(world.id) as uow:
        uow.campaign.rules_version = 1
    work(world, 200)
    world.run()
    assert not paid(world, "top-up") and "$0.75 is owed" in attention(world)
    world.command("bonus", "--max-spend", "1000.00")
    world.run()
    assert paid(world, "top-up") == [25] * 3


def test_a_bonus_goes_through_the_ledger_once(start, tmp_path):
    world = start(items=4, marketplace={"poll": "30m"})
    work(world, 60, people=2)
    (table := tmp_path / "bonuses.csv").write_text("Participant id,Amount\nW0,$1.00\nW1,0.5\n")
    for _ in range(2):
        assert world.command("bonus", "--file", table).code == 0
        world.run(hours=1)
    world.finish()
    assert world.command("bonus", "W0", "0.10", "--reason", "Found a typo").code == 0
    world.run()
    assert (paid(world, "bonus (thanks)"), paid(world, "bonus (Found a typo)")) == ([100, 50], [10])
    status = world.audit()
    assert (status["state"], status["spent_cents"]) == ("finished", 4 * 29 + 143 + 71 + 14)
    assert replay(world.database, world.id).first_difference is None


@pytest.mark.parametrize(
    ("rows", "said"),
    [
        ("W0,1\nW9,1", "line 3: no approved work has the id 'W9'"),
        ("W0,1\nW0,2", "line 3: W0 is named twice"),
        ('W0,"1,500"', "line 2: write '1,500' with a point"),
        ("W0,£1", "not in USD"),
        ("W0,-1", "not an amount"),
        ("W0,0", "the amount is nothing"),
        ("W0,900", 'Raise limits.max_spend to "1286.07"'),
    ],
)
def test_a_bad_row_pays_nobody(start, tmp_path, rows, said):
    world = start()
    work(world, 60, people=1)
    (table := tmp_path / "bonuses.csv").write_text(f"worker,amount\n{rows}\n", encoding="utf-8")
    result = world.command("bonus", "--file", table)
    assert result.code == 2 and said in result.err
    assert world.status()["owed_cents"] == 0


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
