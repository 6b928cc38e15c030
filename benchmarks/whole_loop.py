"""The whole loop, on the emulator, against `simulate`: python -m benchmarks.whole_loop [paper|days [RUNS]]

Each run goes through boto3 and the database, and its promises are checked against the emulator's records.
It exits with 1 if the loop's mean cost is more than 8% from the simulated one.
"""

import logging
import os
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

from agent.logs import configure_logs
from agent.sandbox.crowd.behaviour import PAPER, Habits
from benchmarks import real_data
from benchmarks.markdown import table
from policies.market import Arrivals, LogitTake, Market
from tests.support.whole_loop import run_beside_simulation

DAY = {"deadline": "24h", "interval": "20m", "confidence": 0.999}
TRAINING_HOURS = 7 * 168
TOLERANCE = 0.08


def paper_case(seed: int) -> dict[str, Any]:
    return {
        "items": 200,
        "habits": PAPER,
        "goal": DAY | {"margin": "0s"},
        "pricing": {"reward": {"min": "0.01", "max": "1.00"}},
        "market": {"arrivals": 5100},
        "marketplace": {"fees": "none", "poll": "20m"},
    }


def real_day(seed: int) -> dict[str, Any]:
    hours = real_data.tracker_hours()
    start = TRAINING_HOURS + 24 * (seed % 21)
    week = np.reshape(hours[:TRAINING_HOURS], (-1, 168)).mean(axis=0)
    take = {"s": 15, "b": -0.39, "M": 3400}
    return {
        "items": 200,
        "habits": Habits(),
        "truth": Market(Arrivals(hours, start), LogitTake(*take.values()), 8),
        "work": {"seconds_per_item": 120},
        "goal": DAY,
        "pricing": {"reward": {"min": "0.01", "max": "1.00"}, "policy": "adaptive"},
        # A test's campaign starts at the first hour of a week.
        "market": {"arrivals": np.roll(week, -start).tolist(), "take": take, "items_per_visit": 8},
        "marketplace": {"poll": "10m"},
    }


def one_run(case: Callable[[int], dict[str, Any]], seed: int) -> tuple[float, float, float, float]:
    status, simulated = run_beside_simulation(seed, runs=200, **case(seed))
    return status["spent_cents"], status["on_time"], simulated.cost_cents.mean(), simulated.on_time.mean()


def measure(label: str, case: Callable[[int], dict[str, Any]], runs: int) -> tuple[list[object], bool]:
    with ProcessPoolExecutor(int(os.environ.get("SOAK_PROCESSES", 0)) or None) as pool:
        cost, on_time, simulated, odds = np.array(list(pool.map(partial(one_run, case), range(runs)))).T
    gap = cost.mean() / simulated.mean() - 1
    margin = stats.t.ppf(0.975, runs - 1) * stats.sem(cost - simulated) / simulated.mean()
    cells = [f"{on_time.sum():.0f} of {runs}", f"{odds.mean():.2%}", f"{cost.mean() / 200:.2f}"]
    cells += [f"{simulated.mean() / 200:.2f}", f"{gap:+.1%} ± {margin:.1%}"]
    return [label, *cells], bool(abs(gap) <= TOLERANCE)


def main(arguments: list[str]) -> bool:
    configure_logs(logging.CRITICAL)
    parts = {"paper": 120, "days": 63}
    if arguments:
        parts = {arguments[0]: int(arguments[1]) if arguments[1:] else parts[arguments[0]]}
    results = []
    if "paper" in parts:
        results.append(measure("The paper's case and policy", paper_case, parts["paper"]))
    if "days" in parts and real_data.TRACKER.is_file():
        results.append(measure("Real days, adaptive, with fees", real_day, parts["days"]))
    print(
        table(
            ["Case", "On time", "Simulated", "Cents an item", "Simulated", "Gap"], [row for row, _ in results]
        )
    )
    return all(agrees for _, agrees in results)


if __name__ == "__main__":
    sys.exit(not main(sys.argv[1:]))
