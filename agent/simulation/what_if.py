"""What would this have cost? Runs policies against the demand that a past batch really met."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from agent.campaign.load import Batch, Campaign
from agent.campaign.market import market_of
from agent.campaign.sections.work import Work
from agent.campaign.settings import Settings
from agent.errors import BadInput
from agent.history.campaigns import batches_of
from agent.history.sources import PastBatch, Source, Submission, hours_at, time_at
from agent.marketplaces.registry import rules_of
from agent.planning.planner import make_plan
from agent.planning.timing import horizon_of
from agent.simulation.compare import run_plan, summarise
from agent.units import format_duration, format_money, pluralise
from policies.fitting.demand import markets_met
from policies.fitting.market import fit_market
from policies.fitting.records import WEEK, Record, Takes
from policies.goals import Progress
from policies.simulation import Truth
from storage.queries.campaign import CampaignQueries

_HOUR = timedelta(hours=1)
_MARKETS = 200
_RUN_LENGTHS = 1000
_FAR = 2.0


@dataclass(frozen=True)
class Past:
    """A campaign to plan, and what really happened to each kind of work in it. Offers include fees."""

    name: str
    campaign: Campaign
    start: datetime
    batches: Sequence[PastBatch]
    unfinished: int = 0
    notes: Sequence[str] = ()


def past_campaign(queries: CampaignQueries) -> Past:
    """From its start, with the settings that it ended under."""
    stored, plan = queries.campaign, queries.plan()
    settings = Settings.model_validate(plan.settings)
    if plan.deadline_at and plan.pricing_ends_at:
        times = {"deadline": plan.deadline_at, "margin": plan.deadline_at - plan.pricing_ends_at}
        settings = settings.model_copy(update={"goal": settings.goal.model_copy(update=times)})
    kinds = tuple(
        Batch(work, batch.items) for work, batch in zip(settings.work, queries.batches, strict=True)
    )
    batches = batches_of(queries)
    return Past(
        stored.name,
        Campaign(Path(stored.name), settings, kinds),
        stored.started_at,
        batches,
        sum(batch.answers_wanted - batch.answers_done for batch in queries.batches),
        ["This campaign was a rehearsal in a sandbox, so its demand is not a real market's."]
        * batches[0].rehearsal,
    )


def past_file(source: Source, campaign: Campaign, now: datetime) -> Past:
    """The file gives the amount of work, and the campaign everything else."""
    if not source.batches or source.kind == "database":
        raise BadInput(
            f"{source.path}: this is not one batch's results. Give batch results, or a campaign's name with "
            "--db."
        )
    if len(campaign.batches) > 1:
        raise campaign.validation_error(
            "work", "one results file is one kind of work. Give a campaign with one."
        )
    batch = _as_one(source, campaign)
    start = time_at(min(spell.start for spell in batch.record.spells))
    settings, kind = campaign.settings, campaign.batches[0]
    # A deadline still to come is for the next batch, and stands for as long a time.
    deadline = settings.goal.deadline
    horizon = horizon_of(campaign, now if isinstance(deadline, datetime) and deadline > now else start)
    count = math.ceil(sum(work.items for work in batch.submissions) / kind.work.answers_per_item)
    budget = settings.goal.budget and settings.goal.budget * count // kind.count
    cap = settings.limits.max_spend * max(count, kind.count) // kind.count
    settings = settings.model_copy(
        update={
            "goal": settings.goal.model_copy(update={"deadline": horizon, "budget": budget}),
            "limits": settings.limits.model_copy(update={"max_spend": cap}),
        }
    )
    notes = []
    if count != kind.count:
        notes.append(
            "The policies buy as much work as the file has, not the campaign's "
            f"{pluralise(kind.count, 'item')}, and may spend up to {format_money(settings.cap_cents)} on it."
        )
    if rejected := source.details.get("rejected"):
        notes.append(
            f"Rejected work ({rejected:,} of the assignments) is left out of both the bill and the demand."
        )
    notes.append(
        "The real cost is the file's rewards with the campaign's fees. Bonuses paid apart do not show."
    )
    same_work = Campaign(campaign.path, settings, (replace(kind, count=count),))
    return Past(source.path, same_work, start, [batch], notes=notes)


def _as_one(source: Source, campaign: Campaign) -> PastBatch:
    rules = rules_of(campaign.settings)

    def with_fees(work: Submission) -> Submission:
        if work.offer is None:
            raise BadInput(f"{source.path}: it does not show the reward. Give it with --reward.")
        fees = rules.fees(work.offer.reward_cents, work.offer.bonus_cents, work.slots)
        return replace(work, offer=replace(work.offer, fee_cents=fees.reward_cents + fees.bonus_cents))

    parts = source.batches
    submissions = [with_fees(work) for part in parts for work in part.submissions]
    kept = np.array([not work.rejected for work in submissions])
    spells = tuple(spell for part in parts for spell in part.record.counted_spells)
    if not spells or not kept.any():
        raise BadInput(f"{source.path}: it shows no accepted work taken over time. Give a longer batch.")
    # Each part keeps its own end, as one cut-off cannot stand for them all.
    takes = Takes.joined([part.record.takes for part in parts])
    late = np.concatenate([part.record.takes.at > part.record.counted_until for part in parts])
    record = Record(takes.where(kept & ~late), spells)
    return PastBatch(source.path, record, [work for work in submissions if not work.rejected])


def what_if(
    past: Past, policies: Sequence[str], *, runs: int, seed: int, progress: Progress = lambda share: None
) -> dict[str, Any]:
    """Each policy plans from the campaign's own forecast, with no hindsight."""
    settings, horizon = past.campaign.settings, horizon_of(past.campaign, past.start)
    truths, notes = [], []
    for work, batch in zip(settings.work, past.batches, strict=True):
        truth, said = _truth(past, work, batch, horizon, seed)
        truths.append(truth)
        notes += [f"{work.name}: {note}" if len(settings.work) > 1 else note for note in said]
    outcomes = {}
    for number, name in enumerate(policies):
        progress(number / len(policies))
        plan = make_plan(past.campaign, past.start, policy=name)
        outcomes[name] = run_plan(plan, truths, runs=runs, seed=1000 * seed)

    done = [work for batch in past.batches for work in batch.submissions]
    took = max(work.submitted for work in done) - past.start
    cost = sum(work.offer.cost_cents for work in done if work.offer and not work.rejected)
    results = summarise(outcomes, by_deadline=horizon is not None)
    answers = sum(batch.count * batch.work.answers_per_item for batch in past.campaign.batches)
    answers_done = sum(work.items for work in done)
    for name, result in results.items():
        result["saving"] = 1 - result["mean_cost_cents"] / cost if cost and not past.unfinished else None
        bought = answers - result["mean_unfinished"]
        if (
            cost
            and bought
            and not 1 / _FAR < result["mean_cost_cents"] / bought / (cost / answers_done) < _FAR
        ):
            notes.append(
                f"{name} pays far from what was really paid for an answer, so its figures rest on the take "
                "curve more than on the record."
            )
    return {
        "source": past.name,
        "started_at": past.start.isoformat(timespec="seconds"),
        "deadline_hours": horizon / _HOUR if horizon else None,
        "answers": answers,
        "actual": {
            "answers": answers_done,
            "cost_cents": cost,
            "hours": took / _HOUR,
            "unfinished": past.unfinished,
            "on_time": took <= horizon and not past.unfinished if horizon else None,
        },
        "policies": results,
        "notes": [*notes, *past.notes, "Simulated hours run until the last item is taken, not submitted."],
    }


