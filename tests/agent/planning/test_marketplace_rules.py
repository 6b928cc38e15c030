"""The planner and the loop, under what a marketplace says that it can do."""

from contextlib import closing
from datetime import timedelta

import pytest

from storage.database import MEMORY, Database
from tests.support.files import write_campaign
from tests.support.prolific.world import World

PROLIFIC = {"kind": "prolific"}
WIDE = {"reward": {"min": "0.01", "max": "1.00"}}


@pytest.fixture
def plan(cli, tmp_path):
    return lambda **sections: cli("plan", write_campaign(tmp_path, **sections), "--json")


def test_the_floor_is_on_the_reward_alone_and_the_plan_says_when_it_is_enough(plan):
    # $8 an hour for 90 seconds is 20 cents.
    found = plan(work={"seconds_per_item": 90}, pricing=WIDE | {"bonus": "0.50"}, marketplace=PROLIFIC).json
    assert found["first_offer"]["reward_cents"] == 20
    assert any("pay floor already meets the deadline" in note for note in found["notes"])
    slow = plan(items=200, pricing=WIDE, marketplace=PROLIFIC).json
    assert not any("pay floor" in note for note in slow["notes"])
    refused = plan(
        work={"seconds_per_item": 90}, pricing={"reward": "0.19", "bonus": "0.50"}, marketplace=PROLIFIC
    )
    assert refused.code == 2 and 'Allow a reward of "0.20"' in refused.err


def test_fees_vat_and_the_currency_are_in_the_plan(plan, cli):
    place = PROLIFIC | {"currency": "GBP", "vat_percent": 20, "fees": "academic"}
    found = plan(pricing={"reward": "15.00"}, marketplace=place).json
    # A fee of 33.3% is 500 pence, rounded up, and VAT on it is 100.
    assert found["expected_cost_cents"] == pytest.approx(10 * 2100)
    assert "£210.00" in cli("plan", "campaign.toml").out


def test_the_plan_is_made_on_the_ladder_and_at_the_pace(tmp_path):
    with closing(Database(MEMORY)) as database:
        world = World(
            tmp_path, database, items=200, goal={"interval": "20m"}, pricing=WIDE, marketplace={"ladder": 3}
        )
        timetable = world.loop.snapshot.timetable
        assert len(world.loop.snapshot.batches[0].menu) == 3
    last = timetable.start_of(timetable.step_at(timetable.pricing_ends) - 1)
    assert min(timetable.interval, timetable.pricing_ends - last) >= timedelta(hours=1)


def test_a_lever_that_cannot_change_is_held_at_its_cheapest_value(plan):
    def cost(bundle):
        sections = {
            "items": 60,
            "pricing": WIDE | {"bundle": bundle},
            "marketplace": {"kind": "turkle"},
            "market": {"arrivals": 12_000},
        }
        return plan(**sections).json

    mixed, alone = cost([1, 3, 6]), [cost(size) for size in (1, 3, 6)]
    cheapest = min(alone, key=lambda each: each["fixed_cost_cents"] or float("inf"))
    assert mixed["first_offer"]["bundle"] == cheapest["first_offer"]["bundle"]
    assert any("cannot change the bundle" in note for note in mixed["notes"])


@pytest.mark.parametrize(
    ("minutes", "reward", "state"), [(3, 40, "pay floor"), (9, None, "under the pay floor")]
)
def test_the_floor_holds_against_the_median_time_that_workers_take(tmp_path, minutes, reward, state):
    sections = {
        "work": {"time_allowed": "30m"},
        "pricing": {"reward": ["0.20", "0.40", "0.80"]},
        "market": {"arrivals": 30_000},
    }
    with closing(Database(MEMORY)) as database:
        world = World(tmp_path, database, marketplace={"poll": "20m", "pilot": 0}, **sections)
        world.tick()
        assert {study.reward_cents for study in world.on_offer()} == {20}
        working = [world.accept(worker=f"A{n}") for n in range(5)]
        world.wait(minutes=minutes)
        for submit in working:
            submit()
        world.run(hours=1, minutes=40)
        status = world.status()
        assert status["work"][0]["offer"]["reason"] == state
        assert {study.reward_cents for study in world.on_offer()} == {reward} - {None}
        if reward is None:
            assert status["state"] == "running" and 'Allow a reward of "1.20"' in " ".join(
                status["attention"]
            )
            world.edit(pricing={"reward": ["0.20", "1.20"]})
            # The first five are owed $1.00 each on a reward of $0.20, which passes the bound on top-ups.
            assert world.command("agree").code == 0
            assert "Allow a reward" not in " ".join(world.finish()["attention"])
