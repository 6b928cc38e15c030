"""The best that any policy can do when it knows the true market, bursts included.

The paper's recurrence is solved over every (interval, items left, offer) with a lump sum P for being late.
Each solve gives a policy's exact cost and risk, and proves that no policy with risk ε costs less than
cost + P × (risk − ε). The greatest of these bounds is met by a coin toss between two of the policies.

It shares no code with the adaptive policy.
"""

import math

import numpy as np

from policies.arrays import Floats
from policies.goals import Job
from policies.offers import bundles, costs


def demand_pmf(job: Job, run_lengths: tuple[int, ...] | None = None) -> Floats:
    """P(X = k) for k below the job's items, [interval, offer, k], by inverting the generating function."""
    size = 8 * job.items
    # Inside the unit circle, the counts that wrap around the transform are damped to nothing.
    radius = 1e-13 ** (1 / size)
    z = radius * np.exp(-2j * np.pi * np.arange(size // 2 + 1) / size)
    if run_lengths is None:
        mean_run = job.market.hits_per_visit(job.menu)[:, None]
        per_hit = (z / (mean_run - (mean_run - 1) * z) - 1) / mean_run
    else:
        runs = {bundle: -(-np.array(run_lengths) // bundle) for bundle in set(bundles(job.menu))}
        each = {
            bundle: ((z[:, None] ** hits).mean(axis=1) - 1) / hits.mean() for bundle, hits in runs.items()
        }
        per_hit = np.array([each[offer.bundle] for offer in job.menu])
    distinct, which = np.unique(job.expected_hits.round(12), axis=0, return_inverse=True)
    damped = [np.fft.irfft(np.exp(means[:, None] * per_hit), size)[:, : job.items] for means in distinct]
    return np.maximum(np.array(damped) / radius ** np.arange(job.items), 0.0)[which.ravel()]


def solve(job: Job, pmf: Floats, late_cents: float) -> tuple[float, float]:
    """The expected cost and the risk of the policy that minimises cost + `late_cents` × risk."""
    left, bundle = np.arange(job.items + 1), bundles(job.menu)
    supply = -(-left // bundle[:, None])
    landing = {size: np.maximum(left - size * left[:-1, None], 0) for size in set(bundle)}
    total, risk = late_cents * (left > 0), 1.0 * (left > 0)
    for chances in pmf[::-1]:
        sold = np.pad(np.cumsum(1 - np.cumsum(chances, axis=1), axis=1), ((0, 0), (1, 0)))
        q = costs(job.menu)[:, None] * np.take_along_axis(sold, supply, axis=1)
        for size, after in landing.items():
            q[bundle == size] += chances[bundle == size] @ total[after]
        best = q.argmin(axis=0)
        after = np.maximum(left[:, None] - bundle[best, None] * left[:-1], 0)
        total, risk = q[best, left], (chances[best] * risk[after]).sum(axis=1)
    return float(total[-1] - late_cents * risk[-1]), float(risk[-1])


def oracle_cents(job: Job, confidence: float, run_lengths: tuple[int, ...] | None = None) -> float:
    """The least expected cost of finishing with this confidence, or nan if no policy can."""
    pmf, allowed = demand_pmf(job, run_lengths), 1 - confidence
    low, high = 1.0, 1e4 * job.items * max(offer.cost_cents for offer in job.menu) / allowed
    if solve(job, pmf, high)[1] > allowed:
        return math.nan
    bound = 0.0
    while high > 1.02 * low:
        late_cents = math.sqrt(low * high)
        cost, risk = solve(job, pmf, late_cents)
        bound = max(bound, cost + late_cents * (risk - allowed))
        low, high = (late_cents, high) if risk > allowed else (low, late_cents)
    return bound
