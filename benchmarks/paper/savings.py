"""Sections 5.2.1 to 5.2.3: what dynamic pricing saves when the forecast is right."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import gammaincinv

from benchmarks.markdown import table
from benchmarks.paper.page import Claim, Panel, Section, rising
from benchmarks.paper_case import ITEMS, TAKE, paper_job
from policies.baselines import faridani_price, fixed_price, resolving_policy
from policies.bill import lower_bound_cents
from policies.deadline.solve import solve_deadline
from policies.evaluation import evaluate, fixed_outlooks
from policies.goals import Confidence, Job, MaxUnfinished, Outlook, Penalty

GOAL = Confidence(0.999)


def average_reward(outlook: Outlook, items: int = ITEMS) -> float:
    return outlook.expected_cost_cents / (items - outlook.expected_unfinished)


def effectiveness() -> Section:
    job = paper_job()
    plan, fixed, bound = solve_deadline(job, GOAL), fixed_price(job, GOAL), lower_bound_cents(job) / ITEMS
    ours, price = average_reward(plan.outlook), fixed.offer.reward_cents
    loose = average_reward(solve_deadline(job, MaxUnfinished(1)).outlook)
    dynamic = [solve_deadline(job, Penalty(cents)).outlook for cents in np.geomspace(30, 30_000, 12)]
    prices = fixed_outlooks(job)[11:16]
    faridani = faridani_price(job)
    others = {
        f"Faridani's own criterion, an expected finish within the day: {faridani.offer.reward_cents} cents": (
            faridani.outlook
        ),
        "Re-solving the deterministic problem each interval": evaluate(job, resolving_policy(job)),
    }
    curves = {
        name: ([outlook.expected_unfinished for outlook in outlooks], list(map(average_reward, outlooks)))
        for name, outlooks in (("dynamic", dynamic), ("fixed", prices))
    }
    return Section(
        "effectiveness",
        "5.2.1 Dynamic against fixed pricing",
        "The default case.",
        [
            Claim(
                "The lower bound c₀ is about 12 cents",
                f"{bound:.2f}, as the arrivals were chosen to give",
                round(bound) == 12,
            ),
            Claim(
                "With under one item left on average, the reward is 12 to 12.5 cents",
                f"{loose:.2f} at one item; {ours:.2f} at 99.9%",
                12 <= loose <= ours <= 12.5,
            ),
            Claim("99.9% costs 3% over c₀", f"{ours / bound - 1:.1%}", round(100 * (ours / bound - 1)) == 3),
            Claim("A fixed price needs 16 cents", f"{price}", price == 16),
            Claim(
                "That is 33% more than dynamic pricing",
                f"{price / ours - 1:.0%} more, so the saving is {1 - ours / price:.0%}",
                round(100 * (price / ours - 1)) == 33,
            ),
        ],
        [Panel("Items left at the deadline, on average", "Average reward (cents)", curves, log_x=True)],
        [
            "The paper's 33% sets 16 cents against the lower bound of 12, which no policy reaches. Two "
            "simpler rules cost less than the dynamic policy, but are often late:",
            table(
                ["Rule", "Average reward", "On time"],
                [
                    (name, f"{average_reward(o):.2f}", f"{o.on_time_probability:.1%}")
                    for name, o in others.items()
                ],
            ),
        ],
    )


def _savings(job: Job) -> tuple[float, float]:
    """The saving in percent over the best whole-cent fixed price, and over one that could be any fraction."""
    cost, take = solve_deadline(job, GOAL).outlook.expected_cost_cents, job.market.take
    rate = gammaincinv(job.items, GOAL.level) / float(job.market.arrivals.until(job.hours))
    fraction = take.s * (math.log(take.M * rate / (1 - rate)) + take.b)
    whole = fixed_price(job, GOAL).outlook.expected_cost_cents
    return 100 * (1 - cost / whole), 100 * (1 - cost / job.items / fraction)


def trends() -> Section:
    sweeps = {
        "N": {items: paper_job(items) for items in (100, 150, 200, 300, 400, 600, 800)},
        "T": {hours: paper_job(hours=hours) for hours in (6, 12, 18, 24, 36, 48)},
    }
    for name, values in (
        ("s", (5, 10, 15, 20, 25, 30)),
        ("b", (-0.9, -0.65, -0.39, 0, 0.5)),
        ("M", (1200, 1600, 2000, 3000, 5000)),
    ):
        sweeps[name] = {value: paper_job(take=replace(TAKE, **{name: value})) for value in values}
    whole, smooth, panels = {}, {}, []
    for name, jobs in sweeps.items():
        whole[name], smooth[name] = zip(*map(_savings, jobs.values()), strict=True)
        series = {"whole cents": (list(jobs), whole[name]), "any fraction": (list(jobs), smooth[name])}
        panels.append(Panel(name, "Saving over a fixed price (%)", series))

    def span(name: str) -> str:
        first, *_, last = sweeps[name]
        return f"{whole[name][0]:.0f}% at {name} = {first:,}; {whole[name][-1]:.0f}% at {last:,}"

    return Section(
        "trends",
        "5.2.2 Trends",
        "One setting changes at a time, at 99.9% confidence. The saving is (fixed − dynamic) / fixed. "
        "Rounding the fixed price up to a whole cent makes it jagged, so each trend is judged against a "
        "fixed price that could be any fraction of a cent.",
        [
            Claim("The saving falls as N grows", span("N"), rising(smooth["N"][::-1])),
            Claim("It rises with T", span("T"), rising(smooth["T"])),
            Claim(
                "It is stable in s",
                f"{span('s')}; without rounding it varies by {np.ptp(smooth['s']):.1f} of a point",
                np.ptp(smooth["s"]) < 1,
            ),
            Claim("It is lower for a more attractive task (a lower b)", span("b"), rising(smooth["b"])),
            Claim("It is higher with fewer rival tasks (a lower M)", span("M"), rising(smooth["M"][::-1])),
        ],
        panels,
        [
            "The last two claims cannot both hold. Equation 3 depends on b and M only through M e^b, so a "
            "more attractive task is the same as fewer rivals. The saving does fall as b rises, so the "
            "paper may have read a higher b as more attractive."
        ],
    )


def granularity() -> Section:
    minutes = (20, 30, 40, 60, 90, 120)
    rewards = [
        average_reward(solve_deadline(paper_job(interval_minutes=each), GOAL).outlook) for each in minutes
    ]
    return Section(
        "granularity",
        "5.2.3 The length of an interval",
        "The default case at 99.9% confidence. [Speed](speed.md) has the running times.",
        [
            Claim(
                "The reward rises steadily, but not by much, from 20 minutes to 2 hours",
                f"It rises by {rewards[-1] / rewards[0] - 1:.1%}",
                rising(rewards) and rewards[-1] < 1.1 * rewards[0],
            )
        ],
        [Panel("Interval (minutes)", "Average reward (cents)", {"dynamic": (minutes, rewards)})],
    )
