"""Plans a campaign, and holds the plan against its spending cap."""

import math
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from functools import partial

from agent.campaign.load import Batch, Campaign
from agent.errors import BadInput
from agent.planning.choices import with_choices
from agent.planning.deadline import plan_by_deadline
from agent.planning.forecast import runs_for
from agent.planning.plan import BatchPlan, Plan
from agent.planning.ranges import with_ranges
from agent.planning.refusals import Refusal, with_every_change
from agent.planning.request import CHECK_RUNS, CampaignProgress, Request
from agent.planning.static import plan_static
from agent.planning.traffic import tunnel_note
from agent.quality.answer_budget import margin_costs
from agent.units import format_amount, percent
from policies.goals import (
    Progress,
    TooLarge,
    part_of,
)
from storage.database import Database

# The share of the planning time that a campaign's own plan takes, beside its choices.
_OWN_SHARE = 0.25


def make_plan(
    campaign: Campaign,
    start: datetime,
    *,
    policy: str | None = None,
    history: Database | None = None,
    progress: Progress | None = None,
    so_far: CampaignProgress | None = None,
    list_changes: bool = True,
    choices: bool = False,
    every_remedy: bool = False,
) -> Plan:
    """`policy` overrides the campaign's. `history` holds earlier campaigns to learn from.

    With `choices`, a plan for a deadline also has each priority, and an edit that would raise its odds.
    `every_remedy` goes on to try the other edits.
    """
    choices = choices and campaign.settings.goal.deadline is not None
    own_share = _OWN_SHARE if choices else 1.0

    def plan(campaign: Campaign, *, brief: bool = False) -> Plan:
        told = None if brief else part_of(progress, 0, own_share)
        try:
            return _plan(Request(campaign, start, policy, history, told, so_far), brief=brief)
        except TooLarge as error:
            raise BadInput(f"{campaign.path}: this is too large to plan: {error}") from None

    try:
        own = plan(campaign)
    except Refusal as refusal:
        if not (list_changes and refusal.changes):
            raise
        raise with_every_change(campaign, refusal, plan) from None
    if choices:
        rest = part_of(progress, own_share, 1)
        return with_choices(campaign, own, partial(plan, brief=True), rest, every_remedy=every_remedy)
    return own


def _plan(request: Request, *, brief: bool) -> Plan:
    """A `brief` plan is wanted only for its cost and its odds, which allow for the cap."""
    if request.horizon is None:
        batches = [plan_static(request, request.campaign.batches[0])]
        request.policy = "budget" if request.settings.goal.budget is not None else "hour_value"
    else:
        batches = plan_by_deadline(request, request.horizon)
    if not brief:
        _check_cap(request, batches)
    plan = Plan(
        request.settings.name,
        request.policy,
        request.start,
        request.horizon,
        request.margin,
        request.interval,
        request.settings.marketplace.currency,
        request.cap,
        tuple(batches),
        request.committed,
        priority=request.settings.goal.priority,
        bill_cents=request.bill_cents,
    )
    if request.horizon and not request.scenarios:
        plan = _under_cap(request, plan)
    if brief:
        # Where the number of answers is in doubt, the cost itself comes of the simulated ranges.
        return with_ranges(plan) if request.scenarios else plan
    plan = with_ranges(plan)
    if request.settings.estimate and not request.so_far:
        margins = margin_costs(request.settings, batches[0].items, plan.summary()["expected_cost_cents"])
        plan = replace(plan, margins=tuple(margins))
    return _with_notes(request, plan)


def _with_notes(request: Request, plan: Plan) -> Plan:
    cost = plan.expected_cost_cents
    if request.scenarios and plan.lost_to_cap:
        fewer = "widen estimate.margin" if request.settings.estimate else "lower quality.max_answers"
        advice = f"Allow more time, or {fewer}."
        if request.cap < 2.5 * cost:
            advice = f'Raise limits.max_spend to about "{_roomy_cap(request, cost)}", or {fewer}.'
        request.note_background(
            f"In {plan.lost_to_cap:.1%} of simulated runs the money or the time ran out, which the odds "
            f"allow for. Those needed the most answers, or met a slow market. {advice}"
        )
    else:
        _note_doubt(request, plan)
    offers = [batch.first_offer for batch in plan.batches]
    answers = [batch.answers * batch.share_bought for batch in plan.batches]
    if note := tunnel_note(request.campaign, offers, answers, request.horizon):
        request.notes.append(note)
    notes, background = (tuple(dict.fromkeys(each)) for each in (request.notes, request.background))
    return replace(plan, notes=notes, background_notes=background)


