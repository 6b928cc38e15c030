"""Quality control on public sets of labels and on made-up crowds.

    python -m benchmarks.quality [PART...]

The parts are labels, crowdkit, calibration, gold, forecast, saving, crowds, joining and speed.

The `crowdkit` part needs the `bench` extra.
"""

import sys
import time
from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np

from agent.simulation.labels import Labels, read_labels
from benchmarks.crowds import CROWDS, Crowd
from benchmarks.markdown import table
from benchmarks.paper_case import paper_job
from benchmarks.real_data import DATA
from policies.arrays import Floats, Ints
from policies.baselines import fixed_price
from policies.deadline.solve import penalty_cents, solve_deadline
from policies.goals import Confidence, Job, Penalty
from policies.market import Arrivals
from policies.paper.quality_grid import Filter, fewest_questions, majority
from policies.paper.quality_pricing import Joining
from policies.quality import UNKNOWN, Rule, Votes, judge, need_at_start, review
from policies.quality.buying import buy
from policies.quality.replay import Course, by_majority, until_certain
from policies.quality.scores import accuracy, f1
from policies.simulation import Truth, mean_interval

DRAWS = {"Entailment": 40, "Products": 5}
CROWD_DRAWS = 10
GOLD_DRAWS = 8
FORECAST_DRAWS = 5
FORECAST_CROWDS = ("5% positive", "40% spammers")
FORECAST_HEADINGS = ["Error at a fifth", "Largest from then on", "Draws always within 15%"]
ODDS = 0.999
RUNS = 10_000


@cache
def public(name: str) -> Labels:
    folder = DATA / "labels"
    if name == "Images":
        return read_labels(folder / "images_with_guesses.csv")
    if name == "Entailment":
        return read_labels(folder / "rte.standardized.tsv")
    return read_labels(folder / "product_answers.csv", folder / "product_truth.csv")


def most_answers(name: str) -> int:
    return int(public(name).votes.per_item.max())


@cache
def courses(name: str, certainty: float) -> list[Course]:
    rule, votes = Rule(certainty, most_answers(name)), public(name).votes
    return [until_certain(votes, 2, rule, np.random.default_rng(seed)) for seed in range(DRAWS[name])]


def redundant(name: str, each: int, *, judged: bool) -> list[Course]:
    """A fixed number of answers an item, aggregated by majority or by `judge`."""
    votes = [by_majority(public(name).votes, 2, each, np.random.default_rng(n)) for n in range(DRAWS[name])]
    return [with_judgement(course) for course in votes] if judged else votes


def with_judgement(course: Course) -> Course:
    return Course(
        course.votes, course.classes, course.bought, course.needs, judge(course.votes, course.classes)
    )


def right(name: str, these: list[Course]) -> float:
    return float(np.mean([accuracy(course.verdict, public(name).truth) for course in these]))


def answers(these: list[Course]) -> float:
    return float(np.mean([len(course.votes) / course.votes.items for course in these]))


def labels() -> str:
    rows = []
    for name in DRAWS:
        known, most = public(name), most_answers(name)
        for method, these in (
            (f"Majority of {most}", redundant(name, most, judged=False)),
            ("Until 95% certain", courses(name, 0.95)),
        ):
            found = mean_interval(np.array([accuracy(course.verdict, known.truth) for course in these]))
            score = np.mean([f1(course.verdict, known.truth, known.positive) for course in these])
            margin = f" ± {100 * (found.high - found.value):.2f}" * (these[0].judgement is not None)
            rows.append([name, method, f"{found.value:.2%}{margin}", f"{score:.3f}", f"{answers(these):.2f}"])
    return table(["Set", "Method", "Right", "F1", "Answers an item"], rows)


def crowdkit() -> str:
    import pandas as pd
    from crowdkit.aggregation import DawidSkene

    def both(votes: Votes, truth: Ints) -> tuple[float, float]:
        frame = pd.DataFrame({"task": votes.item, "worker": votes.worker, "label": votes.answer})
        theirs = DawidSkene(n_iter=100).fit_predict(frame).sort_index().to_numpy()
        return (judge(votes, int(votes.answer.max()) + 1).answer == truth).mean(), (theirs == truth).mean()

    found = {name: both(public(name).votes, public(name).truth) for name in DRAWS}
    for name, crowd in CROWDS.items():
        found[name] = np.mean([both(*crowd.draw(seed)) for seed in range(3)], axis=0)
    rows = [[name, f"{ours:.2%}", f"{theirs:.2%}"] for name, (ours, theirs) in found.items()]
    return table(["Set", "`judge`", "crowd-kit"], rows)


