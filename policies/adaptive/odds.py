"""The markets that a belief still allows, and the best odds that they leave."""

import numpy as np
from scipy import special

from policies.adaptive.belief import Learner, Parts
from policies.arrays import Floats
from policies.counts import chance_short
from policies.evaluation import fastest_of_each_bundle
from policies.goals import Job
from policies.offers import bundles, pays
from policies.sampled_markets import Markets

_GOLDEN_RATIO = (1 + 5**0.5) / 2


def believed_markets(job: Job, learner: Learner, belief: Floats, runs: int, seed: int) -> Markets:
    """A sample of the belief, in rising order of pace.

    Steps of the golden ratio deal every hypothesis out evenly over the paces, so a small sample will do.
    """
    parts, levels = Parts.of(belief), (np.arange(runs) + 0.5) / runs
    shares = (np.random.default_rng(seed).random() + _GOLDEN_RATIO * np.arange(runs)) % 1
    total = np.cumsum(parts.weight[:, 0])
    which = np.searchsorted(total, shares * total[-1])
    shape, bundle = parts.shape[which, 0], bundles(job.menu)
    scale = special.gammaincinv(shape, levels) * parts.mean[which, 0] / shape
    hit_rates = learner.take_rates(job.market.take_rates(job.menu), pays(job.menu)) / bundle
    ageing = learner.ageing_between(job.edges)
    drift = np.full(runs, learner.drift_variance)
    return Markets(hit_rates, learner.hits_per_visit(bundle), which, scale, drift, ageing)


def best_odds(job: Job, learner: Learner, *, step: int, left: int, belief: Floats) -> float:
    """The chance of finishing if the best of `job`'s offers is held from the start of `step`.

    The job may have another deadline or menu than the learner's, but has the same forecast. Nothing is
    sampled: the mean scale over the time left is taken as Gamma, so the visits are negative binomial.
    """
    if left <= 0 or step >= job.steps:
        return float(left <= 0)
    parts = Parts.of(belief)
    so_far = job.market.arrivals.until(job.edges[step:])
    if (arrivals := so_far[-1] - so_far[0]) <= 0:
        return 0.0
    # Drift in an interval moves only the share of the arrivals that comes after it.
    drift = learner.drift_variance * np.diff(job.edges[step:]) @ ((so_far[-1] - so_far[1:]) / arrivals) ** 2
    weight, shape = parts.weight[:, 0] / parts.weight[:, 0].sum(), 1 / (1 / parts.shape[:, 0] + drift)

    take, bundle = job.market.take_rates(job.menu), bundles(job.menu)
    offers = fastest_of_each_bundle(job)
    aged = learner.ageing_between(job.edges[step:]) @ np.diff(so_far)
    rates = learner.take_rates(take[offers], pays(job.menu)[offers])
    mean_hits = aged[:, None] * parts.mean * rates / bundle[offers]
    run = learner.hits_per_visit(bundle[offers])
    misses = [
        weight @ [chance_short(-(-left // size), *each) for each in zip(means, runs, shape, strict=True)]
        for size, means, runs in zip(bundle[offers].tolist(), mean_hits.T, run.T, strict=True)
    ]
    return min(1.0, max(0.0, 1 - float(min(misses))))
