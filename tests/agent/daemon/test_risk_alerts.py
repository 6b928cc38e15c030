import re

import pytest

from agent.daemon.risk_alerts import RiskMonitor
from agent.sandbox.mturk.crowd import PAPER
from agent.services.replay import replay
from policies.market import Arrivals, ElasticTake, LogitTake, Market

ADAPTIVE = {"reward": {"min": "0.02", "max": "0.40", "step": "0.02"}, "policy": "adaptive"}


def first_warning(world, hours):
    monitor = RiskMonitor(world.database, world.loop, world.marketplace)
    for hour in range(hours):
        monitor.after_tick(world.tick())
        if attention := world.status()["attention"]:
            return hour, attention[0]
        world.wait(hours=1)
    return None, None


def slow_world(make_world, share, **more):
    truth = Market(Arrivals((3000 * share,)), LogitTake(15, -0.39, 2000))
    return make_world(
        items=40,
        goal={"deadline": "12h"},
        pricing=ADAPTIVE,
        habits=PAPER,
        truth=truth,
        marketplace={"poll": "20m"},
        **more,
    )


@pytest.mark.slow
def test_a_deadline_that_slips_is_reported_early_and_the_advice_saves_it(make_world):
    world = slow_world(make_world, 0.03, market={"doubt": "narrow"})
    hour, message = first_warning(world, 12)
    assert hour <= 6
    top = re.search(r'a deadline .* later or a top reward of "(.*?)"', message)[1]
    world.edit(pricing={"reward": {"min": "0.02", "max": top}})
    world.run()
    assert world.audit()["on_time"]


def test_a_cap_that_stands_in_the_way_is_named(make_world):
    _, message = first_warning(slow_world(make_world, 0.3, limits={"max_spend": "7.00"}), 12)
    assert "Raising max_spend" in message


@pytest.mark.slow
def test_a_market_that_is_as_forecast_raises_no_alarm(make_world):
    assert first_warning(slow_world(make_world, 1), 12) == (None, None)


def test_funds_that_will_not_last_are_reported_before_they_run_out(make_world):
    world = make_world(items=100, goal={"deadline": "48h"}, balance=600)
    assert "Add funds" in first_warning(world, 1)[1]
    assert world.emulator.held_cents < 600


@pytest.mark.slow
def test_the_alert_says_what_a_higher_priority_would_buy_and_applying_it_does(make_world):
    world = make_world(
        items=60,
        goal={"deadline": "12h", "confidence": None, "priority": "cost"},
        pricing={"reward": {"min": "0.10", "max": "1.00", "step": "0.10"}, "policy": "adaptive"},
        market={"arrivals": None, "take": None, "items_per_hour": 6, "at_reward": "0.10"},
        habits=PAPER,
        truth=Market(Arrivals((100.0,)), ElasticTake(10, 0.02, 0.8)),
        marketplace={"poll": "20m"},
    )
    _, message = first_warning(world, 12)
    before = world.status()["work"][0]["offer"]["reward_cents"]
    now, balanced, deadline = (int(each) / 100 for each in re.findall(r"(?:to|be) (\d+)%", message))
    assert 'With priority = "deadline" they would be' in message and now + 0.1 < balanced < deadline

    world.edit(goal={"priority": "deadline"})
    world.tick()
    with world.database.queries(world.id) as queries:
        assert queries.plan().summary["on_time_probability"] == pytest.approx(deadline, abs=0.1)
    assert world.status()["work"][0]["offer"]["reward_cents"] > before
    world.run()
    assert world.audit()["on_time"] and replay(world.database, world.id).first_difference is None
