"""Sections 3.2 and 6: the speed-ups, and several task types."""

from dataclasses import replace

from benchmarks.markdown import table
from benchmarks.paper.page import Claim, Section
from benchmarks.paper_case import TAKE, paper_job
from policies.deadline.induction import backward_induction
from policies.deadline.multi_type import solve_several
from policies.deadline.transitions import Transitions
from policies.goals import Confidence, Job, MaxUnfinished, Penalty
from policies.market import Arrivals, LogitTake, Market
from policies.offers import Offer
from policies.paper.joint import evaluate_jointly, solve_joint
from policies.paper.monotone import monotone_search
from policies.poisson import truncation_point


def speed_ups() -> Section:
    points = [truncation_point(mean, 1e-9) for mean in (10, 20, 50)]
    slow, penalty, tail = Job(40, (Offer(1),), Market(Arrivals((2000,)), TAKE), 1, 1), Penalty(10_000), 1e-6
    exact, cut = (
        backward_induction(each, penalty).values[-1] for each in (Transitions(slow), Transitions(slow, tail))
    )
    bound = tail * slow.items * slow.steps * slow.menu[0].cost_cents

    uneven = Market(Arrivals((3000, 100, 3000)), TAKE)
    plain, giving_up, tiny = (
        monotone_search(job, charge)
        for job, charge in (
            (paper_job(), Penalty(2000)),
            (paper_job(), Penalty(10, alpha=100)),
            (Job(4, (Offer(5), Offer(10), Offer(45)), uneven, 3, 1), Penalty(1000)),
        )
    )
    three, four = (tiny.optimum.policy.menu[index].reward_cents for index in tiny.optimum.policy.table[1, 3:])
    return Section(
        "speed-ups",
        "3.2 The speed-ups",
        "The solver does without the conjecture: it skips an offer only when a bound proves it beaten. "
        "`policies/poisson.py` has the corrected error bound.",
        [
            Claim("Table 1: cut-offs of 35, 53 and 99", ", ".join(map(str, points)), points == [35, 53, 99]),
            Claim(
                "Theorem 1: truncation is out by at most ε × items × intervals × top price",
                f"{(exact - cut) / bound:,.0f} times that, with 40 items at 1 cent, one hour of 2,000 "
                "arrivals, a $100 penalty and ε = 10⁻⁶",
                exact - cut <= bound,
            ),
            Claim(
                "Conjecture 1, that the price rises with the items left: in the default case",
                f"Algorithm 2 is wrong in {plain.corrections:,} states at a $20 penalty",
                not plain.corrections,
            ),
            Claim(
                "The same, with an α",
                f"Wrong in {giving_up.corrections:,} states at a penalty of 10 cents and α = 100",
                not giving_up.corrections,
            ),
            Claim(
                "The same, with no α, in any market",
                f"The second hour's best price is {three} cents with 3 items left and {four} with 4, given "
                "prices of 5, 10 and 45, hours of 3,000, 100 and 3,000 arrivals, and a $10 penalty",
                not tiny.corrections,
            ),
        ],
    )


def several_types() -> Section:
    menu = tuple(Offer(cents) for cents in (4, 10, 16, 24, 34))
    first = Job(8, menu, Market(Arrivals((1000,)), TAKE), hours=6, interval_hours=1)
    jobs = [first, replace(first, items=10, market=Market(Arrivals((1500,)), LogitTake(12, 0, 2000)))]
    rows = []
    for name, goal, cap in (
        ("At most 0.2 items left", MaxUnfinished(0.2), None),
        ("Confidence 0.99", Confidence(0.99), None),
        ("Confidence 0.9", Confidence(0.9), None),
        ("Confidence 0.9, cap $3.20", Confidence(0.9), 320),
    ):
        joint = solve_joint(jobs, goal, max_spend_cents=cap)
        apart = evaluate_jointly(
            jobs, [plan.policy for plan in solve_several(jobs, goal).plans], max_spend_cents=cap
        )
        cells = [f"{o.expected_cost_cents:.1f}; {o.on_time_probability:.1%}" for o in (joint.outlook, apart)]
        gaps = [
            apart.expected_cost_cents / cents - 1
            for cents in (joint.outlook.expected_cost_cents, joint.floor_cents)
        ]
        rows.append([name, *cells, *(f"{abs(gap):.1%}" if gap > -1e-9 else f"{gap:.1%}" for gap in gaps)])
    return Section(
        "several",
        "6 Several task types",
        "The paper gives no experiment. Here two types, of 8 and 10 items, have five prices each and six "
        "hourly intervals. The exact joint policy is set beside one policy for each type. No policy that "
        "meets the goal costs less than the floor.",
        notes=[
            table(
                ["Goal", "Joint: cents; on time", "Separate: cents; on time", "Gap", "Gap to the floor"], rows
            ),
            "Under a confidence, the joint policy saves by giving up when it is far behind, which the "
            "separate ones never do. Separate policies meet a cap only by stepping down as it nears, so a "
            "tight one costs them some of their confidence.",
        ],
    )
