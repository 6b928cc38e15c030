"""The spread of a plan's cost and finishing time."""

import numpy as np

from agent.planning.forecast import runs_from_start
from agent.planning.plan import BatchPlan, Plan, Ranges
from policies.arrays import Floats

LEVELS = (0.05, 0.5, 0.95)
_RUNS = 500


def ranges_of(plan: Plan) -> Ranges:
    if static := plan.batches[0].static:
        return Ranges(
            [plan.expected_cost_cents] * len(LEVELS), [static.hours_quantile(level) for level in LEVELS]
        )
    costs, hours = zip(
        *(_runs(plan, batch, number) for number, batch in enumerate(plan.batches)), strict=True
    )
    finish = np.quantile(np.max(hours, axis=0), LEVELS, method="inverted_cdf")
    return Ranges(
        np.quantile(np.sum(costs, axis=0), LEVELS).tolist(),
        [float(each) if np.isfinite(each) else None for each in finish],
    )


def _runs(plan: Plan, batch: BatchPlan, number: int) -> tuple[Floats, Floats]:
    """Each run's cost, and the hour at which its last work is handed in, which is infinite if it never is."""
    assert batch.job
    cap_cents = int(plan.cap_for(batch) / batch.share_bought)
    runs = runs_from_start(batch.job, batch.policy, cap_cents=cap_cents, runs=_RUNS)
    work_hours = batch.job.seconds_per_item * batch.first_offer.bundle / 3600
    hours = np.nan_to_num(runs.finish_hours, nan=np.inf) + work_hours
    # The runs are in order of their markets, which each kind of work draws for itself.
    order = np.random.default_rng(number).permutation(_RUNS)
    return runs.cost_cents[order].astype(np.float64) * batch.share_bought, hours[order]
