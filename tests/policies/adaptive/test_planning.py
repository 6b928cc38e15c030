from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from benchmarks import oracle
from policies.adaptive import AdaptivePolicy, Doubt, solve_adaptive
from policies.deadline.solve import solve_deadline
from policies.goals import Confidence, Job, MaxUnfinished, Penalty, TooLarge, Unreachable
from policies.market import Arrivals, LogitTake, Market, MeasuredTake
from policies.offers import Offer
from policies.policy import Sales
from policies.simulation import Truth, simulate


def market(scale=1.0, s=15, run=1):
    return Market(Arrivals((5100.0 * scale,)), LogitTake(s, -0.39 + 12 / s - 12 / 15, 2000), run)


def rewards(most):
    return tuple(Offer(cents) for cents in range(1, most + 1))


NARROW = Doubt.narrow()
PAPER = Job(200, rewards(150), market(), 24, 1 / 3)
SMALL = Job(60, rewards(100), market(), 8, 1)
BUNDLED = Job(
    53,
    tuple(
        Offer(reward, bonus, bundle, round(reward / 5) + round(bonus / 5))
        for reward in (10, 20, 40)
        for bonus in (0, 15)
        for bundle in (1, 2, 5)
    ),
    market(3000 / 5100),
    6,
    1,
)


@pytest.fixture(scope="module")
def paper_plan():
    return solve_adaptive(PAPER, Confidence(0.999), doubt=NARROW)


@pytest.fixture(scope="module")
def small():
    return solve_adaptive(SMALL, Confidence(0.99), doubt=NARROW).policy


def run(job, policy, truth=None, runs=4000, **start):
    return simulate(job, policy, Truth((truth or job.market,)), runs=runs, seed=7, **start)


def first_offer(policy, step, left):
    return policy.menu[policy.choose(step, np.array([left]), policy.prior(1))[0]]


def after_silence(policy, steps, offer):
    belief = policy.prior(1)
    for step in range(steps):
        belief = policy.learn(belief, Sales(step, *map(np.array, ([offer], [0], [1.0], [False]))))
    return belief


def test_the_oracle_agrees_with_the_papers_solver_on_poisson_counts():
    plan = solve_deadline(BUNDLED, Penalty(1e-6, 2000e6))
    cost, risk = oracle.solve(BUNDLED, oracle.demand_pmf(BUNDLED), 2000)
    assert (cost, 1 - risk) == pytest.approx(
        (plan.outlook.expected_cost_cents, plan.outlook.on_time_probability)
    )


def test_with_no_doubt_it_comes_close_to_the_known_optimum_with_bundles_bonuses_and_fees():
    runs = run(BUNDLED, solve_adaptive(BUNDLED, Penalty(100, 10), doubt=Doubt.none()).policy, runs=40_000)
    total = runs.cost_cents + 100 * (runs.unfinished + 10) * ~runs.on_time
    assert total.mean() == pytest.approx(1473.304567, rel=0.01)


def test_with_no_doubt_it_comes_close_to_the_exact_recurrence_with_bursts():
    job = replace(SMALL, market=market(run=5))
    cost, risk = oracle.solve(job, oracle.demand_pmf(job), 20_000)
    runs = run(job, solve_adaptive(job, Penalty(1, 20_000), doubt=Doubt.none()).policy, runs=40_000)
    assert (runs.cost_cents + 20_000 * ~runs.on_time).mean() == pytest.approx(cost + 20_000 * risk, rel=0.015)


def test_the_papers_case_is_met_with_doubt_and_costs_little_more_than_the_paper_without(paper_plan):
    assert paper_plan.outlook.on_time_probability >= 0.999
    assert paper_plan.as_forecast.on_time_probability >= 0.999
    assert 11.94 < paper_plan.as_forecast.expected_cost_cents / 200 < 12.35 * 1.03
    assert paper_plan.outlook.expected_cost_cents > paper_plan.as_forecast.expected_cost_cents


@pytest.mark.parametrize(
    ("truth", "over"), [(market(0.25), 0.03), (market(s=25), 0.05), (market(0.5, run=8), 0.09)]
)
@pytest.mark.slow
def test_it_keeps_the_deadline_near_the_oracles_cost_when_the_forecast_is_wrong(paper_plan, truth, over):
    runs = run(PAPER, paper_plan.policy, truth, runs=1000)
    assert runs.on_time.mean() >= 0.994
    assert runs.cost_cents.mean() < (1 + over) * oracle.oracle_cents(replace(PAPER, market=truth), 0.999)


