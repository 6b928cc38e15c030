from dataclasses import astuple, replace
from itertools import product

import numpy as np
import pytest

from policies.deadline.dense_step import DenseStep
from policies.deadline.fft_step import ScreenedStep
from policies.deadline.induction import backward_induction
from policies.deadline.solve import penalty_cents, solve_deadline
from policies.deadline.transitions import Transitions
from policies.evaluation import fastest_outlook, shortfall
from policies.goals import Confidence, Job, MaxUnfinished, Penalty, TooLarge, Unreachable
from policies.market import Arrivals, Market, MeasuredTake
from policies.offers import Offer
from policies.paper.monotone import monotone_search
from tests.policies.brute_force import (
    PAPER_MENU,
    PAPER_TAKE,
    flat_market,
    optimal_values,
    optimal_values_by_convolution,
    outlook_of,
    paper_job,
    random_job,
    with_fee,
)


def objective(plan):
    return plan.outlook.expected_cost_cents + penalty_cents(plan.outlook, plan.penalty)


def random_penalty(rng):
    return Penalty(rng.choice([0, 5, 40, 100, 3000]), rng.choice([0, 0, 3, 200]))


def test_the_papers_case_with_a_penalty():
    assert objective(solve_deadline(paper_job(), Penalty(2000))) == pytest.approx(2472.307496, abs=1e-6)


def test_the_papers_case_with_a_confidence():
    outlook = solve_deadline(paper_job(), Confidence(0.999)).outlook
    assert round(outlook.expected_cost_cents / 200, 2) == 12.35
    assert 0.999 <= outlook.on_time_probability < 0.9992


def test_the_known_answer_with_bonuses_bundles_and_fees():
    menu = tuple(with_fee(*terms) for terms in product((10, 20, 40), (0, 15), (1, 2, 5)))
    plan = solve_deadline(Job(53, menu, flat_market(3000), hours=6, interval_hours=1), Penalty(100, alpha=10))
    assert objective(plan) == pytest.approx(1473.304567, abs=1e-6)


@pytest.mark.parametrize("seed", range(40))
def test_every_method_equals_the_plain_recurrence(seed):
    rng = np.random.default_rng(seed)
    job, penalty = random_job(rng), random_penalty(rng)
    expected, transitions = pytest.approx(optimal_values(job, penalty), rel=1e-9, abs=1e-7), Transitions(job)
    assert backward_induction(transitions, penalty, step=DenseStep(transitions)).values == expected
    assert backward_induction(transitions, penalty, step=ScreenedStep(transitions)).values == expected
    assert monotone_search(job, penalty).optimum.values == expected
    assert objective(solve_deadline(job, penalty)) == pytest.approx(expected.expected[-1], rel=1e-9, abs=1e-7)


@pytest.mark.parametrize("seed", range(12))
def test_skipping_offers_loses_nothing_in_larger_batches(seed):
    rng = np.random.default_rng(seed)
    job = random_job(rng, most_items=1500, offers=20, bundles=(1,) if seed % 2 else (1, 2, 9))
    penalty, transitions = random_penalty(rng), Transitions(job)
    expected = pytest.approx(optimal_values_by_convolution(job, penalty), rel=1e-9, abs=1e-6)
    assert backward_induction(transitions, penalty, step=DenseStep(transitions)).values == expected
    assert backward_induction(transitions, penalty, step=ScreenedStep(transitions)).values == expected


def test_a_batch_too_large_for_matrices_is_solved_and_evaluated_exactly():
    menu = (Offer(8), Offer(12, fee_cents=2), Offer(25), Offer(30, bundle=3))
    job = Job(9000, menu, Market(Arrivals((2e6, 5e5, 1e6)), PAPER_TAKE), hours=3, interval_hours=1)
    assert not Transitions(job).dense
    expected = optimal_values_by_convolution(job, Penalty(300, 5))[-1]
    assert objective(solve_deadline(job, Penalty(300, 5))) == pytest.approx(expected, rel=1e-9)


def test_the_conjecture_holds_in_the_papers_case():
    assert monotone_search(replace(paper_job(60), hours=4), Penalty(2000)).corrections == 0


def test_a_large_alpha_gives_up_and_so_breaks_the_conjecture():
    search = monotone_search(replace(paper_job(60), hours=2), Penalty(2, alpha=300))
    first_row = search.optimum.policy.table[0]
    assert first_row[-1] < first_row.max()
    assert search.corrections > 0


def test_the_conjecture_can_fail_with_no_alpha_and_no_bundles():
    market = Market(Arrivals((3000, 100, 3000)), PAPER_TAKE)
    job = Job(4, (Offer(5), Offer(10), Offer(45)), market, hours=3, interval_hours=1)
    search = monotone_search(job, Penalty(1000))
    assert search.optimum.values == pytest.approx(optimal_values(job, Penalty(1000)))
    assert [job.menu[index].reward_cents for index in search.optimum.policy.table[1, 3:]] == [45, 10]


@pytest.mark.parametrize("seed", range(30))
def test_a_goal_is_met_or_shown_to_be_beyond_the_fastest_offer(seed):
    rng = np.random.default_rng(seed)
    job = random_job(rng)
    goal = (
        Confidence(rng.choice([0.5, 0.9, 0.9999])) if seed % 2 else MaxUnfinished(rng.choice([0.01, 0.5, 3]))
    )
    try:
        plan = solve_deadline(job, goal)
    except Unreachable:
        assert shortfall(fastest_outlook(job), goal) > 1
    else:
        assert astuple(plan.outlook) == pytest.approx(outlook_of(job, plan.policy.table), abs=1e-8)
        assert shortfall(plan.outlook, goal) <= 1