def stopped(course: Course, truth: Ints, certainty: float) -> tuple[float, float, float]:
    """The share of items that reached the certainty, their mean certainty, and how many of them are right."""
    assert course.judgement
    reached = course.judgement.certainty >= certainty
    claimed = course.judgement.certainty[reached].mean()
    return reached.mean(), claimed, accuracy(course.verdict[reached], truth[reached])


def calibration() -> str:
    rows = []
    for name in DRAWS:
        for certainty in 0.8, 0.9, 0.95, 0.99:
            these = courses(name, certainty)
            shares = np.mean([stopped(course, public(name).truth, certainty) for course in these], axis=0)
            cells = [f"{share:.1%}" for share in (*shares, right(name, these))]
            rows.append([name, certainty, f"{answers(these):.2f}", *cells])
    headings = ["Reached it", "Their mean certainty", "Right, of those", "Right, of all"]
    return table(["Set", "`certainty`", "Answers an item", *headings], rows)


def gold() -> str:
    """Some of the entailment set's own items are the gold, and the figures are of the others."""
    known, rows = public("Entailment"), []
    for certainty, count in product((0.95, 0.99), (0, 40, 120)):
        figures = []
        for seed in range(100, 100 + GOLD_DRAWS):
            rng = np.random.default_rng(seed)
            rest = rng.permutation(known.votes.items) >= count
            given = np.where(rest, UNKNOWN, known.truth)
            last = until_certain(known.votes, 2, Rule(certainty, 10, calibrate=True), rng, gold=given).last
            reached, right = rest & (last.certainty >= certainty), last.judgement.answer == known.truth
            shares = reached[rest].mean(), right[reached].mean(), right[rest].mean()
            figures.append([last.fit.slope, last.answers[rest].mean(), *shares])
        slope, each, *shares = np.mean(figures, axis=0)
        rows.append([certainty, count, f"{slope:.2f}", f"{each:.2f}", *(f"{share:.1%}" for share in shares)])
    headings = ["Slope", "Answers an item", "Reached it", "Right, of those", "Right, of all"]
    return table(["`certainty`", "Gold items", *headings], rows)


def forecast() -> str:
    rows = []
    for name, in_turn in product(("Entailment", "Products", "Images", *FORECAST_CROWDS), (False, True)):
        first, worst = [], []
        for seed in range(100, 100 + FORECAST_DRAWS):
            rng = np.random.default_rng(seed)
            if crowd := CROWDS.get(name):
                pool, classes = replace(crowd, items=2000).draw(seed)[0], len(crowd.shares)
            else:
                known = public(name)
                pool, classes = known.sample(known.votes.items, rng)[0], known.class_count
            errors = forecast_errors(until_certain(pool, classes, Rule(calibrate=True), rng, in_turn=in_turn))
            first.append(errors[0])
            worst.append(np.abs(errors).max())
        rows.append([name, "In turn" if in_turn else "In rounds", *forecast_cells(first, worst)])
    return table(["Set", "Asked", *FORECAST_HEADINGS], rows)


def forecast_errors(course: Course) -> Floats:
    """Of the final number of answers, as a share of it, at each review from a fifth of the way in."""
    total = len(course.votes)
    return ((course.bought + [need.mean for need in course.needs]) / total - 1)[course.bought >= total / 5]


def forecast_cells(first: list[float], worst: list[float]) -> list[str]:
    within = f"{sum(each <= 0.15 for each in worst)} of {len(worst)}"
    return [f"{min(first):+.0%} to {max(first):+.0%}", f"{max(worst):.0%}", within]


def job_for(items: int, count: int) -> Job:
    return paper_job(count, arrivals=Arrivals((100.0 * items,)))


@cache
def priced_for(items: int, most: int):
    job = job_for(items, need_at_start(items, 2, Rule(0.95, most)).answers_left(ODDS))
    return job, solve_deadline(job, Confidence(ODDS)).policy


def priced(these: list[Course], most: int, count=lambda need: need.answers_left(ODDS)) -> tuple[float, float]:
    """The mean cost in cents, and the share of runs on time."""
    job, policy = priced_for(these[0].votes.items, most)
    truth, runs = Truth((job.market,)), RUNS // len(these)
    each = [
        buy(job, policy, course.told(count), truth, runs=runs, seed=seed, cap_cents=10**12)
        for seed, course in enumerate(these)
    ]
    return np.mean([part.cost_cents for part in each]), np.mean([part.on_time for part in each])


