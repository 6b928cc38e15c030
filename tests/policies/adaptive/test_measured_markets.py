"""The default prior, in markets that answer weakly to price."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate

from policies import (
    Arrivals,
    Confidence,
    Doubt,
    ElasticTake,
    Job,
    LogitTake,
    Market,
    Offer,
    TablePolicy,
    Truth,
    Unreachable,
    simulate,
    solve_adaptive,
)
from policies.adaptive import AdaptivePolicy
from policies.ageing import aged, slowing
from policies.doubling import DoublingPolicy
from policies.forecasting import top_price_falls_short
from policies.policy import Sales

CURVE = LogitTake(15, -0.39, 2000)
MENU = tuple(Offer(cents) for cents in range(2, 101, 2))
JOB = Job(200, MENU, Market(Arrivals((5100,)), CURVE), 24, 1)


def elastic(elasticity, scale=1.0, ageing=0.0, **more):
    by_hour = slowing(np.arange(25.0), ageing)
    arrivals = Arrivals(tuple(5100 * scale * by_hour / by_hour.mean()))
    return Market(arrivals, ElasticTake(12, float(CURVE.at(12)), elasticity), **more)


def runs_in(market, policy, job=JOB, runs=300):
    return simulate(job, policy, Truth((market,)), runs=runs, seed=1)


@pytest.fixture(scope="module")
def plan():
    return solve_adaptive(JOB, Confidence(0.999))


def belief_after(policy, market, offers):
    belief, means = policy.prior(1), market.expected_hits(MENU, JOB.edges)
    for step, offer in enumerate(offers):
        hits = np.array([round(means[step, offer])])
        belief = policy.learn(
            belief, Sales(step, np.array([offer]), hits, np.ones(1), np.zeros(1, dtype=bool))
        )
    return belief


def test_it_is_on_time_where_a_policy_that_trusts_the_curve_is_not(plan):
    narrow = solve_adaptive(JOB, Confidence(0.999), doubt=Doubt.narrow()).policy
    market = elastic(0.35, 1.5, ageing=0.7)
    assert runs_in(market, plan.policy).on_time.all() and runs_in(market, narrow).on_time.mean() < 0.9


def test_the_stated_odds_allow_for_markets_that_no_price_can_hurry(plan):
    assert 0.8 < plan.outlook.on_time_probability < 0.95 and plan.as_forecast.on_time_probability > 0.999


@pytest.mark.parametrize("elasticity", [0.12, 0.36, 0.9, 2.2])
def test_two_prices_show_the_elasticity(plan, elasticity):
    belief = belief_after(plan.policy, elastic(elasticity, 10), [2, 20] * 8)
    assert plan.policy.summary(belief, 16).elasticity == pytest.approx(elasticity, rel=0.25)
    assert plan.policy.carry_over(belief).elasticity == pytest.approx(elasticity, rel=0.25)


def test_a_stored_policy_that_opens_low_to_find_that_out_still_does(plan):
    def first(policy):
        return MENU[policy.choose(0, np.array([200]), policy.prior(1))[0]].reward_cents

    stored = AdaptivePolicy.from_arrays(MENU, replace(plan.policy, probe_steps=1).to_arrays())
    assert first(stored) <= first(plan.policy) / 2


def test_it_stops_paying_more_when_that_buys_nothing_and_has_warned_first(plan):
    market = elastic(0.0, 0.4)
    runs = runs_in(market, plan.policy)
    assert not runs.on_time.any() and runs.cost_cents.sum() / (200 - runs.unfinished).sum() < 60
    belief, top = belief_after(plan.policy, market, [1, 9, 20, 49, 49]), len(MENU) - 1
    assert top_price_falls_short(JOB, plan.policy, step=5, left=185, belief=belief, offer=top)
    assert not top_price_falls_short(JOB, plan.policy, step=5, left=10, belief=belief, offer=top)


def test_allowing_for_workers_who_leave_at_a_cut_saves_money():
    job = replace(
        JOB, market=replace(JOB.market, items_per_visit=8), interval_hours=0.5, seconds_per_item=180
    )
    policy = solve_adaptive(job, Confidence(0.999), doubt=Doubt(run_spread=0)).policy
    careless = replace(policy, cut_items=0, change_cents=0)
    ours, theirs = (
        runs_in(elastic(0.7, items_per_visit=8), each, job).cost_cents.mean() for each in (policy, careless)
    )
    assert ours < 0.9 * theirs
    stored = AdaptivePolicy.from_arrays(MENU, policy.to_arrays())
    assert runs_in(elastic(0.7, items_per_visit=8), stored, job).cost_cents.mean() == ours


def test_a_goal_out_of_reach_can_still_be_tried_for():
    job = replace(JOB, items=40, hours=2, market=elastic(0.3))
    with pytest.raises(Unreachable):
        solve_adaptive(job, Confidence(0.999))
    assert 0.1 < solve_adaptive(job, Confidence(0.999), best_effort=True).outlook.on_time_probability < 0.9


@pytest.mark.parametrize("exponent", [0.3, 1.0, 1.6])
def test_aged_arrivals_are_the_integral_of_the_ageing_curve(exponent):
    arrivals = aged(Arrivals((100.0, 300.0), 0.5), exponent, age=3)

    def rate(hours):
        return (100, 300)[int(hours + 0.5) % 2] * (1 + (hours + 3) / 2) ** -exponent

    expected = integrate.quad(rate, 0, 6.5, points=np.arange(0.5, 6.5))[0]
    assert arrivals.until(6.5) == pytest.approx(expected)


def test_a_pool_of_workers_runs_out():
    policy = TablePolicy.constant(MENU, 5)
    sold = 200 - runs_in(elastic(1, workers=100), policy, runs=2000).unfinished
    each_comes = 1 - np.exp(-24 * 5100 * CURVE.at(12) / 100)
    assert sold.max() <= 100 and sold.mean() == pytest.approx(100 * each_comes, rel=0.01)


def test_runs_that_take_time_lose_work_at_a_cut_and_at_no_other_change():
    class Alternating(TablePolicy):
        def choose(self, step, left, belief):
            return np.full(len(left), 5 + step % 2)

    job = replace(JOB, items=10_000, seconds_per_item=240)
    market, steady = elastic(0, items_per_visit=8), TablePolicy.constant(MENU, 5)
    held, cut = (
        10_000 - runs_in(market, each, job, 3000).unfinished.mean()
        for each in (steady, Alternating(MENU, steady.table))
    )
    per_hour = 5100 * CURVE.at(12)
    # At each of 11 cuts, pace × 4 minutes workers are in mid-run, with 7 more items each to come.
    assert held == pytest.approx(24 * per_hour, rel=0.02)
    assert held - cut == pytest.approx(11 * per_hour * 4 / 60 * 7, rel=0.15)


def test_the_doubling_rival_doubles_at_each_stall():
    policy = DoublingPolicy.for_job(JOB)
    belief, offered = policy.prior(1), []
    for step, hits in enumerate([0, 3, 0, 0, 0, 0, 0, 0, 0, 0, 0]):
        offer = policy.choose(step, np.array([200]), belief)
        offered.append(MENU[offer[0]].reward_cents)
        belief = policy.learn(
            belief, Sales(step, offer, np.array([hits]), np.ones(1), np.zeros(1, dtype=bool))
        )
    assert offered == [12, 12, 12, 12, 24, 24, 48, 48, 96, 96, 100]


def test_a_menu_of_bundles_keeps_pay_at_every_level():
    menu = tuple(Offer(300, 0, bundle) for bundle in range(5, 51))
    market = Market(Arrivals((5100,)), LogitTake(15, -0.39, 2000), 8)
    policy = solve_adaptive(Job(2000, menu, market, 24, 4), Confidence(0.99)).policy
    sizes = np.array(sorted(menu[index].bundle for index in policy.shortlist.offers))
    assert (sizes[0], sizes[-1]) == (5, 50) and (sizes[1:] / sizes[:-1]).max() < 2.2