def test_rare_bad_markets_in_the_prior_do_not_drive_every_price_to_the_top():
    job = replace(SMALL, market=market(run=8))
    plan = solve_adaptive(job, Confidence(0.999), doubt=NARROW)
    assert plan.outlook.on_time_probability > 0.99
    assert plan.as_forecast.expected_cost_cents < 1.25 * oracle.oracle_cents(job, 0.999)


def test_a_wide_prior_copes_with_a_forecast_that_is_thirty_times_out():
    policy = solve_adaptive(
        replace(SMALL, interval_hours=0.5),
        Confidence(0.99),
        doubt=replace(NARROW, scale_spread=1.5, slope_spread=0.4, run_spread=1.0),
    ).policy
    assert run(replace(SMALL, interval_hours=0.5), policy, market(1 / 30), runs=500).on_time.mean() > 0.97


def test_a_lesson_makes_the_next_campaign_cheaper(small):
    truth, belief = market(0.2), small.prior(1)
    for step in range(SMALL.steps):
        hits = round(replace(SMALL, market=truth).expected_hits[step, 35])
        belief = small.learn(belief, Sales(step, *map(np.array, ([35], [hits], [1.0], [False]))))
    taught = solve_adaptive(SMALL, Confidence(0.99), doubt=small.carry_over(belief)).policy
    assert small.summary(belief, SMALL.steps).scale == pytest.approx(0.2, rel=0.2)
    assert run(SMALL, taught, truth).cost_cents.mean() < 0.97 * run(SMALL, small, truth).cost_cents.mean()


@pytest.mark.parametrize("allowed", [0.05, 6])
def test_a_bound_on_unfinished_items_is_met_and_not_by_far(allowed):
    plan = solve_adaptive(SMALL, MaxUnfinished(allowed), doubt=NARROW)
    assert allowed / 4 < plan.outlook.expected_unfinished <= allowed
    assert run(SMALL, plan.policy).unfinished.mean() <= 1.1 * allowed


@pytest.mark.parametrize("goal", [Confidence(0.6), MaxUnfinished(3)])
def test_it_never_gives_up(goal):
    job = replace(SMALL, menu=rewards(20))
    policy = solve_adaptive(job, goal, doubt=NARROW).policy
    assert [first_offer(policy, step, 60) for step in (6, 7, 500)] == [Offer(20)] * 3


def test_a_penalty_below_the_price_is_paid_instead():
    job = replace(SMALL, menu=rewards(20)[9:])
    assert first_offer(solve_adaptive(job, Penalty(5)).policy, 7, 60) == Offer(10)


def test_a_goal_is_unreachable_only_if_the_forecast_with_its_bursts_misses_it():
    job = replace(SMALL, menu=rewards(17))
    plan = solve_adaptive(job, Confidence(0.99))
    assert plan.outlook.on_time_probability < 0.9 < 0.99 <= plan.as_forecast.on_time_probability

    bursty = replace(job, market=market(run=8))
    with pytest.raises(Unreachable, match="even the fastest") as caught:
        solve_adaptive(bursty, Confidence(0.99))
    pmf = oracle.demand_pmf(replace(bursty, interval_hours=8))[0, -1]
    best, unsold = caught.value.best, pmf @ np.arange(60, 0, -1)
    assert (best.on_time_probability, best.expected_unfinished) == pytest.approx((1 - pmf.sum(), unsold))
    assert best.expected_cost_cents == pytest.approx(17 * (60 - unsold))


def test_a_goal_that_takes_a_switch_of_bundles_is_reachable():
    take = MeasuredTake({(5, 0, 1): 0.095, (30, 0, 20): 0.16})
    job = Job(41, (Offer(5), Offer(30, bundle=20)), Market(Arrivals((100.0,)), take), 5, 0.25)
    held = max(stats.poisson.sf(40, 47.5), stats.poisson.sf(2, 4))
    assert held < 0.88 < 1 - oracle.solve(job, oracle.demand_pmf(job), 1e8)[1]
    assert run(job, solve_adaptive(job, Confidence(0.88)).policy).on_time.mean() > 0.87


@pytest.mark.parametrize(
    "job",
    [
        Job(1, (Offer(50),), market(), 1, 5),
        Job(20, (Offer(0), Offer(0, bundle=5)), market(20), 4, 1),
        Job(95, tuple(Offer(10 * cents, bundle=10) for cents in range(1, 90)), market(run=8), 7.5, 1),
        Job(10, rewards(90), replace(market(), arrivals=Arrivals((0, 5e3, 0, 5e3, 0, 0))), 6, 1),
        Job(30, rewards(400), replace(market(), take=LogitTake(2, 0, 1e9)), 6, 1),
    ],
    ids=["one item", "unpaid", "one large bundle", "empty hours", "steep and saturated"],
)
def test_odd_jobs_are_planned_and_finished(job):
    assert run(job, solve_adaptive(job, Confidence(0.99)).policy, runs=2000).on_time.mean() > 0.985


