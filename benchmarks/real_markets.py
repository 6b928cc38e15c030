"""The adaptive policy in markets that answer to price as real ones have been measured to.

    python -m benchmarks.real_markets [rows] [odds] [alert] [days] [speed]

Everything is simulated. It exits with 1 if a target is missed.
"""

import math
import sys
import time
from dataclasses import replace
from functools import cache

import numpy as np

from agent.daemon.risk_alerts import has_slipped
from agent.planning.forecast import fixed_offer_as_sure
from benchmarks import real_data
from benchmarks.jobs import markets_for, unforeseen_market
from benchmarks.oracle import oracle_cents
from benchmarks.paper_case import ARRIVALS_PER_HOUR, MENU, TAKE
from benchmarks.papers_curve import GOAL, fixed_cents, header, print_tables, row
from policies import (
    AdaptivePlan,
    Arrivals,
    Doubt,
    ElasticTake,
    Job,
    Market,
    Policy,
    Priority,
    Runs,
    TablePolicy,
    Truth,
    simulate,
    solve_adaptive,
)
from policies.ageing import slowing
from policies.doubling import DoublingPolicy
from policies.forecasting import top_price_falls_short
from policies.goals import BILLS_IF_LATE, PriorityName

TRAINING_HOURS = 7 * 168
AT_12 = float(TAKE.at(12))
JOB = Job(200, MENU, Market(Arrivals((ARRIVALS_PER_HOUR,)), TAKE, 8), 24, 1 / 3)
# (elasticity, arrivals over the forecast's, whether the batch ages). None is the paper's curve.
ROWS = [
    (0.35, 1, False),
    (0.35, 1.5, False),
    (0.7, 1, False),
    (0.7, 1.5, False),
    (1, 1, False),
    (2, 1, False),
]
ROWS += [(0.35, 1.5, True), (0.7, 1.5, True), (1, 1.5, True), (None, 1, False)]


def truth(elasticity: float | None, scale: float = 1, ages: bool = False) -> Market:
    by_hour = slowing(np.arange(25.0), 0.7 * ages)
    arrivals = Arrivals(tuple(ARRIVALS_PER_HOUR * scale * by_hour / by_hour.mean()))
    return Market(arrivals, TAKE if elasticity is None else ElasticTake(12, AT_12, elasticity), 8)


@cache
def plan_for(job: Job, priority: PriorityName = "balanced") -> AdaptivePlan:
    return solve_adaptive(job, Priority(priority))


def fixed_as_sure(job: Job) -> Policy:
    """The cheapest single offer with the odds of "balanced", over the same doubt."""
    plan = plan_for(job)
    offer = fixed_offer_as_sure(job, plan.policy, plan.outlook.on_time_probability) or job.menu[-1]
    return TablePolicy.constant(job.menu, job.menu.index(offer))


def brief(runs: Runs) -> str:
    return f"{runs.on_time.mean():.1%} at {runs.cost_cents.mean() / 200:.1f}"


def rows(count: int, seed: int) -> bool:
    header("True market", *BILLS_IF_LATE, "Fixed price", "Doubling", "Oracle")
    policies = [plan_for(JOB, name).policy for name in BILLS_IF_LATE]
    policies += [fixed_as_sure(JOB), DoublingPolicy.for_job(JOB)]
    for elasticity, scale, ages in ROWS:
        market = truth(elasticity, scale, ages)
        runs = (simulate(JOB, policy, Truth((market,)), runs=count, seed=seed) for policy in policies)
        least = oracle_cents(replace(JOB, market=market, interval_hours=1), GOAL.level) / 200
        name = "The paper's curve" if elasticity is None else f"e = {elasticity}"
        name += f", {scale} × arrivals" * (scale != 1) + ", ageing" * ages
        row(name, *map(brief, runs), f"{least:.1f}")
    return True


def verdict(met: bool) -> str:
    return "met" if met else "MISSED"


def odds(count: int, seed: int) -> bool:
    markets = markets_for(JOB, unforeseen_market, min(count, 2000), seed)
    truths = Truth(markets), Truth(tuple(replace(market, workers=150) for market in markets))
    header("Priority", "Stated odds", "On time, outside the prior", "And with only 150 workers")
    met = True
    for name in BILLS_IF_LATE:
        plan = plan_for(JOB, name)
        shares = [simulate(JOB, plan.policy, each, runs=count, seed=seed).on_time.mean() for each in truths]
        met &= np.mean(shares) >= plan.outlook.on_time_probability - 0.01
        row(name, *(f"{share:.1%}" for share in (plan.outlook.on_time_probability, *shares)))
    print(f"\nWithin a point of the stated odds: {verdict(met)}.")
    return bool(met)


class _Recorder:
    """Notes each choice that a policy makes."""

    def __init__(self, policy: Policy) -> None:
        self.menu, self.prior, self.learn = policy.menu, policy.prior, policy.learn
        self._policy, self.seen = policy, []

    def choose(self, step, left, belief):
        offer = self._policy.choose(step, left, belief)
        self.seen.append((step, left, belief, offer))
        return offer


