"""Simulated runs over a sample of markets, one run in each. The markets drift as the runs go on."""

from dataclasses import dataclass

import numpy as np

from policies.arrays import Floats, Ints
from policies.goals import Job, Outlook
from policies.offers import bundles, costs
from policies.policy import Policy
from policies.sampling import geometric_demand, uniforms
from policies.simulation import Crowd, Runs, play, taking_time

# Nearly every miss is decided in the last interval, so each run that gets there plays it this many times.
_ENDINGS = 32


@dataclass(frozen=True, eq=False)
class Markets:
    """A market for each run: its `hypothesis` and first `scale`. The rates are [hypothesis, offer].

    `ageing` is [hypothesis, interval], and `drift_variance` is for each run.
    """

    hit_rates: Floats
    hits_per_visit: Floats
    hypothesis: Ints
    scale: Floats
    drift_variance: Floats
    ageing: Floats

    def mean_run(self, runs: Ints, offer: Ints) -> Floats:
        return np.asarray(self.hits_per_visit[self.hypothesis[runs], offer])

    def followed_by(self, others: "Markets") -> "Markets":
        return Markets(
            np.vstack([self.hit_rates, others.hit_rates]),
            np.vstack([self.hits_per_visit, others.hits_per_visit]),
            np.append(self.hypothesis, others.hypothesis + len(self.hit_rates)),
            np.append(self.scale, others.scale),
            np.append(self.drift_variance, others.drift_variance),
            np.vstack([self.ageing, others.ageing]),
        )

    @staticmethod
    def as_forecast(job: Job, runs: int) -> "Markets":
        hit_rates = job.market.take_rates(job.menu) / bundles(job.menu)
        which = np.zeros(runs, dtype=np.int64)
        return Markets(
            hit_rates[None],
            job.market.hits_per_visit(job.menu)[None],
            which,
            np.ones(runs),
            np.zeros(runs),
            np.ones((1, job.steps)),
        )


@dataclass(frozen=True, eq=False)
class Outcomes:
    """Each run's cost, items left and chance of being on time, averaged over its endings."""

    cost_cents: Floats
    unfinished: Floats
    on_time: Floats

    def outlook(self, runs: slice = slice(None)) -> Outlook:
        return Outlook(
            *(float(each[runs].mean()) for each in (self.cost_cents, self.unfinished, self.on_time))
        )


def outcomes_in(
    markets: Markets,
    job: Job,
    policy: Policy,
    seed: int,
    *,
    step: int = 0,
    left: int | None = None,
    belief: Floats | None = None,
    cap_cents: int | None = None,
) -> Outcomes:
    """Simulate one run in each market."""
    crowd, count = _Crowd(markets, job, seed), len(markets.scale)
    timed = _Endings(taking_time(crowd, job, markets.mean_run, count, seed), job)
    runs = play(job, policy, timed, runs=count, cap_cents=cap_cents, left=left, step=step, belief=belief)
    outcomes = Outcomes(*(each.astype(float) for each in (runs.cost_cents, runs.unfinished, runs.on_time)))
    if crowd.last is None:
        return outcomes

    going, offer, demand = crowd.last
    demand = demand + timed.carried
    cost, bundle, items = costs(job.menu)[offer], bundles(job.menu)[offer], runs.unfinished[going]
    hits = np.minimum(demand, -(-items // bundle))
    if cap_cents is not None:
        affordable = (cap_cents - runs.cost_cents[going]) // np.maximum(cost, 1)
        hits = np.where(cost > 0, np.minimum(hits, affordable), hits)
    unfinished = np.maximum(items - hits * bundle, 0)
    outcomes.cost_cents[going] += (hits * cost).mean(axis=0)
    outcomes.unfinished[going] = unfinished.mean(axis=0)
    outcomes.on_time[going] = (unfinished == 0).mean(axis=0)
    return outcomes


def runs_in(
    markets: Markets,
    job: Job,
    policy: Policy,
    seed: int,
    *,
    cap_cents: int | None = None,
    left: Ints | None = None,
) -> Runs:
    """How each run ends, from the start. `left` gives each its own size, in place of the job's."""
    count = len(markets.scale)
    crowd = taking_time(_Crowd(markets, job, seed, endings=False), job, markets.mean_run, count, seed)
    return play(job, policy, crowd, runs=count, cap_cents=cap_cents, left=left)


class _Endings:
    """Holds back the HITs that runs in progress bring to the last interval, to be added to each ending."""

    def __init__(self, crowd: Crowd, job: Job) -> None:
        self._crowd, self._last = crowd, job.steps - 1
        self.carried: Ints | int = 0

    def demand(self, step: int, runs: Ints, offer: Ints) -> tuple[Ints, Ints]:
        visits, hits = self._crowd.demand(step, runs, offer)
        if step < self._last:
            return visits, hits
        self.carried = hits
        return np.zeros_like(runs), np.zeros_like(runs)


class _Crowd:
    """Demand from drifting markets. With `endings`, it sells nothing in the last interval, but draws those.

    `last` then holds the runs that got there, their offers, and their demand, [ending, run].
    """

    def __init__(self, markets: Markets, job: Job, seed: int, *, endings: bool = True) -> None:
        self._endings = endings
        self._markets, self._seed, self._scale = markets, seed, markets.scale.copy()
        self._arrivals, self._hours = np.diff(job.market.arrivals.until(job.edges)), np.diff(job.edges)
        self._drift = np.random.default_rng([seed, 0, 1])
        self.last: tuple[Ints, Ints, Ints] | None = None

    def demand(self, step: int, runs: Ints, offer: Ints) -> tuple[Ints, Ints]:
        markets, count = self._markets, len(self._scale)
        which = markets.hypothesis[runs]
        mean = (
            self._arrivals[step]
            * markets.ageing[which, step]
            * self._scale[runs]
            * markets.hit_rates[which, offer]
        )
        run = markets.hits_per_visit[which, offer]
        if step < len(self._arrivals) - 1 or not self._endings:
            variance = markets.drift_variance * self._hours[step]
            self._scale *= self._drift.lognormal(-variance / 2, np.sqrt(variance), count)
            return geometric_demand(uniforms(self._seed, step, count)[:, runs], mean, run)

        chance = uniforms(self._seed, step, _ENDINGS * count).reshape(2, _ENDINGS, count)[:, :, runs]
        chance[0] = (chance[0] + np.arange(_ENDINGS)[:, None]) / _ENDINGS
        _, hits = geometric_demand(chance.reshape(2, -1), np.tile(mean, _ENDINGS), np.tile(run, _ENDINGS))
        self.last = runs, offer, hits.reshape(_ENDINGS, -1)
        return np.zeros_like(runs), np.zeros_like(runs)