def test_a_market_in_which_nobody_works_is_planned_for_a_penalty_and_refused_for_a_confidence():
    job = replace(SMALL, market=replace(market(), take=MeasuredTake({})))
    assert solve_adaptive(job, Penalty(100)).outlook.expected_unfinished == 60
    with pytest.raises(Unreachable):
        solve_adaptive(job, Confidence(0.5))


@pytest.mark.slow
def test_a_large_batch_has_small_tables_and_costs_little_over_the_bound():
    plan = solve_adaptive(Job(100_000, rewards(150), market(500), 24, 2), Confidence(0.999), doubt=NARROW)
    assert sum(array.nbytes for array in plan.policy.to_arrays().values()) < 10e6
    assert plan.as_forecast.expected_cost_cents / 100_000 < 11.94 * 1.1
    assert plan.as_forecast.on_time_probability >= 0.999


@pytest.mark.parametrize("change", [{"items": 10**7}, {"interval_hours": 1e-3}])
def test_a_job_past_the_limits_is_refused(change):
    with pytest.raises(TooLarge, match="past the limit"):
        solve_adaptive(replace(SMALL, **change), Confidence(0.9))


def test_planning_repeats_exactly_and_reports_its_progress(small):
    shares = []
    again = solve_adaptive(SMALL, Confidence(0.99), doubt=NARROW, progress=shares.append).policy
    assert np.array_equal(again.tables.codes, small.tables.codes)
    assert shares == sorted(shares)
    assert shares[-1] == 1


def test_a_stored_policy_makes_the_same_choices(small):
    arrays = small.to_arrays()
    assert all(array.dtype.kind in "biuf" for array in arrays.values())
    stored, truth = AdaptivePolicy.from_arrays(SMALL.menu, arrays), market(0.4, run=3)
    assert np.array_equal(run(SMALL, stored, truth, 300).cost_cents, run(SMALL, small, truth, 300).cost_cents)
    with pytest.raises(ValueError, match="100 offers"):
        AdaptivePolicy.from_arrays(SMALL.menu[:5], arrays)


def test_a_forecast_agrees_with_plain_simulation_over_the_same_prior():
    policy = solve_adaptive(SMALL, Penalty(40), doubt=replace(Doubt.none(), scale_spread=0.5)).policy
    scales = stats.gamma.ppf((np.arange(200) + 0.5) / 200, 4.5) / stats.gamma.median(4.5)
    start = {"step": 3, "left": 50, "belief": policy.prior(1), "cap_cents": 800}
    plain = simulate(SMALL, policy, Truth(tuple(map(market, scales))), runs=10_000, seed=1, **start).outlook()
    told = policy.outlook(SMALL, runs=10_000, **start)
    assert 0.1 < plain.on_time_probability < 0.9
    assert told.on_time_probability == pytest.approx(plain.on_time_probability, abs=0.02)
    assert told.expected_cost_cents == pytest.approx(plain.expected_cost_cents, rel=0.02)
    assert told.expected_unfinished == pytest.approx(plain.expected_unfinished, rel=0.08)


def test_nothing_left_is_certain_and_no_time_left_is_hopeless(small):
    for step, left, odds in (2, 0, 1), (8, 3, 0):
        start = {"step": step, "left": left, "belief": small.prior(1)[0]}
        assert (
            small.outlook(SMALL, runs=200, **start).on_time_probability
            == small.best_odds(SMALL, **start)
            == odds
        )


def test_the_best_odds_match_a_simulation_of_the_fastest_offer():
    job = replace(SMALL, menu=(Offer(20),), market=market(run=3))
    policy = solve_adaptive(job, Penalty(100), doubt=Doubt(drift=0.15)).policy
    start = {"step": 2, "left": 40, "belief": policy.prior(1)}
    simulated = policy.outlook(job, runs=10_000, **start).on_time_probability
    assert policy.best_odds(job, **start) == pytest.approx(simulated, abs=0.02)


def test_more_time_or_a_higher_reward_mends_odds_that_silence_has_cut(small):
    start = {"step": 6, "left": 60, "belief": after_silence(small, 6, offer=70)}
    odds = small.best_odds(SMALL, **start)
    assert odds < 0.5 < small.best_odds(SMALL, **start | {"belief": small.prior(1)})
    assert odds < small.best_odds(replace(SMALL, hours=30), **start)
    assert odds < small.best_odds(replace(SMALL, menu=(Offer(140),)), **start)
