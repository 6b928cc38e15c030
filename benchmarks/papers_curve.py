"""The adaptive policy with `doubt = "narrow"`, in markets that have the paper's curve but not its figures.

    python -m benchmarks.papers_curve [reach] [others]

Every figure is simulated. It exits with 1 if a target is missed. A target on being on time is met only if the
whole 95% interval is at or above it, and likewise for cost.
"""

import argparse
import math
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np

from benchmarks import real_data
from benchmarks.oracle import demand_pmf, oracle_cents
from policies.adaptive import AdaptivePolicy, Doubt, solve_adaptive
from policies.arrays import Ints
from policies.bill import lower_bound_cents
from policies.goals import Confidence, Job
from policies.market import Arrivals, LogitTake, Market
from policies.offers import Menu, Offer
from policies.simulation import Runs, Truth, mean_interval, play, rate_interval, simulate

GOAL = Confidence(0.999)
WIDE = replace(Doubt.wide(), curve_weight=1.0, ageing_weight=0.0)
# The oracle's time grows with the square of the items.
MAX_ORACLE_ITEMS = 400


def market(scale: float | np.ndarray = 1.0, *, s: float = 15, run: float = 1) -> Market:
    """The paper's market, scaled as a whole or by the hour. Every s has the same take rate at 12 cents."""
    arrivals = Arrivals(tuple((5100.0 * np.atleast_1d(scale)).tolist()))
    return Market(arrivals, LogitTake(s, -0.39 + 12 / s - 12 / 15, 2000), run)


def rewards(most: int) -> Menu:
    return tuple(Offer(cents) for cents in range(1, most + 1))


PAPER = Job(200, rewards(150), market(), 24, 1 / 3)


@dataclass(frozen=True)
class Case:
    """A forecast and a truth. Targets are an on-time rate, and a share or cents an item over the oracle."""

    name: str
    truth: Market
    job: Job = PAPER
    run_lengths: tuple[int, ...] | None = None
    doubt: Doubt = field(default_factory=Doubt.narrow)
    work_minutes: float = 0.0
    on_time: float | None = None
    share_over: float | None = None
    cents_over: float = 0.0


def reach_cases() -> Iterator[Case]:
    for name, scale in ("As forecast", 1), ("Half", 0.5), ("A quarter of", 0.25), ("Twice", 2):
        label = name if scale == 1 else f"{name} the arrivals"
        yield Case(label, market(scale), on_time=0.998, share_over=0.03, cents_over=0.3)
    for s in 10, 25:
        yield Case(f"s = {s}", market(s=s), on_time=0.995, share_over=0.05)
    yield Case("Runs of 8", market(run=8), on_time=0.998, share_over=0.07)
    yield Case("Runs of 8, half the arrivals", market(0.5, run=8), on_time=0.998, share_over=0.07)
    if real_data.BATCHES.is_dir():
        lengths = real_data.run_lengths()
        name = (
            f"Real run lengths ({len(lengths)} visits, mean {np.mean(lengths):.1f}, longest {max(lengths)})"
        )
        yield Case(name, market(), run_lengths=lengths, on_time=0.995)
    else:
        print(f"Skipping real run lengths: {real_data.BATCHES} is missing.", file=sys.stderr)


def other_cases() -> Iterator[Case]:
    hour = np.arange(24)
    bursty = replace(PAPER, market=market(run=8))
    yield Case("Forecast runs of 8, true runs of 8", market(run=8), bursty)
    yield Case("Forecast runs of 8, true runs of 1", market(), bursty)
    yield Case("Runs of 30", market(run=30))
    yield Case("Runs of 8 at 2 minutes an item", market(run=8), work_minutes=2)
    yield Case("Runs of 8, s = 25, half the arrivals", market(0.5, s=25, run=8))
    yield Case("s = 40", market(s=40))
    yield Case("Arrivals halve every 12 h", market(1.5 * 0.5 ** (hour / 12), run=4))
    yield Case("Arrivals fall to a fifth at 18 h", market(np.where(hour < 18, 1, 0.2), run=4))
    yield Case("An unforecast daily cycle of ±60%", market(1 + 0.6 * np.sin(hour * math.pi / 12), run=4))
    yield Case("A twentieth of the arrivals", market(0.05, run=4))
    yield Case("The same, wide prior", market(0.05, run=4), doubt=WIDE)
    yield Case("As forecast, wide prior", market(), doubt=WIDE)
    yield Case("Rewards up to 25 cents", market(), replace(PAPER, menu=rewards(25)))
    yield Case("The same, 0.7 of the arrivals", market(0.7), replace(PAPER, menu=rewards(25)))
    fees = tuple(
        Offer(cents, 0, bundle, max(1, round(cents / 5)))
        for bundle in (1, 2, 5)
        for cents in range(2, 151, 2)
    )
    yield Case("Bundles of 1, 2 or 5 with fees, runs of 8", market(0.7, run=8), replace(PAPER, menu=fees))
    yield Case("20 items in 2 h, runs of 4", market(0.7, run=4), replace(PAPER, items=20, hours=2))
    week = Job(400, rewards(150), market(0.25), 168, 1)
    yield Case(
        "400 items in a week, halving every 4 days", market(0.3 * 0.5 ** (np.arange(168) / 96), run=8), week
    )
    for items in 5_000, 100_000:
        size = items / 200
        noise = np.random.default_rng(items).lognormal(0, 0.3, 24)
        job = replace(PAPER, items=items, market=market(size))
        yield Case(f"{items:,} items, s = 20, noisy hours", market(0.6 * size * noise, s=20, run=8), job)