def saving() -> str:
    rows = []
    for name in DRAWS:
        items, most, ours = public(name).votes.items, most_answers(name), courses(name, 0.95)
        cost, on_time = priced(ours, most)
        # A fractional redundancy gives some items one answer more, so that the accuracies are equal.
        curve = [right(name, redundant(name, each, judged=True)) for each in range(1, most + 1)]
        equal = float(np.interp(right(name, ours), np.maximum.accumulate(curve), range(1, most + 1)))
        ways = [("Until certain, re-priced", answers(ours), right(name, ours), cost, on_time)]
        for label, count in ("the mean", lambda need: need.mean), ("the worst case", lambda need: need.most):
            ways.append((f"The same, priced for {label}", *ways[0][1:3], *priced(ours, most, count)))
        for label, each, score in (
            ("Fixed price and redundancy, `judge`", equal, min(right(name, ours), max(curve))),
            ("Fixed price and redundancy, majority", most, right(name, redundant(name, most, judged=False))),
        ):
            fixed = fixed_price(job_for(items, round(items * each)), Confidence(ODDS)).outlook
            ways.append((label, each, score, fixed.expected_cost_cents, fixed.on_time_probability))
        rows += [
            [
                name,
                way,
                f"{each:.2f}",
                f"{score:.1%}",
                f"{odds:.2%}",
                f"${bill / 100:,.0f}",
                f"{1 - cost / bill:.0%}",
            ]
            for way, each, score, bill, odds in ways
        ]
    return table(["Set", "Method", "Answers an item", "Right", "On time", "Cost", "The first saves"], rows)


def crowds() -> str:
    rows = []
    for name, crowd in CROWDS.items():
        these, scores, classes = [], [], len(crowd.shares)
        # These seeds are not the ones on which the priors were chosen.
        for seed in range(100, 100 + CROWD_DRAWS):
            (pool, truth), rng = crowd.draw(seed), np.random.default_rng([seed, 1])
            these.append(course := until_certain(pool, classes, Rule(), rng))
            votes = [accuracy(by_majority(pool, classes, each, rng).verdict, truth) for each in (5, 10)]
            scores.append([accuracy(course.verdict, truth), stopped(course, truth, 0.95)[2], *votes])
        cells = [f"{share:.1%}" for share in np.mean(scores, axis=0)]
        rows.append([name, f"{answers(these):.2f}", *cells, f"{priced(these, 10)[1]:.2%}"])
    headings = ["Right", "Right, of those certain", "Majority of 5", "Majority of 10", "On time"]
    return table(["Crowd", "Answers an item", *headings], rows)


def joining() -> str:
    question, penalty, rows = Filter(0.4, 0.2, 0.3), Penalty(2000), []
    for name, items, strategy in (
        ("Majority of 3", 10, majority(3)),
        ("Majority of 5", 6, majority(5)),
        ("10% error, at most 7", 4, fewest_questions(question, 0.1, 7)),
    ):
        job = paper_job(items, arrivals=Arrivals((200.0 * items,)), hours=6, interval_minutes=60)
        joint = Joining(job, strategy, question)
        ways = {"Exact": joint.exact(penalty), "Worst case": joint.by_worst_case(penalty)}
        ways |= {f"Intervals of {width}": joint.by_intervals(penalty, width) for width in (0.5, 0.25, 0.1)}
        total = {
            way: found.outlook.expected_cost_cents + penalty_cents(found.outlook, penalty)
            for way, found in ways.items()
        }
        cells = [f"+{total[way] / total['Exact'] - 1:.1%} ({ways[way].states:,})" for way in list(ways)[1:]]
        rows.append([name, items, f"{total['Exact']:.1f} ({ways['Exact'].states:,})", *cells])
    return table(["Strategy", "Items", *ways], rows)


def speed() -> str:
    rows = []
    for classes in 2, 10:
        votes, _ = Crowd(shares=(1 / classes,) * classes, items=20_000, answers=5, workers=500).draw(0)
        marks = [time.process_time()]
        judge(votes, classes)
        marks.append(time.process_time())
        last = review(votes[:-10], classes, Rule())
        marks.append(time.process_time())
        review(votes, classes, Rule(), earlier=last)
        rows.append([classes, *(f"{took:.2f} s" for took in np.diff([*marks, time.process_time()]))])
    return table(["Classes", "One fit", "A review after a restart", "A review between fits"], rows)


if __name__ == "__main__":
    for part in labels, crowdkit, calibration, gold, forecast, saving, crowds, joining, speed:
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            print(f"## {part.__name__}\n\n{part()}\n", flush=True)
