from dataclasses import astuple, replace

import numpy as np
import pytest

from policies.deadline.solve import solve_deadline
from policies.evaluation import evaluate, fastest_outlook, fixed_outlooks
from policies.goals import Confidence, Penalty
from policies.table import TablePolicy
from tests.policies.brute_force import PAPER_MENU, outlook_of, paper_job, random_job


@pytest.mark.parametrize("scatter_pairs", [0, 10**9])
@pytest.mark.parametrize("seed", range(15))
def test_any_table_is_evaluated_as_by_working_backwards(seed, scatter_pairs, monkeypatch):
    monkeypatch.setattr("policies.evaluation.SCATTER_PAIRS", scatter_pairs)
    rng = np.random.default_rng(seed)
    job = random_job(rng, most_items=80)
    table = rng.integers(len(job.menu), size=(rng.integers(1, 9), rng.integers(1, 90)))
    outlook = evaluate(job, TablePolicy(job.menu, table))
    assert astuple(outlook) == pytest.approx(outlook_of(job, table), abs=1e-8)


@pytest.mark.parametrize("seed", range(10))
def test_the_closed_form_for_a_fixed_offer_equals_stepping_through_time(seed):
    job = random_job(np.random.default_rng(seed))
    for index, outlook in enumerate(fixed_outlooks(job)):
        assert astuple(outlook) == pytest.approx(outlook_of(job, [[index]]), abs=1e-8)


def test_with_one_bundle_nothing_beats_the_fastest_offer():
    job = replace(paper_job(), menu=PAPER_MENU[:13])
    flat_out = solve_deadline(job, Penalty(1e9)).outlook
    assert fastest_outlook(job).on_time_probability == pytest.approx(flat_out.on_time_probability, abs=1e-7)


def test_the_fastest_outlook_has_no_size_limit():
    outlook = fastest_outlook(replace(paper_job(10**12), hours=1e6))
    assert outlook.on_time_probability == 0
    assert outlook.expected_unfinished == pytest.approx(10**12 - 5100e6 * 0.3672, rel=1e-5)


def test_the_papers_policy_is_usually_late_with_half_the_forecast_arrivals():
    policy = solve_deadline(paper_job(), Confidence(0.999)).policy
    assert 0.2 < evaluate(paper_job(per_hour=2550), policy).on_time_probability < 0.3


def test_a_policy_for_another_menu_or_one_that_learns_is_refused():
    class Learns(TablePolicy):
        def prior(self, runs):
            return np.ones((runs, 2))

    with pytest.raises(ValueError, match="different menus"):
        evaluate(paper_job(), TablePolicy.constant(PAPER_MENU[:5], 0))
    with pytest.raises(ValueError, match="learns"):
        evaluate(paper_job(), Learns.constant(PAPER_MENU, 0))
