from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq, linprog

from policies.baselines import faridani_price, fixed_price, resolving_policy
from policies.bill import lower_bound_cents
from policies.deadline.solve import solve_deadline
from policies.evaluation import fastest_outlook
from policies.goals import Confidence, MaxUnfinished, Penalty
from policies.market import MeasuredTake
from tests.policies.brute_force import PAPER_MENU, PAPER_TAKE, outlook_of, paper_job, random_job, with_fee


def test_the_papers_fixed_price_and_lower_bound():
    assert fixed_price(paper_job(), Confidence(0.999)).offer.reward_cents == 16
    c0 = brentq(lambda cents: PAPER_TAKE.at(cents) * 5100 * 24 - 200, 1, 100)
    assert lower_bound_cents(paper_job()) == pytest.approx(200 * c0)
    assert round(c0, 2) == 11.94


def test_faridanis_price_is_on_time_only_on_average():
    price = faridani_price(paper_job())
    assert price.offer.reward_cents == 12
    assert 0.5 < price.outlook.on_time_probability < 0.55
    assert faridani_price(replace(paper_job(), menu=PAPER_MENU[:11])) is None


@pytest.mark.parametrize("seed", range(16))
def test_the_fixed_price_is_the_best_of_trying_every_offer(seed):
    job = random_job(np.random.default_rng(seed), bundles=(1, 2, 5) if seed % 2 else (2,))
    outlooks = [outlook_of(job, [[index]]) for index in range(len(job.menu))]
    for goal, costs in (
        (Confidence(0.9), [cost for cost, _, on_time in outlooks if on_time >= 0.9]),
        (MaxUnfinished(2), [cost for cost, unfinished, _ in outlooks if unfinished <= 2]),
    ):
        price = fixed_price(job, goal)
        assert (price.outlook.expected_cost_cents if price else None) == pytest.approx(
            min(costs, default=None)
        )
    totals = [cost + 70 * (unfinished + 3 * (1 - on_time)) for cost, unfinished, on_time in outlooks]
    assert totals[fixed_price(job, Penalty(70, 3)).index] == pytest.approx(min(totals))


@pytest.mark.parametrize("seed", range(25))
def test_the_lower_bound_is_under_the_deterministic_optimum_and_any_plan(seed):
    job = random_job(np.random.default_rng(seed), most_items=200)
    items = job.expected_hits.sum(axis=0) * [offer.bundle for offer in job.menu]
    job = replace(job, items=max(1, min(job.items, int(items.max() / 2))))
    cents = job.expected_hits.sum(axis=0) * [offer.cost_cents for offer in job.menu]
    fluid = linprog(cents, A_ub=[-items, np.ones(len(items))], b_ub=[-job.items, 1]).fun
    assert lower_bound_cents(job) <= fluid * (1 + 1e-9)
    if isinstance(job.market.take, MeasuredTake):
        assert lower_bound_cents(job) == pytest.approx(fluid)
    if fastest_outlook(job).on_time_probability > 0.99999:
        plan = solve_deadline(job, Confidence(0.99999))
        assert lower_bound_cents(job) <= plan.outlook.expected_cost_cents * 1.0001


def test_the_lower_bound_counts_fees_and_the_lowest_price_allowed():
    menu = tuple(with_fee(cents) for cents in range(1, 101))
    assert lower_bound_cents(replace(paper_job(), menu=menu)) / 200 == pytest.approx(13.9, abs=0.05)
    assert lower_bound_cents(replace(paper_job(), menu=PAPER_MENU[29:])) == pytest.approx(200 * 30)


@pytest.mark.parametrize("seed", range(8))
def test_resolving_picks_the_cheapest_offer_that_expects_to_finish(seed):
    job = random_job(np.random.default_rng(seed))
    table = resolving_policy(job).table
    for step in range(job.steps):
        to_come = job.expected_hits[step:].sum(axis=0)
        for left in range(1, job.items + 1):
            chosen = job.menu[table[step, left]]
            enough = [o for o, hits in zip(job.menu, to_come, strict=True) if hits >= -(-left // o.bundle)]
            if enough:
                assert chosen in enough
                assert chosen.cost_cents / chosen.bundle == min(o.cost_cents / o.bundle for o in enough)
            else:
                assert job.market.take.rate(chosen) == job.market.take_rates(job.menu).max()
