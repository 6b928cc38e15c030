"""What is drawn, against answers got another way."""

import re
from collections import Counter
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from scipy import stats

from agent.dashboard.cache import Cache, TimeBudget
from agent.dashboard.campaign_history import value_at
from agent.dashboard.charts import Axis, Chart, item_money, money_axis
from agent.dashboard.dashboard import Dashboard
from agent.dashboard.forecast_bands import job_of
from agent.dashboard.heat_map import policy_columns
from agent.dashboard.odds import earlier_odds, seconds_to_finish, status_with_odds
from agent.dashboard.panels import at_fixed_price, offer_spans, pay_per_item
from agent.sandbox.mturk.crowd import Habits
from agent.state.progress import belief_of
from policies.sampled_markets import outcomes_in
from policies.table import TablePolicy
from storage.tables import PaymentState
from tests.agent.dashboard.kit import NO_DEADLINE, ONE_PRICE, SLOW_POLL, history_of, shown, words
from tests.support.files import write_campaign

# Equation 3 at 10 cents, times 3,000 arrivals an hour.
AN_HOUR = 3000 / (1 + 2000 / np.exp(10 / 15 + 0.39))


def test_progress_and_spending_follow_the_work_though_the_daemon_was_down(make_world):
    world = make_world(items=2, work={"answers_per_item": 2}, **ONE_PRICE)
    world.tick()
    first, second = world.on_offer()
    for hit, worker in [(first, "A1"), (second, "A1"), (first, "A2")]:
        submit = world.accept(hit, worker)
        world.wait(minutes=1)
        submit()
    world.wait(minutes=7)
    world.tick()
    with history_of(world) as history:
        times = [59, 60, 120, 179, 180, 600]
        assert [value_at(history.answers_done(0), time) for time in times] == [0, 1, 2, 2, 3, 3]
        assert [value_at(history.items_done(0), time) for time in times] == [0, 0, 0, 0, 1, 1]
        with world.emulator.board() as board:
            assert history.spent()[1:-1] == [(600, board.account.charged_cents)]


def test_hourly_pay_comes_from_the_payments_and_the_times(make_world, database_address):
    world = make_world(
        items=8,
        market={"arrivals": 10**7},
        pricing={"reward": "0.20", "bonus": "0.10", "bundle": 2},
        limits={"min_hourly_wage": "9.00"},
    )
    world.tick()
    for worker, seconds in [("AQUICK", 30.5), ("AQUICK", 59.5), ("ASLOW", 360), ("AUNTIMED", 0)]:
        submit = world.accept(worker=worker)
        world.wait(seconds=seconds)
        submit()
    world.tick()
    dashboard = Dashboard(database_address)
    assert "AQUICK 2 1m 30s $0.60 $24.00" in words(dashboard.campaign("job"), "wages-0")

    with world.database.transaction(world.id) as uow:
        # As where a HIT was re-priced in place, and then where a person rejected some work.
        for payment in uow.payments(PaymentState.PAID):
            if payment.assignment.worker == "ASLOW" and payment.kind == "reward":
                payment.amount_cents += 30
                uow.campaign.spent_cents += 30
    text = words(dashboard.campaign("job"), "wages-0")
    assert "ASLOW 1 6m $0.60 $6.00 AQUICK" in text and "AUNTIMED" not in text
    assert "earned $15.00 an hour, and all the work together paid $9.60" in text
    assert "Of 2 workers, 1 earned under $9.00" in text and "An item took 1m 15s" in text

    with world.database.transaction(world.id) as uow:
        for payment in uow.payments(PaymentState.PAID):
            payment.state = PaymentState.VOID if payment.assignment.worker == "ASLOW" else PaymentState.OWED
    assert "ASLOW 1 6m $0.00 $0.00 AQUICK 2 1m 30s $0.60" in shown(database_address, "wages-0")


