from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy import stats

from policies.goals import Job
from policies.market import Arrivals, Market, MeasuredTake
from policies.offers import Offer
from policies.policy import DoesNotLearn
from policies.sampling import _extra_hits_quantile, poisson_quantile
from policies.simulation import Truth, difference_interval, mean_interval, rate_interval, simulate

MENU = (Offer(10, fee_cents=2), Offer(20, fee_cents=4), Offer(45, bundle=5, fee_cents=9))
TAKE = MeasuredTake({(10, 0, 1): 0.1, (20, 0, 1): 0.12, (45, 0, 5): 0.2})
MARKET = Market(Arrivals((100.0,)), TAKE)
ENDLESS = 10**6


@dataclass
class Always(DoesNotLearn):
    index: int
    menu = MENU

    def choose(self, step, left, belief):
        return np.full(len(left), self.index)


class Counts(Always):
    """Believes the HITs it has seen, and checks them against the items left."""

    def prior(self, runs):
        return np.zeros((runs, 1))

    def learn(self, belief, sales):
        return belief + sales.hits[:, None]

    def choose(self, step, left, belief):
        assert (left + belief[:, 0] == 40).all()
        return super().choose(step, left, belief)


def job(items, hours=4):
    return Job(items, MENU, MARKET, hours, 1)


def done(index, truth, runs=20_000, seed=1):
    return ENDLESS - simulate(job(ENDLESS), Always(index), truth, runs=runs, seed=seed).unfinished


@pytest.mark.parametrize("mean", [0, 1e-9, 0.03, 1, 7.5, 400, 1e6])
def test_poisson_quantiles_match_scipy(mean):
    u = np.append(np.random.default_rng(0).random(500), [1e-7, 1 - 1e-7])
    assert (poisson_quantile(u, np.full(len(u), float(mean))) == stats.poisson.ppf(u, mean)).all()


@pytest.mark.parametrize(("visits", "mean_run"), [(1, 1.001), (1, 8), (3, 40), (500, 8)])
def test_sums_of_geometric_runs_match_scipy(visits, mean_run):
    u = np.append(np.random.default_rng(0).random(500), [1e-7, 1 - 1e-7])
    found = _extra_hits_quantile(u, np.full(len(u), visits), np.full(len(u), float(mean_run)))
    assert (found == stats.nbinom.ppf(u, visits, 1 / mean_run)).all()


def test_a_fixed_price_finishes_as_often_as_the_poisson_tail_says():
    runs = simulate(job(38), Always(0), Truth((MARKET,)), runs=20_000, seed=3)
    rate = rate_interval(runs.on_time, 0.999)
    assert rate.low < stats.poisson.sf(37, 40) < rate.high
    assert (runs.cost_cents == 12 * (38 - runs.unfinished)).all()
    assert (np.isnan(runs.finish_hours) == ~runs.on_time).all()


def test_finishing_times_have_the_erlang_mean():
    runs = simulate(job(25, hours=12), Always(0), Truth((MARKET,)), runs=10_000, seed=3)
    assert runs.finish_hours.mean() == pytest.approx(2.5, abs=0.02)


def test_geometric_runs_add_variance_and_leave_the_mean():
    items = done(0, Truth((replace(MARKET, items_per_visit=8),)))
    assert items.mean() == pytest.approx(40, rel=0.02)
    assert items.var() == pytest.approx(40 * 15, rel=0.05)


@pytest.mark.parametrize(("index", "mean", "spread"), [(0, 40, 402 / 22), (2, 80, 5 * 18 / 6)])
def test_observed_runs_add_their_variance_and_leave_the_mean(index, mean, spread):
    items = done(index, Truth((MARKET,), run_lengths=(1, 1, 20)))
    assert items.mean() == pytest.approx(mean, rel=0.02)
    assert items.var() == pytest.approx(mean * spread, rel=0.05)


def test_runs_take_the_markets_in_turn():
    items = done(0, Truth((MARKET, Market(Arrivals((300.0,)), TAKE))), runs=4000)
    assert [items[0::2].mean(), items[1::2].mean()] == pytest.approx([40, 120], rel=0.02)


def test_one_seed_gives_every_policy_the_same_luck():
    truth = Truth((replace(MARKET, items_per_visit=4),))
    slow, fast = done(0, truth, 2000), done(1, truth, 2000)
    assert (fast >= slow).all()
    assert np.corrcoef(slow, fast)[0, 1] > 0.9
    assert abs(np.corrcoef(slow, done(1, truth, 2000, seed=2))[0, 1]) < 0.1


def test_a_part_filled_hit_costs_as_much_as_a_full_one():
    runs = simulate(job(11, hours=30), Always(2), Truth((MARKET,)), runs=50, seed=0)
    assert (runs.cost_cents == 3 * 54).all()


@pytest.mark.parametrize(("cap", "cost", "unfinished"), [(0, 0, 4), (30, 24, 2), (50, 48, 0), (96, 96, 0)])
def test_a_cap_steps_the_offer_down_and_is_never_passed(cap, cost, unfinished):
    runs = simulate(job(4, hours=30), Always(1), Truth((MARKET,)), runs=200, seed=0, cap_cents=cap)
    assert (runs.cost_cents == cost).all()
    assert (runs.unfinished == unfinished).all()


def test_each_run_keeps_its_own_belief_as_others_finish():
    runs = simulate(job(40, hours=5), Counts(0), Truth((MARKET,)), runs=500, seed=0)
    assert 0 < runs.on_time.mean() < 1


def test_a_run_resumes_from_a_step_with_its_belief():
    runs = simulate(
        job(40), Counts(0), Truth((MARKET,)), runs=10_000, seed=0, step=3, left=9, belief=np.array([31.0])
    )
    assert runs.on_time.mean() == pytest.approx(stats.poisson.sf(8, 10), abs=0.015)
    assert np.nanmin(runs.finish_hours) > 3


def test_a_policy_for_another_menu_is_refused():
    with pytest.raises(ValueError, match="another menu"):
        simulate(replace(job(5), menu=MENU[:2]), Always(0), Truth((MARKET,)), runs=1, seed=0)


@pytest.mark.parametrize("yes", [0, 7, 50])
def test_rate_intervals_match_scipy(yes):
    found = rate_interval(np.arange(50) < yes)
    assert (found.low, found.high) == pytest.approx(tuple(stats.binomtest(yes, 50).proportion_ci()))


def test_mean_and_difference_intervals_match_scipy():
    first, second = np.random.default_rng(0).normal(size=(2, 12))
    mean, gap = mean_interval(first), difference_interval(first, second)
    assert (mean.low, mean.high) == pytest.approx(tuple(stats.ttest_1samp(first, 0).confidence_interval()))
    assert (gap.low, gap.high) == pytest.approx(tuple(stats.ttest_rel(first, second).confidence_interval()))