def alerted_by_half_time(market: Market, seed: int) -> tuple[bool, bool]:
    """Whether one run was late, and whether it raised the alert. The daemon looks more often than this."""
    plan = plan_for(JOB)
    policy, recorder = plan.policy, _Recorder(plan.policy)
    late = not simulate(JOB, recorder, Truth((market,)), runs=1, seed=seed).on_time[0]
    for step, left, belief, offer in recorder.seen[JOB.steps // 4 : JOB.steps // 2 + 1 : JOB.steps // 8]:
        now = {"step": step, "left": int(left[0]), "belief": belief}
        odds = policy.outlook(JOB, runs=100, **now).on_time_probability
        if has_slipped(odds, plan.outlook.on_time_probability):
            return late, True
        if top_price_falls_short(JOB, policy, offer=int(offer[0]), **now):
            return late, True
    return late, False


def alert(count: int, seed: int) -> bool:
    header("True market", "Runs", "Late", "Of those, alerted by half-time", "Of the rest")
    shares = {}
    for elasticity, runs in (0.1, count // 50), (0.7, count // 200):
        late, alerted = np.array([alerted_by_half_time(truth(elasticity), seed + n) for n in range(runs)]).T
        shares[elasticity] = alerted[late].mean() if late.any() else math.nan
        cells = f"{shares[elasticity]:.0%}".replace("nan%", "none"), f"{alerted[~late].mean():.0%}"
        row(f"e = {elasticity}", str(runs), str(late.sum()), *cells)
    print(f"\nNine in ten: {verdict(shares[0.1] >= 0.9)}.")
    return bool(shares[0.1] >= 0.9)


def days(count: int, seed: int) -> bool:
    """Forecast each hour of the week from seven weeks of MTurk, and run on each day of the next three."""
    if not real_data.TRACKER.is_file():
        print(f"Skipping the real days: {real_data.TRACKER} is missing.", file=sys.stderr)
        return True
    hours = real_data.tracker_hours()
    week = tuple(np.reshape(hours[:TRAINING_HOURS], (-1, 168)).mean(axis=0).tolist())
    starts, share = range(TRAINING_HOURS, len(hours), 24), 10 / np.mean(week)
    forecasts = [
        replace(JOB, market=Market(Arrivals(week, start % 168), ElasticTake(12, share, 0.6), 8))
        for start in starts
    ]
    makers = (
        lambda job: plan_for(job).policy,
        lambda job: plan_for(job, "deadline").policy,
        fixed_as_sure,
        DoublingPolicy.for_job,
    )
    policies = {job: [make(job) for make in makers] for job in set(forecasts)}
    header("True elasticity", "balanced", "deadline", "Fixed price", "Doubling", "Fixed price, in hindsight")
    for elasticity in 0.35, 0.7, 1.85:
        real = [Market(Arrivals(hours, start), ElasticTake(12, share, elasticity), 8) for start in starts]
        results = []
        for n in range(len(makers)):
            parts = [
                simulate(job, policies[job][n], Truth((market,)), runs=count // len(real), seed=seed + start)
                for job, market, start in zip(forecasts, real, starts, strict=True)
            ]
            columns = zip(
                *((each.cost_cents, each.unfinished, each.finish_hours) for each in parts), strict=True
            )
            results.append(Runs(*map(np.concatenate, columns)))
        reliability = min(results[0].on_time.mean(), GOAL.level)
        hindsight = fixed_cents([replace(JOB, market=market) for market in real], reliability)
        row(str(elasticity), *map(brief, results), f"{hindsight:.0f}")
    return True


def speed(count: int, seed: int) -> bool:
    """`narrow` is the first release's planner."""
    header("Job", "Plan", "With a narrow prior", "Ratio", "Tables")
    big = Market(Arrivals((500 * ARRIVALS_PER_HOUR,)), TAKE, 8)
    jobs = {
        "200 items, runs of 1": replace(JOB, market=replace(JOB.market, items_per_visit=1)),
        "200 items, runs of 8": JOB,
        "100,000 items": replace(JOB, items=100_000, market=big),
    }
    met = True
    for name, job in jobs.items():
        began = time.process_time()
        tables = solve_adaptive(job, Priority("balanced")).policy.tables
        middle = time.process_time()
        solve_adaptive(job, GOAL, doubt=Doubt.narrow())
        ours, narrow = middle - began, time.process_time() - middle
        met &= ours <= 3 * narrow
        row(
            name,
            f"{ours:.1f} s",
            f"{narrow:.1f} s",
            f"{ours / narrow:.1f}",
            f"{tables.codes.nbytes / 1e6:.0f} MB",
        )
    return met


def main() -> int:
    tables = {table.__name__: table for table in (rows, odds, alert, days, speed)}
    return print_tables(tables, __doc__, runs=10_000, fewest=100, runs_help="for each row")


if __name__ == "__main__":
    sys.exit(main())
