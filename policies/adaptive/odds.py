"""How a run will end, allowing for doubt about the market."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from policies.adaptive.belief import Learner, Parts
from policies.adaptive.counts import chance_short, expected_unsold
from policies.adaptive.policy import AdaptivePolicy
from policies.arrays import Floats, Ints
from policies.goals import Job, Outlook
from policies.offers import bundles, costs, pays
from policies.policy import Policy
from policies.sampling import geometric_demand, uniforms
from policies.simulation import Crowd, Runs, play, taking_time

# Nearly every miss is decided in the last interval, so each run that gets there plays it this many times.
_ENDINGS = 32
_NEAR_THE_TOP, _SAFE_AT_THE_TOP = 0.8, 0.9


def forecast(
    job: Job,
    policy: AdaptivePolicy,
    *,
    step: int,
    left: int,
    belief: Floats,
    cap_cents: int | None = None,
    runs: int = 200,
    seed: int = 0,
) -> Outlook:
    """The outlook from the start of `step`, over markets drawn from the belief, which go on drifting.

    The cost is what is still to be spent, and `cap_cents` is what still may be.
    """
    markets = Markets.believed(job, policy.learner, belief, runs, seed)
    return outlook_in(markets, job, policy, seed, step=step, left=left, belief=belief, cap_cents=cap_cents)


def best_odds(job: Job, policy: AdaptivePolicy, *, step: int, left: int, belief: Floats) -> float:
    """The chance of finishing if the best of `job`'s offers is held from the start of `step`.

    The job may have another deadline or menu than the policy's, but has the same forecast. Nothing is
    sampled: the mean scale over the time left is taken as Gamma, so the visits are negative binomial.
    """
    if left <= 0 or step >= job.steps:
        return float(left <= 0)
    learner, parts = policy.learner, Parts.of(belief)
    so_far = job.market.arrivals.until(job.edges[step:])
    if (arrivals := so_far[-1] - so_far[0]) <= 0:
        return 0.0
    # Drift in an interval moves only the share of the arrivals that comes after it.
    drift = learner.drift_variance * np.diff(job.edges[step:]) @ ((so_far[-1] - so_far[1:]) / arrivals) ** 2
    weight, shape = parts.weight[:, 0] / parts.weight[:, 0].sum(), 1 / (1 / parts.shape[:, 0] + drift)

    take, bundle = job.market.take_rates(job.menu), bundles(job.menu)
    offers = _fastest_of_each_bundle(job)
    aged = learner.ageing_between(job.edges[step:]) @ np.diff(so_far)
    rates = learner.take_rates(take[offers], pays(job.menu)[offers])
    mean_hits = aged[:, None] * parts.mean * rates / bundle[offers]
    run = learner.hits_per_visit(bundle[offers])
    misses = [
        weight @ [chance_short(-(-left // size), *each) for each in zip(means, runs, shape, strict=True)]
        for size, means, runs in zip(bundle[offers].tolist(), mean_hits.T, run.T, strict=True)
    ]
    return min(1.0, max(0.0, 1 - float(min(misses))))


def flat_out(job: Job) -> dict[int, Outlook]:
    """The exact outlook of holding each bundle's fastest offer, if the forecast is right.

    The keys are menu indexes, from the smallest bundle to the largest.
    """
    means, runs = job.market.expected_hits(job.menu, [0, job.hours])[0], job.market.hits_per_visit(job.menu)
    outlooks = {}
    for index in _fastest_of_each_bundle(job).tolist():
        offer, demand = job.menu[index], (float(means[index]), float(runs[index]))
        supply = -(-job.items // offer.bundle)
        unsold, short = expected_unsold(supply, *demand), min(1.0, chance_short(supply, *demand))
        unfinished = max(0.0, offer.bundle * unsold - (supply * offer.bundle - job.items) * short)
        outlooks[index] = Outlook(offer.cost_cents * (supply - unsold), unfinished, 1 - short)
    return outlooks


def _fastest_of_each_bundle(job: Job) -> Ints:
    bundle = bundles(job.menu)
    order = np.lexsort((costs(job.menu), -job.market.take_rates(job.menu)))
    return order[np.unique(bundle[order], return_index=True)[1]]


@dataclass(frozen=True, eq=False)
class Markets:
    """A market for each run: its `hypothesis` and first `scale`. The rates are [hypothesis, offer].

    `ageing` is [hypothesis, interval].
    """

    hit_rates: Floats
    hits_per_visit: Floats
    hypothesis: Ints
    scale: Floats
    drift_variance: float
    ageing: Floats

    def mean_run(self, runs: Ints, offer: Ints) -> Floats:
        return np.asarray(self.hits_per_visit[self.hypothesis[runs], offer])

    @staticmethod
    def believed(job: Job, learner: Learner, belief: Floats, runs: int, seed: int) -> "Markets":
        """A Latin hypercube sample of the belief."""
        parts, levels = Parts.of(belief), (np.arange(runs) + 0.5) / runs
        total = np.cumsum(parts.weight[:, 0])
        which = np.searchsorted(total, np.random.default_rng(seed).permutation(levels) * total[-1])
        shape, bundle = parts.shape[which, 0], bundles(job.menu)
        scale = special.gammaincinv(shape, levels) * parts.mean[which, 0] / shape
        hit_rates = learner.take_rates(job.market.take_rates(job.menu), pays(job.menu)) / bundle
        ageing = learner.ageing_between(job.edges)
        return Markets(
            hit_rates, learner.hits_per_visit(bundle), which, scale, learner.drift_variance, ageing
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
            0.0,
            np.ones((1, job.steps)),
        )


def outlook_in(
    markets: Markets,
    job: Job,
    policy: Policy,
    seed: int,
    *,
    step: int = 0,
    left: int | None = None,
    belief: Floats | None = None,
    cap_cents: int | None = None,
) -> Outlook:
    """Simulate one run in each market."""
    crowd, count = _Crowd(markets, job, seed), len(markets.scale)
    timed = _Endings(taking_time(crowd, job, markets.mean_run, count, seed), job)
    runs = play(job, policy, timed, runs=count, cap_cents=cap_cents, left=left, step=step, belief=belief)
    if crowd.last is None:
        return runs.outlook()

    going, offer, demand = crowd.last
    demand = demand + timed.carried
    cost, bundle, items = costs(job.menu)[offer], bundles(job.menu)[offer], runs.unfinished[going]
    hits = np.minimum(demand, -(-items // bundle))
    if cap_cents is not None:
        affordable = (cap_cents - runs.cost_cents[going]) // np.maximum(cost, 1)
        hits = np.where(cost > 0, np.minimum(hits, affordable), hits)
    unfinished = np.maximum(items - hits * bundle, 0)
    return Outlook(
        float(runs.cost_cents.sum() + (hits * cost).sum() / _ENDINGS) / count,
        float(unfinished.sum()) / (_ENDINGS * count),
        1 - int(np.count_nonzero(unfinished)) / (_ENDINGS * count),
    )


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
            self._scale *= self._drift.lognormal(-variance / 2, math.sqrt(variance), count)
            return geometric_demand(uniforms(self._seed, step, count)[:, runs], mean, run)

        chance = uniforms(self._seed, step, _ENDINGS * count).reshape(2, _ENDINGS, count)[:, :, runs]
        chance[0] = (chance[0] + np.arange(_ENDINGS)[:, None]) / _ENDINGS
        _, hits = geometric_demand(chance.reshape(2, -1), np.tile(mean, _ENDINGS), np.tile(run, _ENDINGS))
        self.last = runs, offer, hits.reshape(_ENDINGS, -1)
        return np.zeros_like(runs), np.zeros_like(runs)


def top_price_falls_short(
    job: Job, policy: AdaptivePolicy, *, step: int, left: int, belief: Floats, offer: int
) -> bool:
    """Whether the offer is about as high as it can go, and still leaves a real risk of being late."""
    pay = pays(job.menu)
    near_top = pay[offer] >= _NEAR_THE_TOP * pay[policy.fastest]
    return bool(near_top) and best_odds(job, policy, step=step, left=left, belief=belief) < _SAFE_AT_THE_TOP
