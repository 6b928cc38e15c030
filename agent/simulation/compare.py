"""Runs several policies on common random numbers."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from statistics import fmean
from typing import Any, get_args

import numpy as np

from agent.campaign.load import Campaign
from agent.campaign.market import market_of
from agent.campaign.sections.market import MarketSettings
from agent.campaign.sections.pricing import PolicyName
from agent.campaign.sections.work import Work
from agent.errors import BadInput
from agent.files.series import Series, hour_of_week
from agent.planning.plan import BatchPlan, Plan
from agent.planning.planner import make_plan
from agent.planning.timing import horizon_of
from agent.simulation.estimating import Estimating
from agent.simulation.labelling import Labelling
from agent.units import closest
from policies.ageing import aged
from policies.goals import Progress
from policies.market import Arrivals
from policies.quality.buying import buy
from policies.simulation import (
    Estimate,
    Runs,
    Truth,
    difference_interval,
    mean_interval,
    rate_interval,
    simulate,
)
from policies.static.simulation import finishing_hours

_HOUR = timedelta(hours=1)


@dataclass(frozen=True)
class World:
    """Where the real market differs from the forecast. What is not given is as forecast."""

    market: MarketSettings | None = None
    trace: Series | None = None

    def starts(self, now: datetime, horizon: timedelta | None) -> list[datetime]:
        """The trace's midnights that have a whole day after them, and the whole horizon if any has."""
        if self.trace is None:
            return [now]
        start, hours = self.trace.start, len(self.trace.per_hour)
        days = range(-start.hour % 24, hours - 23, 24)
        if not days:
            raise BadInput(
                "--trace: the file has no whole day, from midnight to midnight UTC. Give a longer one."
            )
        fitting = [day for day in days if horizon and day + horizon / _HOUR <= hours]
        return [start + day * _HOUR for day in fitting or days]

    def truth(self, forecast: MarketSettings, work: Work, starts: Sequence[datetime]) -> Truth:
        changed = (
            {key: getattr(self.market, key) for key in self.market.model_fields_set} if self.market else {}
        )
        if "items_per_visit" in changed:
            changed.setdefault("run_lengths", None)
        if changed.get("audience") and "items_per_hour" not in changed:
            raise BadInput(
                "--truth: give the pace as items_per_hour and at_reward. An audience has a range of them."
            )
        if "take" in changed:
            changed.setdefault("items_per_hour", None)
        if changed.get("items_per_hour"):
            changed.setdefault("at_bundle", None)
        real = forecast.model_copy(update=changed)
        if self.trace and real.items_per_hour and real.arrivals is None:
            # The pace is then that of the trace's mean hour.
            real = real.model_copy(update={"arrivals": (fmean(self.trace.filled()),)})
        markets = [market_of(real, work.seconds_per_item, start) for start in starts]
        if self.trace:
            rates = self.trace.filled()
            days = [Arrivals(rates, (start - self.trace.start) / _HOUR) for start in starts]
            markets = [
                replace(market, arrivals=aged(day, real.ageing or 0.0))
                for market, day in zip(markets, days, strict=True)
            ]
        return Truth(tuple(markets), real.run_lengths)


def policy_names(text: str) -> list[str]:
    known = get_args(PolicyName)
    names = list(dict.fromkeys(name.strip() for name in text.split(",")))
    for name in names:
        if name not in known:
            guess = closest(name, known)
            fix = f"Did you mean {guess}?" if guess else f"Choose from {', '.join(known)}."
            raise BadInput(f"--policy: there is no policy named {name!r}. {fix}")
    return names


