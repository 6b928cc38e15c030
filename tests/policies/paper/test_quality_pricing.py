from dataclasses import astuple, replace
from functools import cache

import pytest
from scipy.stats import poisson

from policies.deadline.solve import penalty_cents, solve_deadline
from policies.goals import Job, Penalty, TooLarge
from policies.market import Arrivals, LogitTake, Market
from policies.offers import Offer
from policies.paper.quality_grid import Filter, fewest_questions, majority
from policies.paper.quality_pricing import Joining

QUESTION = Filter(selectivity=0.4, false_yes=0.2, false_no=0.3)
MARKET = Market(Arrivals((1200, 600, 900)), LogitTake(15, -0.39, 2000))
JOB = Job(3, tuple(map(Offer, (5, 15, 25, 40))), MARKET, 3, 1)
PENALTY = Penalty(300, alpha=1)


def total(joined):
    return joined.outlook.expected_cost_cents + penalty_cents(joined.outlook, PENALTY)


@pytest.mark.parametrize("strategy", [majority(3), fewest_questions(QUESTION, 0.17, 4)])
def test_the_joint_recurrence_agrees_with_following_each_item(strategy):
    says_yes = QUESTION.next_yes(QUESTION.posterior(strategy.most))

    @cache
    def after(answers, points, step, price):
        if not points or not answers:
            return value(points, step + 1)
        expected = 0.0
        for at, (no, yes) in enumerate(points):
            others = points[:at] + points[at + 1 :]
            for to, chance in ((no + 1, yes), 1 - says_yes[no, yes]), ((no, yes + 1), says_yes[no, yes]):
                for rest, coin in ((*others, to), strategy.asks[to]), (others, 1 - strategy.asks[to]):
                    expected += coin and chance * coin * after(answers - 1, tuple(sorted(rest)), step, price)
        return price + expected / len(points)

    @cache
    def value(points, step):
        if not points or step == JOB.steps:
            return 300 * (len(points) + bool(points))
        return min(
            sum(
                chance * after(count, points, step, offer.cost_cents)
                for count, chance in enumerate([*poisson.pmf(range(12), mean), poisson.sf(11, mean)])
            )
            for offer, mean in zip(JOB.menu, JOB.expected_hits[step], strict=True)
        )

    assert total(Joining(JOB, strategy, QUESTION).exact(PENALTY)) == pytest.approx(value(((0, 0),) * 3, 0))


def test_with_one_question_an_item_all_three_are_the_plain_deadline_problem():
    joining, plain = Joining(JOB, majority(1), QUESTION), solve_deadline(JOB, PENALTY).outlook
    for joined in joining.exact(PENALTY), joining.by_intervals(PENALTY, 0.5), joining.by_worst_case(PENALTY):
        assert astuple(joined.outlook) == pytest.approx(astuple(plain))


def test_the_approximations_cost_more_and_narrow_intervals_close_the_gap():
    joining = Joining(JOB, majority(5), QUESTION)
    exact, wide, narrow = joining.exact(PENALTY), *(joining.by_intervals(PENALTY, a) for a in (0.5, 0.001))
    assert total(narrow) == pytest.approx(total(exact), rel=1e-4)
    assert total(wide) > total(exact) + 0.1 and wide.states < exact.states
    assert total(joining.by_worst_case(PENALTY)) > total(exact) + 0.1


def test_too_many_states_are_refused():
    with pytest.raises(TooLarge, match="fewer items"):
        Joining(replace(JOB, items=200), majority(5), QUESTION)
