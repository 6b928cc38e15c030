from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, linprog, milp
from scipy.stats import gamma

from policies.goals import TooLarge, Unreachable
from policies.market import Arrivals, MeasuredTake
from policies.offers import Offer, bundles, costs
from policies.static.budget import exact_plan, hull_plan, plan_budget
from policies.static.hour_value import plan_hour_value
from tests.policies.brute_force import PAPER_MENU, PAPER_TAKE, flat_market, random_market, random_menu

MARKET = flat_market(5100)


def random_case(seed, sizes=(1, 2, 3, 7)):
    """Items, the offers that somebody takes, the market, and the arrivals that one HIT of each takes."""
    rng = np.random.default_rng(seed)
    menu = random_menu(rng, 8, sizes)
    market = random_market(rng, menu, 3000)
    menu = tuple(offer for offer in menu if market.take.rate(offer))
    return int(rng.integers(1, 90)), menu, market, bundles(menu) / market.take_rates(menu)


def integer_optimum(weights, *constraints):
    return milp(
        weights, constraints=constraints, integrality=1, bounds=Bounds(0), options={"mip_rel_gap": 0}
    ).fun


def assert_sells_the_batch(plan, items):
    """Follow the policy one HIT at a time."""
    sold = []
    while items > 0:
        sold.append(plan.menu[plan.policy.choose(len(sold), np.array([items]), plan.policy.prior(1))[0]])
        items -= sold[-1].bundle
    assert sold == [tier.offer for tier in plan.tiers for _ in range(tier.hits)]
    assert sum(offer.cost_cents for offer in sold) == plan.cost_cents
    prices = [offer.cost_cents / offer.bundle for offer in sold]
    assert prices == sorted(prices, reverse=True)


@pytest.mark.parametrize("exact", [None, True, False])
def test_the_papers_budget_case(exact):
    plan = plan_budget(200, PAPER_MENU, MARKET, 2500, exact=exact)
    assert [(tier.offer.reward_cents, tier.items) for tier in plan.tiers] == [(13, 100), (12, 100)]
    assert round(plan.expected_hours, 2) == 23.13


@pytest.mark.parametrize("seed", range(20))
def test_the_exact_plan_equals_an_integer_program_and_the_hull_is_no_quicker(seed):
    items, menu, market, waits = random_case(seed)
    cover = LinearConstraint(bundles(menu), lb=items)
    least = round(integer_optimum(costs(menu), cover))
    budget = int(least * [1, 1.1, 1.6, 3][seed % 4])
    exact, hull = exact_plan(items, menu, market, budget), hull_plan(items, menu, market, budget)
    assert exact.expected_arrivals == pytest.approx(
        integer_optimum(waits, cover, LinearConstraint(costs(menu), ub=budget))
    )
    assert hull.expected_arrivals >= exact.expected_arrivals * (1 - 1e-12)
    for plan in (exact, hull):
        assert plan.cost_cents <= budget
        assert_sells_the_batch(plan, items)
    for method in (exact_plan, hull_plan):
        with pytest.raises(Unreachable, match=f"at least {least:,} cents"):
            method(items, menu, market, least - 1)


@pytest.mark.parametrize("seed", range(20))
def test_the_hull_rounds_the_linear_program_within_theorem_8(seed):
    items, menu, market, waits = random_case(seed, sizes=(1,))
    cost = costs(menu)
    budget = int(items * np.random.default_rng(seed).uniform(cost.min(), cost.max() + 5))
    relaxed = linprog(waits, A_ub=[cost], b_ub=[budget], A_eq=[np.ones(len(menu))], b_eq=[items])
    used = np.flatnonzero(relaxed.x > 1e-9)
    hull, exact = hull_plan(items, menu, market, budget), exact_plan(items, menu, market, budget)
    assert {tier.offer for tier in hull.tiers} <= {menu[index] for index in used}
    assert relaxed.fun * (1 - 1e-9) <= exact.expected_arrivals <= hull.expected_arrivals * (1 + 1e-9)
    assert hull.expected_arrivals <= (relaxed.fun + np.ptp(waits[used])) * (1 + 1e-9)


def test_an_offer_off_the_hull_can_be_in_the_exact_plan():
    market = flat_market(100, MeasuredTake({(1, 0, 1): 1 / 100, (5, 0, 1): 1 / 70, (10, 0, 1): 1 / 10}))
    menu = (Offer(1), Offer(5), Offer(10))
    assert hull_plan(2, menu, market, 16).expected_arrivals == pytest.approx(110)
    assert plan_budget(2, menu, market, 16).expected_arrivals == pytest.approx(80)