@pytest.mark.parametrize("goal", [Confidence(0.8), Confidence(0.99), MaxUnfinished(0.5), MaxUnfinished(5)])
def test_no_other_penalty_meets_the_goal_for_much_less(goal):
    job = replace(paper_job(60), hours=6, interval_hours=0.5)
    rivals = [solve_deadline(job, Penalty(cents)).outlook for cents in np.geomspace(20, 2000, 60)]
    least = min(rival.expected_cost_cents for rival in rivals if shortfall(rival, goal) <= 1)
    assert solve_deadline(job, goal).outlook.expected_cost_cents <= least * 1.001


def test_a_confidence_takes_only_a_few_solves(monkeypatch):
    solves = []

    def counted(*args, **options):
        solves.append(args)
        return backward_induction(*args, **options)

    monkeypatch.setattr("policies.deadline.solve.backward_induction", counted)
    for level in (0.5, 0.9, 0.999, 0.999999):
        solves.clear()
        solve_deadline(paper_job(), Confidence(level))
        assert 1 <= len(solves) <= 7


@pytest.mark.parametrize("goal", [Confidence(0.6), Confidence(0.999), MaxUnfinished(0.5)])
@pytest.mark.parametrize("items", [64, 200])
def test_a_hopeless_state_pays_more_and_does_not_give_up(items, goal):
    table = solve_deadline(paper_job(items), goal).policy.table
    assert table[-1, -1] == table.max()
    assert PAPER_MENU[table[-1, -1]].reward_cents >= PAPER_MENU[table[0, -1]].reward_cents + 8


def test_insisting_is_dropped_when_it_would_multiply_the_cost():
    market = flat_market(1, MeasuredTake({(1, 0, 1): 25.0, (90, 0, 1): 100.0}))
    job = Job(20, (Offer(1), Offer(90)), market, hours=1, interval_hours=0.5)
    assert solve_deadline(job, Confidence(0.8)).outlook.expected_cost_cents <= 20
    assert solve_deadline(job, Confidence(0.99)).outlook.expected_cost_cents > 50


def test_switching_bundles_meets_a_goal_that_no_fixed_offer_does():
    market = flat_market(1, MeasuredTake({(10, 0, 1): 3.0, (10, 0, 10): 15.0}))
    job = Job(11, (Offer(10), Offer(10, bundle=10)), market, hours=2, interval_hours=0.25)
    assert fastest_outlook(job).on_time_probability < 0.85
    assert solve_deadline(job, Confidence(0.85)).outlook.on_time_probability >= 0.85


def test_a_confidence_that_no_penalty_on_items_meets_is_met_with_an_alpha():
    market = flat_market(1, MeasuredTake({(10, 0, 1): 2.0, (10, 0, 3): 2.0}))
    job = Job(4, (Offer(10), Offer(10, bundle=3)), market, hours=2, interval_hours=0.5)
    assert solve_deadline(job, Penalty(1e9)).outlook.on_time_probability < 0.6
    assert solve_deadline(job, Confidence(0.6)).outlook.on_time_probability >= 0.6


def test_an_hour_with_no_arrivals_keeps_the_next_hours_offers():
    job = Job(20, PAPER_MENU, Market(Arrivals((3000, 0, 3000, 0)), PAPER_TAKE), hours=4, interval_hours=1)
    table = solve_deadline(job, Confidence(0.99)).policy.table
    assert table[1].tolist() == table[2].tolist() == table[3].tolist() != table[0].tolist()


@pytest.mark.parametrize("goal", [Confidence(0.999), MaxUnfinished(1)])
def test_an_unreachable_goal_says_how_the_fastest_offer_fares(goal):
    job = replace(paper_job(), menu=PAPER_MENU[:12])
    with pytest.raises(Unreachable, match="even the fastest") as caught:
        solve_deadline(job, goal)
    assert caught.value.best == fastest_outlook(job)


def test_a_deadline_before_anyone_arrives_is_unreachable():
    job = Job(
        5, (Offer(5), Offer(9, bundle=2)), Market(Arrivals((0, 9)), PAPER_TAKE), hours=1, interval_hours=1
    )
    with pytest.raises(Unreachable):
        solve_deadline(job, Confidence(0.5))
    assert solve_deadline(job, Penalty(10)).outlook.expected_unfinished == 5


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"items": 10**9}, "items is past"),
        ({"hours": 1e9}, "intervals is past"),
        ({"menu": tuple(Offer(cents) for cents in range(5001))}, "offers on the menu"),
        ({"items": 10**6, "hours": 240}, "items × intervals is past"),
        ({"items": 10**6, "menu": tuple(Offer(cents) for cents in range(1000))}, "× offers"),
    ],
)
def test_a_problem_past_a_limit_is_refused(change, named):
    with pytest.raises(TooLarge, match=named):
        solve_deadline(replace(paper_job(), **change), Confidence(0.9))


@pytest.mark.parametrize("goal", [Penalty(2000), Confidence(0.999)])
def test_progress_rises_steadily_to_one(goal):
    shares = []
    solve_deadline(paper_job(), goal, progress=shares.append)
    assert len(shares) > 70
    assert 0 < shares[0] < 0.1
    assert np.diff(shares).min() >= -1e-12
    assert shares[-1] == 1