@pytest.mark.parametrize(
    "goal",
    [{"deadline": "100h", "interval": "5h"}, NO_DEADLINE | {"budget": "12.00"}],
    ids=["deadline", "budget"],
)
def test_the_band_of_one_price_is_poisson(sqlite_world, goal):
    world = sqlite_world(items=100, goal=goal, pricing={"reward": "0.10"}, work={"seconds_per_item": 1})
    with history_of(world) as history:
        band = history.band(history.periods[0])
    expected = stats.poisson.ppf([0.05, 0.25, 0.5, 0.75, 0.95], 10 * AN_HOUR)
    assert [np.interp(36_000, band.seconds, row) for row in band.items] == pytest.approx(expected, abs=2)
    assert band.cents == pytest.approx(12 * band.items)
    assert band.items[2, -1] == 100


def test_a_band_ends_when_the_work_does_and_not_with_its_interval(sqlite_world):
    world = sqlite_world(
        items=400, goal={"interval": "3h"}, market={"arrivals": 300_000}, pricing={"reward": "0.10"}
    )
    with history_of(world) as history:
        band = history.band(history.periods[0])
    # Each item is submitted a minute after it is taken.
    assert np.interp(1860, band.seconds, band.items[2]) == pytest.approx(50 * AN_HOUR, rel=0.03)


def test_the_time_left_with_no_deadline_is_gamma(sqlite_world):
    world = sqlite_world(items=30, goal=NO_DEADLINE | {"hour_value": "0.01"}, pricing={"reward": "0.10"})
    world.tick()
    world.accept()()
    world.tick()
    with history_of(world) as history:
        expected = stats.gamma.ppf([0.05, 0.5, 0.95], 29, scale=3600 / AN_HOUR)
        assert seconds_to_finish(history) == pytest.approx(expected, rel=0.03)


def test_an_adaptive_campaign_lies_on_its_own_heat_map_and_has_the_odds_that_status_gives(
    sqlite_world, address
):
    world = sqlite_world(items=30, pricing={"policy": "adaptive"}, habits=Habits(), seed=1, **SLOW_POLL)
    world.run(hours=2)
    with history_of(world) as history:
        columns, choices = policy_columns(history, 0, np.arange(31)), history.choices[0]
        assert len({pay_per_item(choice) for choice in choices}) > 1
        for choice in choices:
            assert columns[choice.step][2][max(1, choice.answers_left)] == pay_per_item(choice)

        assert status_with_odds(history, TimeBudget(0)) is None
        assert not earlier_odds(history, TimeBudget(0)).complete
        odds = status_with_odds(history, TimeBudget(60))["on_time_probability"]
        assert odds == world.status(odds=True)["on_time_probability"]
        assert [time for time, _ in earlier_odds(history, TimeBudget(60)).points] == [0, 3600, 7200]
        assert earlier_odds(history, TimeBudget(0)).complete
    scale = world.status(odds=True)["work"][0]["market"]["scale"]
    why = shown(address, "why-0")
    assert f"{scale:.2f} times its pace" in why

    # What the offer should bring is what it does bring in the markets behind the odds, which age.
    with history_of(world) as history:
        batch = history.snapshot().batches[0]
        decision = history.queries.last_decision(batch.id)
        job = replace(job_of(history.snapshot(), batch, 10**6), seconds_per_item=0)
    markets = batch.policy.markets(job, belief_of(decision), 4000)
    held = TablePolicy.constant(job.menu, decision.menu_index)
    brought = job.items - outcomes_in(markets, job, held, 0, step=decision.step).outlook().expected_unfinished
    assert markets.ageing[markets.hypothesis, -1].mean() < 0.85
    assert int(re.search(r"bring about (\d+) answers", why)[1]) == pytest.approx(brought, rel=0.08)


def test_the_odds_and_the_reason_of_one_price_are_poisson(sqlite_world, address):
    world = sqlite_world(items=10, goal={"margin": "0s"}, pricing={"reward": "0.10"}, **SLOW_POLL)
    world.run(hours=4)
    with history_of(world) as history:
        points = earlier_odds(history, TimeBudget(60)).points
    expected = stats.poisson.sf(9, AN_HOUR * np.array([6, 5, 4, 3, 2]))
    assert [odds for _, odds in points] == pytest.approx(expected, abs=0.06)
    why = shown(address, "why-0")
    assert "least expected cost while aiming for 99% odds" in why
    assert "10 answers still to buy and 2h to go" in why and f"bring about {2 * AN_HOUR:.0f} answers," in why


