import math
from dataclasses import astuple, replace
from functools import cache
from itertools import product

import numpy as np
import pytest

from policies.deadline.multi_type import solve_several
from policies.deadline.solve import solve_deadline
from policies.goals import Confidence, Job, MaxUnfinished, Penalty, TooLarge, Unreachable
from policies.market import LogitTake
from policies.offers import Offer
from policies.paper.joint import evaluate_jointly, solve_joint
from tests.policies.brute_force import flat_market, outcomes, paper_job, random_job

MENU = tuple(Offer(cents) for cents in (4, 12, 22, 34))
JOBS = (
    Job(5, MENU, flat_market(1000), hours=4, interval_hours=1),
    Job(6, MENU, flat_market(1500, LogitTake(12, 0, 2000)), hours=4, interval_hours=1),
)


def random_jobs(seed, kinds):
    rng = np.random.default_rng(seed)
    return [replace(random_job(rng, 4, 3, (1, 2)), hours=2.5, interval_hours=1) for _ in range(kinds)]


def bill(offers, lefts):
    return sum(
        math.ceil(left / offer.bundle) * offer.cost_cents for offer, left in zip(offers, lefts, strict=True)
    )


def joint_optimum(jobs, penalty, cap):
    @cache
    def value(step, lefts, money):
        if step == jobs[0].steps:
            return (sum(lefts) + penalty.alpha) * penalty.cents if any(lefts) else 0.0
        totals = []
        for picks in product(*(zip(job.menu, job.expected_hits[step], strict=True) for job in jobs)):
            offers = [offer for offer, _ in picks]
            if bill(offers, lefts) > money:
                continue
            totals.append(0.0)
            each = [
                outcomes(mean, left, offer.bundle) for (offer, mean), left in zip(picks, lefts, strict=True)
            ]
            for results in product(*each):
                sold, rest, chances = zip(*results, strict=True)
                paid = sum(hits * offer.cost_cents for hits, offer in zip(sold, offers, strict=True))
                totals[-1] += math.prod(chances) * (paid + value(step + 1, rest, money - paid))
        return min(totals)

    return value(0, tuple(job.items for job in jobs), cap)


@pytest.mark.parametrize("seed", range(10))
def test_the_joint_solver_equals_plain_recursion(seed):
    jobs, penalty = random_jobs(seed, kinds=3 if seed == 0 else 2), Penalty(90, alpha=4)
    least = min(bill(offers, [job.items for job in jobs]) for offers in product(*(job.menu for job in jobs)))
    cap = least + 25 if seed % 2 else None
    plan = solve_joint(jobs, penalty, max_spend_cents=cap)
    cost, unfinished, on_time = astuple(plan.outlook)
    assert plan.floor_cents == pytest.approx(joint_optimum(jobs, penalty, cap or math.inf))
    assert cost + 90 * (unfinished + 4 * (1 - on_time)) == pytest.approx(plan.floor_cents)


@pytest.mark.parametrize("seed", range(5))
def test_a_penalty_on_each_item_loses_nothing_by_decomposition(seed):
    jobs = random_jobs(seed, kinds=3)
    several = solve_several(jobs, Penalty(150))
    total = several.outlook.expected_cost_cents + 150 * several.outlook.expected_unfinished
    assert total == pytest.approx(solve_joint(jobs, Penalty(150)).floor_cents)
    together = evaluate_jointly(jobs, [plan.policy for plan in several.plans])
    assert astuple(together) == pytest.approx(astuple(several.outlook))


@pytest.mark.parametrize(
    ("goal", "gap"), [(Confidence(0.99), 0.02), (Confidence(0.9), 0.08), (MaxUnfinished(0.1), 0.02)]
)
def test_the_decomposition_is_close_to_the_least_possible_cost(goal, gap):
    several, joint = solve_several(JOBS, goal), solve_joint(JOBS, goal)
    assert joint.floor_cents <= joint.outlook.expected_cost_cents
    assert joint.floor_cents <= several.outlook.expected_cost_cents <= joint.floor_cents * (1 + gap)


def test_one_confidence_covers_every_type():
    several = solve_several(JOBS, Confidence(0.95))
    chances = [plan.outlook.on_time_probability for plan in several.plans]
    assert 0.95 <= several.outlook.on_time_probability == math.prod(chances) < min(chances)
    assert (
        solve_several(JOBS[:1], Confidence(0.95)).outlook == solve_deadline(JOBS[0], Confidence(0.95)).outlook
    )


def test_a_joint_policy_never_offers_more_than_the_cap_could_pay():
    plan = solve_joint(JOBS, Confidence(0.8), max_spend_cents=170)
    assert plan.outlook.on_time_probability >= 0.8
    first, second, money = np.indices(plan.table.shape[1:-1])
    prices = np.array([offer.cost_cents for offer in MENU])[plan.table]
    affordable = 4 * (first + second) <= money
    assert (first * prices[..., 0] + second * prices[..., 1] <= money)[:, affordable].all()


def test_a_cap_holds_separate_policies_back():
    policies = [plan.policy for plan in solve_several(JOBS, Confidence(0.99)).plans]
    free, loose, tight = (evaluate_jointly(JOBS, policies, max_spend_cents=cap) for cap in (None, 374, 120))
    assert astuple(loose) == pytest.approx(astuple(free))
    assert tight.expected_cost_cents < 120 < free.expected_cost_cents
    assert tight.on_time_probability < free.on_time_probability


def test_what_cannot_be_solved_jointly_is_refused():
    with pytest.raises(Unreachable, match="at least 44 cents"):
        solve_joint(JOBS, Confidence(0.9), max_spend_cents=43)
    with pytest.raises(Unreachable, match="within the cap"):
        solve_joint(JOBS, Confidence(0.9), max_spend_cents=60)
    with pytest.raises(TooLarge, match="solve_several"):
        solve_joint([paper_job(), paper_job()], Confidence(0.9))
    with pytest.raises(ValueError, match="share a deadline"):
        solve_joint([JOBS[0], replace(JOBS[1], hours=5)], Confidence(0.9))
