"""The whole loop, on the emulator, many times: python -m benchmarks.whole_loop [paper [RUNS]] [days [RUNS]]

Each run goes through boto3 and the database, and its promises are checked against the emulator's books.
"""

import logging
import os
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
from scipy import stats

from agent.logs import configure_logs
from agent.sandbox.mturk.crowd import PAPER, Habits
from benchmarks import real_data
from benchmarks.markdown import table
from policies.market import Arrivals, LogitTake, Market
from tests.support.whole_loop import run_once

Outcome = tuple[dict[str, Any], dict[str, Any]]
DAY = {"deadline": "24h", "interval": "20m", "confidence": 0.999}
TRAINING_HOURS = 7 * 168


def paper_run(seed: int) -> Outcome:
    return run_once(
        seed,
        items=200,
        habits=PAPER,
        goal=DAY | {"margin": "0s"},
        pricing={"reward": {"min": "0.01", "max": "1.00"}},
        market={"arrivals": 5100},
        marketplace={"fees": "none", "poll": "20m"},
    )


def real_day_run(seed: int) -> Outcome:
    hours = real_data.tracker_hours()
    start = TRAINING_HOURS + 24 * (seed % 21)
    week = np.reshape(hours[:TRAINING_HOURS], (-1, 168)).mean(axis=0)
    take = {"s": 15, "b": -0.39, "M": 3400}
    return run_once(
        seed,
        items=200,
        habits=Habits(),
        truth=Market(Arrivals(hours, start), LogitTake(*take.values()), 8),
        work={"seconds_per_item": 120},
        goal=DAY,
        pricing={"reward": {"min": "0.01", "max": "1.00"}, "policy": "adaptive"},
        # A test's campaign starts at the first hour of a week.
        market={"arrivals": np.roll(week, -start).tolist(), "take": take, "items_per_visit": 8},
        marketplace={"poll": "10m"},
    )


def measure(label: str, run: Callable[[int], Outcome], runs: int) -> tuple[list[object], bool]:
    """A row of the table, and whether the runs agree with the plan."""
    with ProcessPoolExecutor(int(os.environ.get("SOAK_PROCESSES", 0)) or None) as pool:
        plans, statuses = zip(*pool.map(run, range(runs)), strict=True)
    cost = np.array([status["spent_cents"] for status in statuses]) / 200
    on_time = sum(status["on_time"] for status in statuses)
    planned, odds = (
        np.mean([plan[key] for plan in plans]) for key in ("expected_cost_cents", "on_time_probability")
    )
    agrees = (
        min(stats.ttest_1samp(cost, planned / 200).pvalue, stats.binomtest(on_time, runs, odds).pvalue) > 0.01
    )
    spread = stats.t.ppf(0.975, runs - 1) * stats.sem(cost)
    cells = [
        f"{on_time} of {runs}",
        f"{odds:.2%}",
        f"{cost.mean():.2f} ± {spread:.2f}",
        f"{planned / 200:.2f}",
    ]
    return [label, *cells], bool(agrees)


def main(arguments: list[str]) -> bool:
    configure_logs(logging.CRITICAL)
    parts = {"paper": 120, "days": 63}
    if arguments:
        parts = {arguments[0]: int(arguments[1]) if arguments[1:] else parts[arguments[0]]}
    rows, agrees = [], True
    if "paper" in parts:
        row, agrees = measure("The paper's case and policy", paper_run, parts["paper"])
        rows.append(row)
    if "days" in parts and real_data.TRACKER.is_file():
        rows.append(measure("Real days, adaptive, with fees", real_day_run, parts["days"])[0])
    print(table(["Case", "On time", "Planned", "Cents an item", "Planned"], rows))
    return agrees


if __name__ == "__main__":
    sys.exit(not main(sys.argv[1:]))