def _least_cost_cents(request: Request, batch: Batch, plan: BatchPlan) -> float:
    """What the cap must cover. A guess, or the cost of insuring against doubt, is no cause to refuse."""
    if plan.job and request.is_guess(batch):
        return (
            min(-(-plan.answers // offer.bundle) * offer.cost_cents for offer in plan.job.menu)
            * plan.share_bought
        )
    if plan.policy.doubts_curve:
        return min(plan.expected_cost_cents, plan.lower_bound_cents or 0.0)
    return plan.expected_cost_cents


def _roomy_cap(request: Request, cost_cents: float) -> str:
    """Quality control may need far more answers than it expects to."""
    room = 3.0 if request.settings.judging else 1.5
    return format_amount(math.ceil((request.committed + room * cost_cents) / 100) * 100)


def _check_cap(request: Request, batches: Sequence[BatchPlan]) -> None:
    least = (
        _least_cost_cents(request, *each) for each in zip(request.campaign.batches, batches, strict=True)
    )
    if sum(least) <= request.cap + 1e-6:
        return
    money, cost = request.settings.money, sum(batch.expected_cost_cents for batch in batches)
    first, menu = batches[0].first_offer, batches[0].policy.menu
    fix = "allow more time" if request.horizon else "lower goal.hour_value"
    if all(first.cost_cents * offer.bundle <= offer.cost_cents * first.bundle for offer in menu):
        fix = f"allow an offer below the cheapest now, which is {money(first.pay_cents)} a task"
    enough = _roomy_cap(request, cost)
    raise Refusal(
        request.campaign,
        "limits.max_spend",
        f"the plan expects to cost {money(cost + request.committed)}, fees included, and the cap is "
        f'{money(request.settings.cap_cents)}. Raise it to about "{enough}", or {fix}.',
        {"limits.max_spend": enough},
    )


def _note_doubt(request: Request, plan: Plan) -> None:
    confidence = request.settings.goal.confidence
    odds = math.prod(batch.outlook.on_time_probability for batch in plan.batches if batch.outlook)
    # The odds with doubt are simulated, so a small shortfall is only noise.
    if confidence and odds < confidence - 0.0015:
        request.note_background(
            f"The odds are below goal.confidence, which is {percent(confidence)}. People may come more "
            "slowly than forecast, and more pay may bring few more of them. A later deadline raises "
            "the odds most. Higher top pay helps too, and is paid only if the work falls behind."
        )


def _under_cap(request: Request, plan: Plan) -> Plan:
    """The solvers know nothing of the cap, so its effect is simulated: the same runs with and without."""
    lost = saved = 0.0
    for batch in plan.batches:
        assert batch.job
        job, cap = batch.job, plan.cap_for(batch)
        if cap < max(-(-job.items // offer.bundle) * offer.cost_cents for offer in job.menu):
            policy = batch.policy
            runs = runs_for(job) if policy.doubts_curve else CHECK_RUNS
            outlook = partial(policy.outlook, job, step=0, left=job.items, belief=policy.prior(1), runs=runs)
            free, capped = outlook(), outlook(cap_cents=cap)
            lost += max(0.0, free.on_time_probability - capped.on_time_probability)
            if policy.doubts_curve:
                saved += max(0.0, free.expected_cost_cents - capped.expected_cost_cents)
    if lost:
        request.note_background(
            f"In {lost:.2%} of simulated runs, limits.max_spend kept the pay too low to "
            "finish on time. The odds allow for that. "
            "A higher cap would be spent only if the market turned out slow."
        )
    return replace(plan, lost_to_cap=lost, saved_by_cap_cents=saved)
