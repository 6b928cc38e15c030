"""Monte Carlo runs of a deadline policy against a market that may differ from its forecast.

Demand for HITs in an interval is compound Poisson,

    X = R_1 + … + R_V,    V ~ Poisson(μ / E[R]),

where μ is the true market's mean for the offer and R is the run of HITs that one visitor does. Work is
done the moment it is taken, unless the job gives it a time.

Each run has its own uniform numbers for each interval, and V and X are their quantiles. So with one seed
a lucky hour is lucky under every policy, and differences between policies are measured tightly.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import special

from policies.arrays import Bools, Floats, Ints
from policies.goals import Job, Outlook
from policies.market import Market
from policies.offers import bundles, costs, pays
from policies.policy import Policy, Sales, within_cap
from policies.sampling import geometric_hits, poisson_quantile, uniforms

# Observed run lengths are read off a shuffled tape of about this many, so a sum of any size is one look-up.
_TAPE = 1 << 20

MeanRun = Callable[[Ints, Ints], Floats]
"""The HITs a visit in each of the numbered runs, at its offer."""


@dataclass(frozen=True)
class Truth:
    """The real market. Run r meets `markets[r % len(markets)]`.

    `run_lengths`, if given, are observed items a visit. They replace the geometric run and leave the mean
    rate alone.
    """

    markets: tuple[Market, ...]
    run_lengths: tuple[int, ...] | None = None

    def __post_init__(self) -> None:
        if not self.markets:
            raise ValueError("the truth needs at least one market")
        if self.run_lengths is not None and min(self.run_lengths, default=0) < 1:
            raise ValueError("run_lengths must hold at least one length, each of 1 or more")


@dataclass(frozen=True)
class Runs:
    """How each run ended.

    `finish_hours` counts from the start of the job and is nan where work was left. Within the last
    interval it is the expected time of the visit that finished the work.
    """

    cost_cents: Ints
    unfinished: Ints
    finish_hours: Floats

    @property
    def on_time(self) -> Bools:
        return np.asarray(self.unfinished == 0)

    def outlook(self) -> Outlook:
        return Outlook(
            float(self.cost_cents.mean()), float(self.unfinished.mean()), float(self.on_time.mean())
        )


class Crowd(Protocol):
    """A source of demand. It is asked about each interval once, in order."""

    def demand(self, step: int, runs: Ints, offer: Ints) -> tuple[Ints, Ints]:
        """The visits to each of the numbered `runs`, and the HITs they would do with no end of supply."""


class _RunsInProgress:
    """Spreads each visit's run over the time that it takes. Workers in mid-run leave at a price cut.

    A run of ρ HITs lasts about an exponential time, with mean D = (ρ − ½) × the time for a HIT. So an
    interval of length Δ carries over a share (D/Δ)(1 − e^(−Δ/D)) of the HITs that its visitors do after their
    first, and a share e^(−Δ/D) of those carried into it. The last carries none: the margin is for them.
    """

    def __init__(self, crowd: Crowd, job: Job, mean_run: MeanRun, runs: int, seed: int) -> None:
        self._crowd, self._job, self._mean_run = crowd, job, mean_run
        self._bundle, self._pay = bundles(job.menu), pays(job.menu)
        self._items, self._last_pay = np.zeros(runs, dtype=np.int64), np.zeros(runs)
        self._random = np.random.default_rng([seed, 0, 2])

    def demand(self, step: int, runs: Ints, offer: Ints) -> tuple[Ints, Ints]:
        job, bundle, pay = self._job, self._bundle[offer], self._pay[offer]
        visits, fresh = self._crowd.demand(step, runs, offer)
        carried = self._items[runs] // bundle * (pay >= self._last_pay[runs])
        later = np.zeros_like(fresh)
        if step < job.steps - 1:
            lasts = (self._mean_run(runs, offer) - 0.5) * bundle * job.seconds_per_item / 3600
            ratio = job.interval_hours / lasts
            later = self._random.binomial(fresh - visits, -np.expm1(-ratio) / ratio)
            later += self._random.binomial(carried, np.exp(-ratio))
        self._items[runs], self._last_pay[runs] = later * bundle, pay
        hits = fresh + carried - later
        return np.maximum(visits, hits > 0), hits


def taking_time(crowd: Crowd, job: Job, mean_run: MeanRun, runs: int, seed: int) -> Crowd:
    return _RunsInProgress(crowd, job, mean_run, runs, seed) if job.seconds_per_item else crowd


def simulate(
    job: Job,
    policy: Policy,
    truth: Truth,
    *,
    runs: int,
    seed: int,
    cap_cents: int | None = None,
    left: int | Ints | None = None,
    step: int = 0,
    belief: Floats | None = None,
) -> Runs:
    """Run `policy` to the deadline `runs` times.

    To start in mid-run, give the `step`, the items `left` and one `belief`. Costs then count from there,
    and `cap_cents` is what may still be spent.
    """
    visitors = _TrueCrowd(job, truth, runs, seed)
    crowd = taking_time(visitors, job, visitors.mean_run, runs, seed)
    return play(job, policy, crowd, runs=runs, cap_cents=cap_cents, left=left, step=step, belief=belief)


def play(
    job: Job,
    policy: Policy,
    crowd: Crowd,
    *,
    runs: int,
    cap_cents: int | None = None,
    left: int | Ints | None = None,
    step: int = 0,
    belief: Floats | None = None,
) -> Runs:
    """`simulate`, against any source of demand. `left` may have a count for each run."""
    left = job.items if left is None else left
    if runs < 1 or min(int(np.min(left)), step, cap_cents or 0) < 0:
        raise ValueError("runs must be 1 or more, and left, step and cap_cents 0 or more")
    if policy.menu != job.menu:
        raise ValueError("the policy was made for another menu than the job's")
    cost, bundle = costs(job.menu), bundles(job.menu)
    take_rates = job.market.take_rates(job.menu)
    spent = np.zeros(runs, dtype=np.int64)
    unfinished = np.full(runs, left, dtype=np.int64)
    finish_hours = np.where(unfinished, math.nan, job.edges[min(step, job.steps)])

    going = np.flatnonzero(unfinished)
    beliefs = policy.prior(runs) if belief is None else np.tile(np.ravel(belief), (runs, 1))
    for now in range(step, job.steps):
        if not going.size:
            break
        items = unfinished[going]
        offer = policy.choose(now, items, beliefs)
        if cap_cents is not None:
            offer = within_cap(job.menu, take_rates, offer, items, cap_cents - spent[going])
        supply = -(-items // bundle[offer])
        if cap_cents is not None:
            affordable = (cap_cents - spent[going]) // np.maximum(cost[offer], 1)
            supply = np.where(cost[offer] > 0, np.minimum(supply, affordable), supply)

        visits, demand = crowd.demand(now, going, offer)
        hits = np.minimum(demand, supply)
        spent[going] += hits * cost[offer]
        unfinished[going] = items = np.maximum(items - hits * bundle[offer], 0)
        sales = Sales(now, offer, hits, (supply > 0).astype(np.float64), demand >= supply)
        beliefs = policy.learn(beliefs, sales)

        done = items == 0
        # The j-th of v visits comes, on average, j / (v + 1) of the way through the interval.
        share = np.ceil(hits[done] * visits[done] / demand[done]) / (visits[done] + 1)
        finish_hours[going[done]] = job.edges[now] + share * (job.edges[now + 1] - job.edges[now])
        if done.any():
            going, beliefs = going[~done], beliefs[~done]
    return Runs(spent, unfinished, finish_hours)


class _TrueCrowd:
    def __init__(self, job: Job, truth: Truth, runs: int, seed: int) -> None:
        self._runs, self._seed = runs, seed
        self._bundle = bundles(job.menu)
        self._mean_hits = np.stack([market.expected_hits(job.menu, job.edges) for market in truth.markets])
        self._mean_run = np.stack([market.hits_per_visit(job.menu) for market in truth.markets])
        self._workers = np.array([market.workers or math.inf for market in truth.markets])
        self._visited = np.zeros(runs, dtype=np.int64)
        self._tapes: dict[int, Ints] = {}
        if truth.run_lengths is not None:
            copies = -(-_TAPE // len(truth.run_lengths))
            lengths = np.random.default_rng(seed).permutation(np.tile(truth.run_lengths, copies))
            for size in np.unique(self._bundle):
                hits = -(-lengths // size)
                self._tapes[int(size)] = np.concatenate([[0], np.cumsum(hits)])
                self._mean_run[:, self._bundle == size] = hits.mean()

    def mean_run(self, runs: Ints, offer: Ints) -> Floats:
        return np.asarray(self._mean_run[runs % len(self._mean_run), offer])

    def demand(self, step: int, runs: Ints, offer: Ints) -> tuple[Ints, Ints]:
        chance, market = uniforms(self._seed, step, self._runs)[:, runs], runs % len(self._mean_hits)
        mean_run, pool = self.mean_run(runs, offer), self._workers[market]
        mean_visits = self._mean_hits[market, step, offer] / mean_run
        if np.isfinite(pool).any():
            visits = self._visits_from(pool, runs, chance[0], mean_visits)
        else:
            visits = poisson_quantile(chance[0], mean_visits)
        if not self._tapes:
            return visits, geometric_hits(chance[1], visits, mean_run)
        hits = np.empty_like(visits)
        for size, tape in self._tapes.items():
            these = self._bundle[offer] == size
            start = (chance[1, these] * (len(tape) - 1)).astype(np.int64)
            laps, end = np.divmod(start + visits[these], len(tape) - 1)
            hits[these] = laps * tape[-1] + tape[end] - tape[start]
        return visits, hits

    def _visits_from(self, pool: Floats, runs: Ints, chance: Floats, mean_visits: Floats) -> Ints:
        """Each worker who has yet to visit does so at an equal share of the full pool's rate."""
        # It takes a while to load, and is rarely needed.
        from scipy import stats

        limited = np.isfinite(pool)
        visits = poisson_quantile(chance, mean_visits * ~limited)
        waiting = (pool - self._visited[runs])[limited]
        each = -np.expm1(-(mean_visits / pool)[limited])
        visits[limited] = stats.binom.ppf(chance[limited], waiting, each)
        self._visited[runs] += visits
        return visits