def compare(
    campaign: Campaign,
    policies: Sequence[str],
    world: World,
    now: datetime,
    *,
    runs: int,
    seed: int,
    labelling: Labelling | Estimating | None = None,
    progress: Progress = lambda share: None,
) -> dict[str, dict[str, Any]]:
    settings, horizon = campaign.settings, horizon_of(campaign, now)
    goal = settings.goal.model_copy(update={"deadline": horizon})
    campaign = replace(campaign, settings=settings.model_copy(update={"goal": goal}))
    # Days on which the forecast is the same share a plan.
    period = max(len(settings.market_of(work).arrivals or ()) or 1 for work in settings.work)
    starts, alike = world.starts(now, horizon), defaultdict(list)
    for number, start in enumerate(starts[:runs]):
        alike[hour_of_week(start) % period].append((start, len(range(number, runs, len(starts)))))

    outcomes: dict[str, list[Runs]] = {name: [] for name in policies}
    for number, days in enumerate(alike.values()):
        for name in policies:
            progress((number + policies.index(name) / len(policies)) / len(alike))
            plan = make_plan(campaign, days[0][0], policy=name)
            truths = [
                world.truth(settings.market_of(work), work, [start for start, _ in days])
                for work in settings.work
            ]
            count, run_seed = sum(count for _, count in days), 1000 * seed + 20 * number
            if labelling:
                first = sum(len(part.cost_cents) for part in outcomes[name])
                outcomes[name] += labelling.run(plan, truths[0], range(first, first + count), seed=run_seed)
            else:
                outcomes[name].append(run_plan(plan, truths, runs=count, seed=run_seed))
    joined = {name: _joined(parts) for name, parts in outcomes.items()}
    results = summarise(joined, by_deadline=horizon is not None)
    if labelling:
        for name, result in results.items():
            result |= labelling.entries(joined[name].unfinished)
    return results


def run_plan(plan: Plan, truths: Sequence[Truth], *, runs: int, seed: int) -> Runs:
    """Each kind of work has its own market, and its share of the cap."""
    each = [
        _run_batch(plan, batch, truth, runs, seed + number)
        for number, (batch, truth) in enumerate(zip(plan.batches, truths, strict=True))
    ]
    return Runs(
        np.sum([part.cost_cents for part in each], axis=0),
        np.sum([part.unfinished for part in each], axis=0),
        np.max([part.finish_hours for part in each], axis=0),
    )


def _run_batch(plan: Plan, batch: BatchPlan, truth: Truth, runs: int, seed: int) -> Runs:
    if batch.share_bought < 1:
        # With no labels to draw on, quality control is taken to need what the plan expects.
        told = np.linspace(0, batch.answers, math.ceil(batch.answers * batch.share_bought) + 1)
        counts, cap = np.ceil(told).astype(np.int64), plan.cap_for(batch)
        return buy(batch.job, batch.policy, counts, truth, runs=runs, seed=seed, cap_cents=cap)
    if batch.job:
        return simulate(batch.job, batch.policy, truth, runs=runs, seed=seed, cap_cents=plan.cap_for(batch))
    assert batch.static
    tiers = [(tier.offer, tier.hits) for tier in batch.static.tiers]
    hours = finishing_hours(tiers, truth, runs=runs, seed=seed)
    never = np.isinf(hours)
    return Runs(
        np.where(never, 0, batch.static.cost_cents), never * batch.answers, np.where(never, math.nan, hours)
    )


def _joined(parts: Sequence[Runs]) -> Runs:
    return Runs(
        np.concatenate([part.cost_cents for part in parts]),
        np.concatenate([part.unfinished for part in parts]),
        np.concatenate([part.finish_hours for part in parts]),
    )


def summarise(outcomes: dict[str, Runs], *, by_deadline: bool) -> dict[str, dict[str, Any]]:
    """Each figure with its 95% interval. Costs are also compared, run by run, with the first policy's."""
    first = next(iter(outcomes.values()))
    return {
        name: {"runs": len(runs.cost_cents)}
        | _entries("on_time_rate", rate_interval(runs.on_time) if by_deadline else None)
        | _entries("mean_cost_cents", mean_interval(runs.cost_cents))
        | _entries("mean_unfinished", mean_interval(runs.unfinished))
        | _entries(
            "mean_hours", mean_interval(runs.finish_hours[runs.on_time]) if runs.on_time.any() else None
        )
        | _entries("extra_cost_cents", difference_interval(runs.cost_cents, first.cost_cents))
        for name, runs in outcomes.items()
    }


def _entries(name: str, estimate: Estimate | None) -> dict[str, Any]:
    return {name: estimate and estimate.value, f"{name}_interval": estimate and [estimate.low, estimate.high]}