class SlowCrowd:
    """Workers who take one HIT at a time, so that a run spills over into later intervals."""

    def __init__(self, job: Job, minutes: float, runs: int, seed: int) -> None:
        self._job, self._rng = job, np.random.default_rng(seed)
        self._turns = round(60 * job.interval_hours / minutes)
        self._working = np.zeros(runs, dtype=np.int64)

    def demand(self, step: int, runs: Ints, offer: Ints) -> tuple[Ints, Ints]:
        run, working = self._job.market.items_per_visit, self._working[runs]
        hits = np.zeros_like(working)
        for _ in range(self._turns):
            arriving = self._rng.poisson(self._job.expected_hits[step, offer] / (run * self._turns))
            working = self._rng.binomial(working, 1 - 1 / run) + arriving
            hits += working
        self._working[runs] = working
        return hits, hits


@cache
def adaptive(job: Job, doubt: Doubt) -> AdaptivePolicy:
    return solve_adaptive(job, GOAL, doubt=doubt).policy


def fixed_cents(jobs: list[Job], on_time: float, run_lengths: tuple[int, ...] | None = None) -> float:
    """Cents an item of the cheapest one offer that is on time this often over `jobs`, exactly; else nan."""
    menu, items = jobs[0].menu, jobs[0].items
    supply = np.array([-(-items // offer.bundle) for offer in menu])
    late = np.zeros(len(menu))
    for job in jobs:
        pmf = demand_pmf(replace(job, interval_hours=job.hours), run_lengths)[0]
        late += (pmf * (np.arange(items) < supply[:, None])).sum(axis=1) / len(jobs)
    bills = supply * [offer.cost_cents for offer in menu]
    return min(bills[late <= 1 - on_time] / items, default=math.nan)


def on_time_cell(runs: Runs) -> str:
    rate = rate_interval(runs.on_time)
    return f"{rate.value:.3%} ({rate.low:.3%} to {rate.high:.3%})"


def cost_cell(runs: Runs, items: int) -> str:
    cost = mean_interval(runs.cost_cents / items)
    return f"{cost.value:.2f} ± {cost.high - cost.value:.2f}"


def row(*cells: str) -> None:
    print("| " + " | ".join(cell.replace("nan", "none") for cell in cells) + " |", flush=True)


def header(*names: str) -> None:
    print()
    row(*names)
    print("|" + "---|" * len(names))


def measure(case: Case, count: int, seed: int) -> bool:
    """Print the case's row, and say whether it meets its targets."""
    job, real = case.job, replace(case.job, market=case.truth)
    policy = adaptive(job, case.doubt)
    if case.work_minutes:
        runs = play(job, policy, SlowCrowd(real, case.work_minutes, count, seed), runs=count)
    else:
        runs = simulate(job, policy, Truth((case.truth,), case.run_lengths), runs=count, seed=seed)
    if job.items <= MAX_ORACLE_ITEMS:
        least = oracle_cents(real, GOAL.level, case.run_lengths) / job.items
        oracle, fixed = f"{least:.2f}", f"{fixed_cents([real], GOAL.level, case.run_lengths):.4g}"
    else:
        least = lower_bound_cents(real) / job.items
        oracle, fixed = f"over {least:.2f}", ""
    cost = mean_interval(runs.cost_cents / job.items)
    cells = [
        case.name,
        on_time_cell(runs),
        cost_cell(runs, job.items),
        oracle,
        f"{cost.value / least - 1:+.1%}",
        fixed,
    ]
    if case.on_time is None:
        row(*cells)
        return True
    met, target = rate_interval(runs.on_time).low >= case.on_time, f"{case.on_time:.1%}"
    if case.share_over is not None:
        met &= cost.high - least <= max(case.share_over * least, case.cents_over)
        target += f", {case.share_over:.0%}" + (f" or {case.cents_over}¢" if case.cents_over else "")
    row(*cells, f"{target}: {'met' if met else 'MISSED'}")
    return met


COLUMNS = ("True market", "On time", "Cents an item", "Oracle", "Over the oracle", "Fixed price")


def reach(count: int, seed: int) -> bool:
    header(*COLUMNS, "Target")
    return all([measure(case, count, seed) for case in reach_cases()])  # noqa: C419 (every row must print)


def others(count: int, seed: int) -> bool:
    header(*COLUMNS)
    for case in other_cases():
        measure(case, max(1, count // 5), seed)
    return True


def print_tables(
    tables: dict[str, Callable[[int, int], bool]], about: str, *, runs: int, fewest: int, runs_help: str
) -> int:
    """Those that the command line names. Returns the exit code."""
    parser = argparse.ArgumentParser(description=about, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(tables)} (default: all)")
    parser.add_argument("--runs", type=int, default=runs, help=runs_help)
    parser.add_argument("--seed", type=int, default=2014)
    args = parser.parse_args()
    if args.runs < fewest or args.seed < 0 or not set(args.tables) <= set(tables):
        parser.error(
            f"--runs must be {fewest} or more, --seed 0 or more, and each table one of {', '.join(tables)}"
        )
    met = [tables[name](args.runs, args.seed) for name in args.tables or tables]
    return 0 if all(met) else 1


def main() -> int:
    tables, runs_help = {"reach": reach, "others": others}, "for each row; a fifth of this for `others`"
    return print_tables(tables, __doc__, runs=50_000, fewest=1, runs_help=runs_help)


if __name__ == "__main__":
    sys.exit(main())
