import numpy as np
import pytest
from scipy.stats import norm

from policies.offers import Offer
from policies.paper.trials import FixedTrial, market_from_trials
from policies.paper.utility import simulate_choices
from policies.task_types import ARRIVALS_2014, TASK_TYPES, regress_on_wage, starting_curve


def test_data_collection_at_two_minutes_gives_equation_13():
    curve = starting_curve("data_collection", 120)
    assert (round(curve.s), round(curve.b, 2), curve.M) == (15, -0.39, 2000)


def test_a_starting_curve_gives_back_table_2():
    cents, seconds = np.array([0.5, 1, 2, 3]), np.array([20, 45, 60, 200])
    pace = [
        ARRIVALS_2014 * starting_curve("categorization", s).at(c) for c, s in zip(cents, seconds, strict=True)
    ]
    found = regress_on_wage(cents, seconds, pace)
    assert (found.slope, found.bias) == pytest.approx((748, 3.66), rel=2e-3)


def test_bad_input_for_a_curve_is_refused():
    with pytest.raises(ValueError, match=" or ".join(map(repr, TASK_TYPES))):
        starting_curve("survey", 60)
    with pytest.raises(ValueError, match="seconds_per_item"):
        starting_curve("categorization", 0)
    with pytest.raises(ValueError, match="two or more wages"):
        regress_on_wage([5, 10], [30, 60], [4, 9])
    with pytest.raises(ValueError, match="pace above 0"):
        regress_on_wage([5, 10], 30, [0, 9])
    with pytest.raises(ValueError, match="rise with the wage"):
        regress_on_wage([5, 10], 30, [9, 4]).curve(30)


def test_against_one_rival_the_simulated_share_is_a_normal_probability():
    rewards, twin = np.arange(0, 101, 10), np.random.default_rng(3)
    rival, deviations = twin.normal(size=1), twin.uniform(size=2)
    choices = simulate_choices(rewards, np.random.default_rng(3), tasks=2)
    assert choices.shares == pytest.approx(
        norm.cdf(rewards / 50 - 1, rival, np.hypot(*deviations)), abs=0.005
    )
    assert choices.fitted == pytest.approx(choices.shares, abs=0.02)


def test_trials_that_sell_out_early_still_give_the_true_market():
    day, rates = np.array([50, 100, 200, 50]), {10: 0.8, 20: 0.2, 50: 0.1}
    trials = [
        FixedTrial(Offer(2, bundle=10), [40, 80, 40], last_hour=0.25),
        FixedTrial(Offer(2, bundle=20), [10, 20, 40, 10]),
        FixedTrial(Offer(2, bundle=50), [5, 10, 20, 5]),
        FixedTrial(Offer(2, bundle=50), [5]),
    ]
    market = market_from_trials(trials, arrivals_per_hour=100)
    assert market.arrivals.per_hour == pytest.approx(day)
    menu = tuple(Offer(2, bundle=bundle) for bundle in rates)
    assert market.expected_hits(menu, range(5)) == pytest.approx(np.outer(day, list(rates.values())))


def test_trials_that_show_nothing_are_refused():
    with pytest.raises(ValueError, match="sold something"):
        market_from_trials([FixedTrial(Offer(2), [0, 0])])
    with pytest.raises(ValueError, match="counts of 0 or more"):
        FixedTrial(Offer(2), [])