def test_an_edit_and_a_pause_each_leave_their_mark(make_world, database_address):
    world = make_world(items=12, goal={"deadline": "12h"}, habits=Habits(), seed=1, **SLOW_POLL)
    world.run(hours=1)
    world.set_state("paused")
    world.run(hours=1)
    world.set_state("running")
    world.edit(goal={"deadline": "4h"})
    assert "The plan has since been edited" in shown(database_address, "why-0")
    world.run()
    with history_of(world) as history:
        assert [(period.start, period.end) for period in history.periods] == [(0, 7200), (7200, 14400)]
        assert history.idle[0] == (3600, 7200, "paused")
        assert not any(start < 5000 < end for start, end, _ in offer_spans(history, 0))
        before = value_at(history.items_done(0), 7200)
        assert 0 < before < 12 and history.band(history.periods[1]).items[2, -1] == 12 - before

        edited = history.time(7200)
        answers = Counter(work.submitted_at >= edited for work in history.queries.assignments())
        rewards = [period.plan.summary["fixed_price"]["reward_cents"] for period in history.periods]
        assert rewards[0] < rewards[1]
        bill = 1.2 * (answers[False] * rewards[0] + answers[True] * rewards[1])
        assert at_fixed_price(history)[-1][1] == pytest.approx(bill)
    text = shown(database_address, "spend")
    assert "Paused Plan edited" in text and f"the ${bill / 100:.2f} that this work" in text


def test_work_bought_at_the_fixed_price_shows_no_saving(cli, tmp_path, address):
    # Prolific's fee on 12 pence is 5, and the plan allows for 6.
    sections = {
        "pricing": {"reward": "0.12"},
        "marketplace": {"kind": "prolific", "currency": "GBP", "poll": "1h"},
    }
    assert cli("run", write_campaign(tmp_path, items=2, **sections)).code == 0
    text = shown(address, "spend")
    assert "£0.34 of the £1,000.00 cap is spent." in text and "re-pricing has saved nothing" in text
    assert "Saved £0.00 nothing on price" in shown(address) and "HIT" not in shown(address)
    assert "$" not in shown(address)


def test_a_page_asks_no_more_of_the_database_when_nothing_has_changed(sqlite_world, address, monkeypatch):
    world = sqlite_world(items=3, **ONE_PRICE)
    world.tick()
    world.accept()()
    world.wait(minutes=1)
    world.tick()
    dashboard = Dashboard(address, seconds=600)
    first = dashboard.campaign("job")
    with monkeypatch.context() as patch:
        for slow in [
            "Charts.items_done",
            "Charts.spent_cents",
            "Charts.earnings",
            "planned_band",
            "purchases_of",
            "CampaignSnapshot.read",
        ]:
            patch.setattr(f"agent.dashboard.campaign_history.{slow}", None)
        assert dashboard.campaign("job") == first
    world.accept()()
    world.wait(minutes=1)
    world.tick()
    assert dashboard.campaign("job") == Dashboard(address, seconds=600).campaign("job") != first


def test_a_long_line_is_thinned_and_keeps_its_spike():
    chart = Chart("", Axis(0, 50_000, []), Axis(0, 10, []))
    chart.line([(x, 10 if x == 31_234 else 5) for x in range(50_000)], "actual")
    [(_, path)] = chart.shapes
    assert path.count("L") < 2000 and "L624.7 0L" in path


def test_money_on_charts():
    assert [item_money(cents, "GBP") for cents in (12, 12.5, 0.25, 0.5, 250)] == [
        *("£0.12", "£0.125", "£0.0025", "£0.005", "£2.50")
    ]
    assert [label for _, label in money_axis(4_100_000, "USD").ticks][::5] == ["$0", "$50k"]


def test_the_cache_forgets_what_was_used_longest_ago():
    cache = Cache(2)
    for key in "abac":
        cache.get(key, timedelta)
    assert [key in cache for key in "abc"] == [True, False, True]
    assert cache.get("a", lambda: 7, version=2) == 7
