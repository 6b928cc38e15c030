"""Sections 5.2.4 and 5.2.5: how the policies fare when the forecast is wrong."""

from dataclasses import dataclass, replace

import numpy as np

from benchmarks.paper.page import Claim, Panel, Section, rising
from benchmarks.paper.savings import GOAL, average_reward
from benchmarks.paper_case import ARRIVALS_PER_HOUR, TAKE, paper_job
from benchmarks.real_data import TRACKER, tracker_hours
from policies.arrays import Floats
from policies.baselines import fixed_price
from policies.deadline.solve import solve_deadline
from policies.evaluation import evaluate, fixed_outlooks
from policies.goals import Outlook
from policies.market import Arrivals

_TRUTHS = {
    "s": (10, 15, 17.5, 20, 22.5, 25),
    "b": (-0.8, -0.39, -0.2, 0, 0.2, 0.4),
    "M": (1000, 2000, 2500, 3000, 3500, 4000),
}


def wrong_curve() -> Section:
    policy, price = solve_deadline(paper_job(), GOAL).policy, fixed_price(paper_job(), GOAL)
    dynamic, fixed, left, rewards = {}, {}, [], []
    for name, values in _TRUTHS.items():
        truths = [paper_job(take=replace(TAKE, **{name: value})) for value in values]
        dynamic[name] = [evaluate(truth, policy) for truth in truths]
        fixed[name] = [fixed_outlooks(truth)[price.index] for truth in truths]
        series = {
            label: (values, [outlook.expected_unfinished for outlook in outlooks])
            for label, outlooks in (
                ("dynamic", dynamic[name]),
                (f"fixed, {price.offer.reward_cents} cents", fixed[name]),
            )
        }
        left.append(Panel(f"True {name}", "Items left at the deadline", series))
        paid = {"dynamic": (values, list(map(average_reward, dynamic[name])))}
        rewards.append(Panel(f"True {name}", "Average reward (cents)", paid))

    at_3000 = _TRUTHS["M"].index(3000)
    worst = [dynamic[name][-1] for name in _TRUTHS]
    return Section(
        "wrong-curve",
        "5.2.4 A wrong take curve",
        "Both policies are planned on equation 13 and evaluated on a curve with one parameter changed. The "
        "paper's text does not give its ranges, so these are our own.",
        [
            Claim(
                "The dynamic policy leaves far fewer items than a fixed price",
                f"{dynamic['M'][at_3000].expected_unfinished:.2f} against "
                f"{fixed['M'][at_3000].expected_unfinished:.0f} at M = 3,000",
                all(
                    dynamic[n][-1].expected_unfinished < fixed[n][-1].expected_unfinished / 2 for n in _TRUTHS
                ),
            ),
            Claim(
                "It raises the reward as needed",
                f"To {average_reward(dynamic['M'][-1]):.1f} cents at M = 4,000",
                all(rising(map(average_reward, outlooks)) for outlooks in dynamic.values()),
            ),
            Claim(
                "It still leaves nothing, with very high probability",
                f"On time {dynamic['M'][at_3000].on_time_probability:.0%} at M = 3,000, and "
                f"{dynamic['M'][-1].on_time_probability:.0%} at 4,000",
                min(outlook.on_time_probability for outlook in worst) > 0.9,
            ),
        ],
        left + rewards,
        [
            "The policy falls behind and pays more, but never revises its forecast, so it arrives at the "
            "last interval with too much to do. A few items left look like none on a chart that also shows "
            "a fixed price."
        ],
    )


@dataclass(frozen=True)
class _Day:
    volume: float
    dynamic: Outlook
    fixed: Outlook


def _day(actual: Floats, expected: Floats) -> _Day:
    truth, forecast = (paper_job(arrivals=Arrivals(tuple(day.tolist()))) for day in (actual, expected))
    dynamic = evaluate(truth, solve_deadline(forecast, GOAL).policy)
    return _Day(
        actual.sum() / expected.sum(), dynamic, fixed_outlooks(truth)[fixed_price(forecast, GOAL).index]
    )


def wrong_arrivals() -> Section:
    name, title = "wrong-arrivals", "5.2.5 Wrong arrivals"
    if not TRACKER.exists():
        return Section(name, title, f"Skipped: it needs `{TRACKER.name}` in `../shared/data/arrivals`.")
    hours = np.array(tracker_hours()[: 8 * 168])
    months = (hours * ARRIVALS_PER_HOUR / hours.mean()).reshape(2, 4, 7, 24)
    days = [
        _day(month[week, weekday], np.delete(month[:, weekday], week, axis=0).mean(axis=0))
        for month in months
        for week in range(4)
        for weekday in range(7)
    ]
    usual, worst = [day for day in days if day.volume >= 0.9], min(days, key=lambda day: day.volume)
    volumes = [day.volume for day in days]
    outlooks = {"dynamic": [day.dynamic for day in days], "fixed": [day.fixed for day in days]}
    on_time = {label: [o.on_time_probability for o in each] for label, each in outlooks.items()}
    rewards = {label: list(map(average_reward, each)) for label, each in outlooks.items()}
    left = [np.mean([getattr(day, label).expected_unfinished for day in usual]) for label in outlooks]
    return Section(
        name,
        title,
        f"As in the paper, a day's forecast is the mean of the same weekday in three other weeks. It tests "
        f"four days. We test {len(days)}, from MTurk Tracker's hourly counts for June and July 2014 (Panos "
        f"Ipeirotis; extract by Difallah and others), scaled to the default case's mean.",
        [
            Claim(
                "Both policies are stable on ordinary days",
                f"On the {len(usual)} days with at least 90% of the forecast volume, dynamic leaves "
                f"{left[0]:.2f} items on average and fixed {left[1]:.2f}",
                max(left) < 1,
            ),
            Claim(
                "Both do badly on a day that is slow throughout",
                f"At {worst.volume:.0%} of the forecast, dynamic leaves "
                f"{worst.dynamic.expected_unfinished:.0f} items and fixed "
                f"{worst.fixed.expected_unfinished:.0f}",
                min(worst.dynamic.expected_unfinished, worst.fixed.expected_unfinished) > 1,
            ),
        ],
        [
            Panel(
                "The day's volume / forecast",
                label,
                {k: (volumes, v) for k, v in values.items()},
                dots=list(values),
            )
            for label, values in (("Chance of being on time", on_time), ("Average reward (cents)", rewards))
        ],
        [
            "Neither keeps its promise of 99.9%. Over all the days the dynamic policy is on time "
            f"{np.mean(on_time['dynamic']):.0%} of the time at {np.mean(rewards['dynamic']):.1f} cents, and "
            f"the fixed price {np.mean(on_time['fixed']):.0%} at {np.mean(rewards['fixed']):.1f}. The "
            "dynamic policy spends its slack, so a lull in the last hour can make it late on a day of "
            "ordinary volume."
        ],
    )