@dataclass(frozen=True)
class Estimate:
    """A measured value and its confidence interval."""

    value: float
    low: float
    high: float


def rate_interval(outcomes: Bools, level: float = 0.95) -> Estimate:
    """The share of true outcomes, with the Clopper–Pearson interval, which holds near 0 and 1 too."""
    yes, no = int(outcomes.sum()), int((~outcomes).sum())
    tail = (1 - level) / 2
    low = float(special.betaincinv(yes, no + 1, tail)) if yes else 0.0
    high = float(special.betaincinv(yes + 1, no, 1 - tail)) if no else 1.0
    return Estimate(yes / (yes + no), low, high)


def mean_interval(values: Floats | Ints, level: float = 0.95) -> Estimate:
    """The mean, with Student's interval. One value shows no spread, so its interval is that value."""
    mean, count = float(values.mean()), len(values)
    if count < 2:
        return Estimate(mean, mean, mean)
    margin = float(special.stdtrit(count - 1, (1 + level) / 2) * values.std(ddof=1)) / math.sqrt(count)
    return Estimate(mean, mean - margin, mean + margin)


def difference_interval(first: Floats | Ints, second: Floats | Ints, level: float = 0.95) -> Estimate:
    """The mean of `first` − `second`, for results of the same runs under one seed."""
    return mean_interval(np.subtract(first, second, dtype=np.float64), level)
