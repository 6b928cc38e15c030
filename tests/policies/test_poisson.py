import numpy as np
import pytest
from scipy.stats import poisson

from policies.deadline.fft_step import ScreenedStep, least_sold
from policies.deadline.induction import backward_induction
from policies.deadline.solve import penalty_cents
from policies.deadline.transitions import Transitions
from policies.evaluation import evaluate
from policies.goals import Job, Penalty
from policies.offers import Offer
from policies.poisson import likely_counts, pmf_between, truncation_error_cents, truncation_point
from tests.policies.brute_force import flat_market, optimal_values, paper_job, random_job


@pytest.mark.parametrize(("mean", "point"), [(10, 35), (20, 53), (50, 99)])
def test_the_papers_truncation_points(mean, point):
    assert truncation_point(mean, 1e-9) == point


@pytest.mark.parametrize("tail", [1e-2, 1e-9, 1e-15])
def test_each_ignored_tail_is_within_its_allowance(tail):
    means = np.concatenate([[0], np.geomspace(1e-18, 1e6, 300)])
    first, last = likely_counts(means, tail)
    assert poisson.cdf(first - 1, means).max() <= tail
    assert poisson.sf(last, means).max() <= tail


def test_a_band_is_accurate_at_a_large_mean():
    counts = np.arange(991_000, 1_009_001)
    pmf = pmf_between(1e6, counts[0], counts[-1])
    assert pmf @ counts == pytest.approx(1e6, abs=1e-6)
    assert pmf @ (counts - 1e6) ** 2 == pytest.approx(1e6, rel=1e-9)


@pytest.mark.parametrize("mean", [0.01, 1, 30])
def test_the_screens_bound_on_sales_is_never_above_the_truth(mean):
    supply = np.arange(100)
    exact = np.concatenate([[0], np.cumsum(poisson.sf(supply[:-1], mean))])
    assert (least_sold(supply, np.array(mean)) <= exact + 1e-12).all()


@pytest.mark.parametrize("seed", range(12))
def test_truncation_stays_within_its_error_bound(seed):
    job, penalty, tail = random_job(np.random.default_rng(seed)), Penalty(5000, alpha=10), 1e-4
    optimum, bound = optimal_values(job, penalty)[-1], truncation_error_cents(job, penalty, tail)
    transitions = Transitions(job, tail)
    for step in (None, ScreenedStep(transitions)):
        found = backward_induction(transitions, penalty, step=step)
        outlook = evaluate(job, found.policy)
        assert abs(found.values[-1] - optimum) <= bound
        assert outlook.expected_cost_cents + penalty_cents(outlook, penalty) <= optimum + 2 * bound


def test_the_papers_bound_fails_because_it_leaves_out_the_penalty():
    job, penalty, tail = Job(40, (Offer(1),), flat_market(2000), 1, 1), Penalty(1e6), 1e-6
    error = optimal_values(job, penalty)[-1] - backward_induction(Transitions(job, tail), penalty).values[-1]
    papers_bound = tail * job.items * job.steps * job.menu[0].cost_cents
    assert 1000 * papers_bound < error <= truncation_error_cents(job, penalty, tail)


def test_the_default_tail_moves_the_papers_case_by_under_a_millionth_of_a_cent():
    assert truncation_error_cents(paper_job(), Penalty(2000)) < 1e-6
