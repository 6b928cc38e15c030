"""The spread of a plan's cost and finishing time, over the market and the number of answers."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from agent.planning.forecast import runs_for, runs_from_start, spread_over
from agent.planning.plan import LEVELS, BatchPlan, Plan, Ranges
from policies.goals import Outlook
from policies.simulation import Runs

_RUNS_A_TOTAL_AS_FORECAST = 8


def with_ranges(plan: Plan) -> Plan:
    first = plan.batches[0]
    if first.static:
        return replace(plan, ranges=_static_ranges(plan, first))
    if first.scenarios:
        return _over_scenarios(plan, first)
    runs = [
        runs_from_start(batch.job, batch.policy, cap_cents=plan.cap_for(batch), runs=runs_for(batch.job))
        for batch in plan.batches
        if batch.job
    ]
    return replace(plan, ranges=_ranges(plan, runs))


def _static_ranges(plan: Plan, batch: BatchPlan) -> Ranges:
    assert batch.static
    shares = [total / batch.answers for total in batch.answers_range]
    return Ranges(
        [min(batch.static.cost_cents * share, plan.cap_cents) for share in shares],
        [batch.static.hours_quantile(level) * share for level, share in zip(LEVELS, shares, strict=True)],
    )


def _over_scenarios(plan: Plan, batch: BatchPlan) -> Plan:
    """The solver priced for one count. Fewer answers also need a lower price, so the cost is simulated."""
    assert batch.job and batch.outlook and batch.as_forecast
    # Each total gets as many runs as any other.
    count = len(batch.scenarios) * -(-runs_for(batch.job) // len(batch.scenarios))
    totals = spread_over([each.answers for each in batch.scenarios], count)
    play = partial(runs_from_start, batch.job, batch.policy)
    gaps = batch.gaps_cents(batch.first_offer)
    runs = play(cap_cents=max(0, round(plan.cap_cents - gaps)), runs=count, totals=totals)
    runs = replace(runs, cost_cents=np.minimum(runs.cost_cents + round(gaps), plan.cap_cents))
    out_of_money = runs.cost_cents + max(offer.cost_cents for offer in batch.job.menu) > plan.cap_cents
    # The solver's odds already allow for a slow market, with no more answers than it priced for.
    lost = ~runs.on_time & (out_of_money | (totals > batch.answers))
    # With fewer they are better, by as much as this many runs can show.
    missed = min(1 - batch.outlook.on_time_probability, float((~runs.on_time & ~lost).mean()) + 1 / count)
    unfinished = min(batch.outlook.expected_unfinished, float((runs.unfinished * ~lost).mean()))
    # A saving must not come of work that the cap left undone.
    fewer = totals[: _RUNS_A_TOTAL_AS_FORECAST * len(batch.scenarios)]
    uncapped = play(cap_cents=None, runs=len(fewer), totals=fewer, doubting=False).cost_cents + round(gaps)
    costed = replace(
        batch,
        outlook=Outlook(
            float(runs.cost_cents.mean()), unfinished + float((runs.unfinished * lost).mean()), 1 - missed
        ),
        as_forecast=replace(batch.as_forecast, expected_cost_cents=float(uncapped.mean())),
    )
    return replace(plan, batches=(costed,), lost_to_cap=float(lost.mean()), ranges=_ranges(plan, [runs]))


def _ranges(plan: Plan, runs: Sequence[Runs]) -> Ranges:
    count = len(runs[0].cost_cents)
    costs, hours = np.zeros((2, count))
    for number, (batch, own) in enumerate(zip(plan.batches, runs, strict=True)):
        assert batch.job
        # The runs are in order of their markets, which each kind of work draws for itself.
        order = np.random.default_rng(number).permutation(count)
        work_hours = batch.job.seconds_per_item * batch.first_offer.bundle / 3600
        costs += own.cost_cents[order]
        hours = np.maximum(hours, np.nan_to_num(own.finish_hours, nan=np.inf)[order] + work_hours)
    finish = np.quantile(hours, LEVELS, method="inverted_cdf")
    return Ranges(
        np.quantile(costs, LEVELS).tolist(), [float(each) if np.isfinite(each) else None for each in finish]
    )
