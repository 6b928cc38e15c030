"""A priority is the paper's objective, with lateness at a multiple of the bill."""

from dataclasses import replace

import numpy as np
import pytest

from policies import (
    Arrivals,
    ElasticTake,
    Job,
    Market,
    Offer,
    Penalty,
    Priority,
    TablePolicy,
    Truth,
    fixed_price,
    simulate,
    solve_adaptive,
    solve_deadline,
    solve_several,
)
from policies.adaptive import tables
from policies.bill import penalty_of
from policies.doubling import DoublingPolicy

MENU = tuple(Offer(cents) for cents in range(10, 101, 10))
# At 20 cents, 60 items are expected in exactly the 12 hours, so the bill is $12.
JOB = Job(60, MENU, Market(Arrivals((100.0,)), ElasticTake(20, 0.05, 0.6)), 12, 1)
NAMES = ("cost", "balanced", "deadline")


@pytest.fixture(scope="module")
def plans():
    return {name: solve_adaptive(JOB, Priority(name), runs=400) for name in NAMES}


@pytest.mark.parametrize(("name", "lump"), [("cost", 3600), ("balanced", 12_000), ("deadline", 48_000)])
def test_being_late_counts_as_so_many_bills(name, lump):
    penalty = penalty_of([JOB], Priority(name))
    assert (penalty.cents, penalty.cents * penalty.alpha) == pytest.approx((20, lump))


def test_part_of_a_campaign_is_late_by_the_bill_of_the_whole():
    penalty = penalty_of([JOB], Priority("balanced", bill_cents=5000))
    assert (penalty.cents, penalty.cents * penalty.alpha) == pytest.approx((20, 50_000))
    plans = solve_several([JOB, JOB], Priority("cost")).plans
    assert [plan.penalty.cents * plan.penalty.alpha for plan in plans] == pytest.approx([7200, 7200])


def test_work_that_is_free_as_forecast_is_still_worth_finishing():
    market = Market(Arrivals((10_000.0,)), ElasticTake(1, 0.05, 0))
    penalty = penalty_of([replace(JOB, menu=(Offer(0), Offer(5)), market=market)], Priority("cost"))
    assert penalty == Penalty(1, 180)


@pytest.mark.parametrize("arguments", [("cheap",), ("Balanced",), ("cost", 0), ("cost", float("nan"))])
def test_a_wrong_priority_is_refused(arguments):
    with pytest.raises(ValueError, match="must be"):
        Priority(*arguments)


def test_the_exact_solvers_take_a_priority_as_its_penalty():
    penalty = Penalty(20, alpha=600)
    ours, theirs = (solve_deadline(JOB, goal) for goal in (Priority("balanced"), penalty))
    assert (ours.policy.table == theirs.policy.table).all()
    assert fixed_price(JOB, Priority("balanced")) == fixed_price(JOB, penalty)


def test_each_higher_priority_costs_more_and_is_on_time_more_often(plans):
    costs = [plan.outlook.expected_cost_cents for plan in plans.values()]
    odds = [plan.outlook.on_time_probability for plan in plans.values()]
    assert np.all(np.diff(costs) > 100) and np.all(np.diff(odds) > 0.005)
    assert plans["balanced"].as_forecast.on_time_probability >= 0.99


def test_the_outlook_as_forecast_matches_a_simulation_of_the_forecast(plans):
    plan = plans["cost"]
    runs = simulate(JOB, plan.policy, Truth((JOB.market,)), runs=2000, seed=5)
    assert plan.as_forecast.expected_cost_cents == pytest.approx(runs.cost_cents.mean(), rel=0.04)
    assert plan.outlook.on_time_probability < runs.on_time.mean() - 0.1


def test_a_policy_at_another_penalty_is_the_one_that_would_have_been_planned(plans):
    raised = plans["cost"].policy.with_penalty(JOB, Penalty(20, alpha=2400))
    assert np.mean(raised.tables.codes == plans["deadline"].policy.tables.codes) > 0.99


def test_single_precision_changes_no_outlook(plans, monkeypatch):
    monkeypatch.setattr(tables, "_MOST_BILLS_IN_SINGLE", 0)
    exact, ours = solve_adaptive(JOB, Priority("deadline"), runs=400).outlook, plans["deadline"].outlook
    assert ours.expected_cost_cents == pytest.approx(exact.expected_cost_cents, rel=0.005)
    assert ours.on_time_probability == pytest.approx(exact.on_time_probability, abs=0.005)


@pytest.mark.parametrize("policy", [TablePolicy.constant(MENU, 9), DoublingPolicy(MENU, np.array([9]), 1)])
def test_a_policy_that_trusts_its_forecast_answers_for_itself(policy):
    start = {"step": 8, "left": 50, "belief": policy.prior(1)}
    simulated = policy.outlook(JOB, runs=4000, **start).on_time_probability
    assert 0.5 < simulated < 0.8 and policy.best_odds(JOB, **start) == pytest.approx(simulated, abs=0.025)
    assert not policy.doubts_curve and policy.summary(policy.prior(1), 0) is None
