"""Where a plan expected the work and the spending to be at each time, from simulated runs of its policy."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta
from typing import cast

import numpy as np

from agent.marketplaces.listing import work_time
from agent.planning.forecast import spread_over
from agent.state.snapshot import BatchSnapshot, CampaignSnapshot
from policies.arrays import Floats, Ints
from policies.goals import Job
from policies.offers import Menu, bundles, costs
from policies.policy import Policy, Sales
from policies.quality.buying import learning_the_need
from policies.sampled_markets import runs_in

RUNS = 400
QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
_POINTS = 120
_HOUR = timedelta(hours=1)


@dataclass(frozen=True)
class Band:
    """Since the plan's start. Each of `items` and `cents` is [quantile, time]."""

    seconds: Floats
    items: Floats
    cents: Floats


@dataclass(frozen=True)
class Remaining:
    """One kind of work when a plan began, and that plan's share of the cap for it.

    Quality control first prices for `answers`, and may turn out to need any of `totals`.
    """

    items: int
    answers: int
    totals: tuple[int, ...]
    cap_cents: int


def job_of(snapshot: CampaignSnapshot, batch: BatchSnapshot, answers: int, hours: float | None = None) -> Job:
    """A plan with no deadline is followed for `hours`."""
    timetable = snapshot.timetable
    if timetable.pricing_ends:
        hours, interval = timetable.hours(timetable.pricing_ends), timetable.interval / _HOUR
    else:
        assert hours
        interval = hours / (2 * _POINTS)
    return Job(max(1, answers), batch.menu, batch.market, hours, interval, batch.work.seconds_per_item)


def planned_band(snapshot: CampaignSnapshot, remaining: Sequence[Remaining], hours: float) -> Band:
    """Nine runs in ten are within the band at any one time, for the first `hours` of the plan."""
    times = np.linspace(0, hours, _POINTS + 1)
    items, cents = np.zeros((2, len(times), RUNS))
    for seed, (batch, left) in enumerate(zip(snapshot.batches, remaining, strict=True)):
        if left.items <= 0 or left.answers <= 0:
            continue
        job, policy = job_of(snapshot, batch, left.answers, hours), batch.policy
        markets = policy.markets(job, policy.prior(1), RUNS)
        totals = spread_over(left.totals or [job.items], RUNS)
        buyer = learning_the_need(policy, job.items, max(left.totals)) if left.totals else policy
        watched = _Watched(buyer, job, totals)
        # A plan with no deadline costs what its tiers do, and the loop does not step it down.
        cap = max(0, left.cap_cents) if snapshot.timetable.deadline else None
        runs = runs_in(markets, job, cast(Policy, watched), seed, cap_cents=cap, left=totals)
        # The model counts work when it is taken, and the chart when it is submitted.
        first = policy.menu[int(policy.choose(0, np.array([job.items]), policy.prior(1))[0])]
        taken_at = times - work_time(batch.work, first.bundle) / _HOUR
        # Kinds of work have independent markets, but each sample of markets is in order of pace.
        order = np.random.default_rng(seed).permutation(RUNS)
        edges = np.fmin(job.edges[:, None], runs.finish_hours)
        items += (_at(taken_at, edges, watched.taken) * left.items / totals)[:, order]
        # The loop moves to a cheaper tier at once, and these runs only between intervals.
        cents += np.minimum(_at(taken_at, edges, watched.spent)[:, order], left.cap_cents)
    return Band(3600 * times, np.quantile(items, QUANTILES, axis=1), np.quantile(cents, QUANTILES, axis=1))


def _at(hours: Floats, edges: Floats, by_step: Ints) -> Floats:
    """Running totals, [time, run], of what each interval added. A run's last interval ends when it does."""
    totals = np.vstack([np.zeros(RUNS), np.cumsum(by_step, axis=0)])
    return np.stack([np.interp(hours, *run) for run in zip(edges.T, totals.T, strict=True)], axis=1)


class _Watched:
    """Stands in for a policy, and notes what each run takes and spends, [step, run]."""

    def __init__(self, policy: Policy, job: Job, totals: Ints) -> None:
        self._policy, self._cost, self._bundle = policy, costs(job.menu), bundles(job.menu)
        self.menu: Menu = policy.menu
        self.prior, self.choose = policy.prior, policy.choose
        self.taken, self.spent = np.zeros((2, job.steps, RUNS), dtype=np.int64)
        self._left = totals.copy()

    def learn(self, belief: Floats, sales: Sales) -> Floats:
        going = np.flatnonzero(self._left)
        taken = np.minimum(self._left[going], sales.hits * self._bundle[sales.offer])
        self.taken[sales.step, going] = taken
        self.spent[sales.step, going] = sales.hits * self._cost[sales.offer]
        self._left[going] -= taken
        return self._policy.learn(belief, sales)