def _truth(
    past: Past, work: Work, batch: PastBatch, horizon: timedelta | None, seed: int
) -> tuple[Truth, list[str]]:
    record = batch.record
    if not record.shows_demand or not len(record.counted):
        raise BadInput(f"{batch.name}: no work has been taken, so there is no demand to replay.")
    market = market_of(past.campaign.settings.market_of(work), work.seconds_per_item, past.start)
    fit = fit_market([record])
    if fit.take and fit.take.slope_is_firm:
        market = replace(market, take=fit.take.curve)
        curve = f"the curve that this record's own prices show (s = {fit.take.curve.s:.3g})"
    else:
        curve = "the campaign's own, as the record has too few prices to show one"
    notes = [
        "The price response is modelled, not observed. Demand at the pay that was offered comes from the "
        f"record; at any other pay it follows {curve}."
    ]
    start = hours_at(past.start)
    seen = timedelta(hours=max(spell.end for spell in record.counted_spells) - start)
    if horizon is None or seen < horizon:
        notes.append(
            f"The record shows demand for {format_duration(seen)}. After that it is extrapolated, "
            "at the level of the "
            "record's later half and with the forecast's pattern. Real batches tend to slow as they age."
        )
    # Arrivals repeat at their end, so with no deadline they must reach well past the record.
    hours = horizon / _HOUR if horizon else WEEK * (4 + math.ceil(seen / _HOUR / WEEK))
    if fit.runs:
        market = replace(market, items_per_visit=fit.runs.mean.value)
    try:
        markets = markets_met(record, market, start=start, hours=hours, draws=_MARKETS, seed=seed)
    except ValueError as error:
        key = past.campaign.settings.key_of(work, "market.take")
        raise past.campaign.validation_error(
            key, f"{error} in {batch.name}. Give a rate for it, or a curve."
        ) from None
    return Truth(markets, fit.runs.sample(_RUN_LENGTHS) if fit.runs else None), notes