def test_a_large_batch_falls_back_on_the_hull():
    plan = plan_budget(10**6, PAPER_MENU, MARKET, 12_250_000)
    assert [(tier.offer.reward_cents, tier.hits) for tier in plan.tiers] == [(13, 250_000), (12, 750_000)]
    with pytest.raises(TooLarge, match="use the hull"):
        plan_budget(10**6, PAPER_MENU, MARKET, 12_250_000, exact=True)


@pytest.mark.parametrize("items", [1, 3, 5000])
def test_one_tiers_finishing_time_is_a_gamma_distribution(items):
    plan = plan_budget(items, (Offer(12),), MARKET, 12 * items)
    time = gamma(items, scale=1 / (5100 * PAPER_TAKE.at(12)))
    assert plan.expected_hours == pytest.approx(time.mean())
    for q in (0.05, 0.5, 0.999):
        assert plan.hours_quantile(q) == pytest.approx(time.ppf(q), rel=1e-4)


def test_finishing_time_under_uneven_arrivals_matches_a_simulation():
    per_hour = (200.0, 0.0, 9000.0, 1000.0, 3000.0)
    plan = plan_budget(12, (Offer(5), Offer(30)), replace(MARKET, arrivals=Arrivals(per_hour)), 200)
    rng, runs, slots = np.random.default_rng(0), 20_000, 60
    rates = np.array(
        [0] + [PAPER_TAKE.rate(tier.offer) for tier in plan.tiers[::-1] for _ in range(tier.hits)]
    )
    left, hours, slot = np.full(runs, 12), np.zeros(runs), 0
    while left.any():
        hours += (left > 0) / slots
        for _ in range(4):
            left -= rng.uniform(size=runs) < rates[left] * per_hour[slot // slots % 5] / slots / 4
        slot += 1
    assert len(plan.tiers) == 2
    assert plan.expected_hours == pytest.approx(hours.mean(), abs=0.04)
    for q in (0.1, 0.5, 0.9):
        assert (hours <= plan.hours_quantile(q)).mean() == pytest.approx(q, abs=0.025)


@pytest.mark.parametrize("seed", range(15))
def test_the_hour_value_plan_equals_an_integer_program(seed):
    items, menu, market, waits = random_case(seed)
    worth = [0, 30, 1000][seed % 3]
    plan, per_arrival = plan_hour_value(items, menu, market, worth), worth / market.arrivals.mean_per_hour
    optimum = integer_optimum(costs(menu) + per_arrival * waits, LinearConstraint(bundles(menu), lb=items))
    assert plan.cost_cents + per_arrival * plan.expected_arrivals == pytest.approx(optimum)
    assert_sells_the_batch(plan, items)


@pytest.mark.parametrize("tick", [1e-6, 0.025])
def test_the_fixed_rate_form_is_the_fixed_point_of_the_papers_equation(tick):
    menu, worth = PAPER_MENU[:30], 400
    mean = 5100 * tick * MARKET.take_rates(menu)
    sells, totals = mean * np.exp(-mean), costs(menu).astype(float)
    # Each squaring doubles the ticks summed in Opt = (c + α) q + (Opt + α)(1 − q).
    totals, stays = totals * sells + worth * tick, 1 - sells
    for _ in range(40):
        totals, stays = totals * (1 + stays), stays**2
    (tier,) = plan_hour_value(50, menu, MARKET, worth, tick_hours=tick).tiers
    assert tier.offer == menu[totals.argmin()]
    assert (tier == plan_hour_value(50, menu, MARKET, worth).tiers[0]) == (tick < 1e-3)


def test_bad_requests_are_refused():
    with pytest.raises(Unreachable, match="nobody takes"):
        plan_hour_value(5, PAPER_MENU, flat_market(1, MeasuredTake({})), 100)
    with pytest.raises(ValueError, match="value of an hour"):
        plan_hour_value(5, PAPER_MENU, MARKET, -1)
    with pytest.raises(ValueError, match="the tick"):
        plan_hour_value(5, PAPER_MENU, MARKET, 100, tick_hours=1)
    with pytest.raises(ValueError, match="quantile"):
        plan_budget(5, PAPER_MENU, MARKET, 100).hours_quantile(1)
