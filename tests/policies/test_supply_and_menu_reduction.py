from dataclasses import replace

import pytest
from scipy import stats

from benchmarks.paper_case import paper_job
from policies.deadline.solve import solve_deadline
from policies.goals import Confidence
from policies.menu_reduction import reduce_menu
from policies.supply import hits_to_post


@pytest.mark.parametrize("mean", [0.01, 0.7, 40, 1e6])
def test_stock_is_the_quantile_that_scipy_gives(mean):
    assert hits_to_post(mean) == stats.poisson.isf(1e-4, mean)
    assert hits_to_post(mean, 3) == stats.nbinom.isf(1e-4, mean / 4, 1 / 5)


def test_five_rungs_keep_the_confidence_and_nearly_all_of_the_saving():
    job = paper_job()
    rungs = reduce_menu(job, 5)
    assert len(rungs) == 5 and rungs[-1] == job.menu[-1]
    outlook = solve_deadline(replace(job, menu=rungs), Confidence(0.999)).outlook
    assert outlook.on_time_probability >= 0.999
    # The whole menu costs 12.35 cents an item, and a fixed price 16.
    assert 12.35 < outlook.expected_cost_cents / 200 < 12.7


def test_a_ladder_climbs_from_the_cheapest_offer_where_that_is_enough():
    job = replace(paper_job(), items=5)
    rewards = [offer.reward_cents for offer in reduce_menu(job, 4)]
    assert (len(rewards), rewards[0], rewards[-1]) == (4, 1, 100)
