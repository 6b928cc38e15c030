"""Plans a campaign, and holds the plan against its spending cap."""

import math
from dataclasses import replace
from datetime import datetime

from agent.campaign.load import Campaign
from agent.errors import BadInput
from agent.planning.deadline import plan_by_deadline
from agent.planning.forecast import outlook_from
from agent.planning.plan import Plan
from agent.planning.request import CHECK_RUNS, CampaignProgress, Request, deadline_goal
from agent.planning.static import plan_static
from agent.units import format_amount, percent
from policies.goals import (
    Confidence,
    Progress,
    TooLarge,
)
from storage.database import Database


def make_plan(
    campaign: Campaign,
    start: datetime,
    *,
    policy: str | None = None,
    history: Database | None = None,
    progress: Progress | None = None,
    so_far: CampaignProgress | None = None,
) -> Plan:
    """`policy` overrides the campaign's. `history` holds earlier campaigns to learn from."""
    try:
        return _plan(Request(campaign, start, policy, history, progress, so_far))
    except TooLarge as error:
        raise BadInput(f"{campaign.path}: this is too large to plan: {error}") from None


def _plan(request: Request) -> Plan:
    if request.horizon is None:
        batches = [plan_static(request, request.campaign.batches[0])]
        request.policy = "budget" if request.settings.goal.budget is not None else "hour_value"
    else:
        batches = plan_by_deadline(request, request.horizon)
    cost, cap = sum(batch.expected_cost_cents for batch in batches), request.cap
    if cost > cap + 1e-6:
        first, menu = batches[0].first_offer, batches[0].policy.menu
        fix = "allow more time" if request.horizon else "lower goal.hour_value"
        if all(first.cost_cents * offer.bundle <= offer.cost_cents * first.bundle for offer in menu):
            fix = (
                f"allow an offer below the cheapest now, which is {request.settings.money(first.pay_cents)} "
                "a HIT"
            )
        raise request.campaign.validation_error(
            "limits.max_spend",
            f"the plan expects to cost {request.settings.money(cost + request.committed)}, fees included, "
            f"and the cap is {request.settings.money(request.settings.cap_cents)}. "
            f'Raise it to about "{format_amount(math.ceil((request.committed + 1.5 * cost) / 100) * 100)}", '
            f"or {fix}.",
        )
    plan = Plan(
        request.settings.name,
        request.policy,
        request.start,
        request.horizon,
        request.margin,
        request.interval,
        request.settings.marketplace.currency,
        cap,
        tuple(batches),
        request.committed,
    )
    lost = _lost_to_cap(request, plan) if request.horizon else 0.0
    _note_doubt(request, plan)
    return replace(plan, lost_to_cap=lost, notes=tuple(dict.fromkeys(request.notes)))


def _note_doubt(request: Request, plan: Plan) -> None:
    goal = deadline_goal(request.settings.goal)
    odds = math.prod(batch.outlook.on_time_probability for batch in plan.batches if batch.outlook)
    # The odds with doubt are simulated, so a small shortfall is only noise.
    if isinstance(goal, Confidence) and odds < goal.level - 0.0015:
        request.notes.append(
            f"The odds are below your {percent(goal.level)} because the market may be slower than "
            "forecast, too slow for the top reward. A higher top reward raises them, "
            "and is paid only if it is needed."
        )


def _lost_to_cap(request: Request, plan: Plan) -> float:
    """The solvers know nothing of the cap, so its effect is simulated: the same runs with and without."""
    lost = 0.0
    for batch in plan.batches:
        assert batch.job
        job, cap = batch.job, int(plan.cap_for(batch) / batch.share_bought)
        if cap < max(-(-job.items // offer.bundle) * offer.cost_cents for offer in job.menu):
            free, capped = (
                outlook_from(
                    job,
                    batch.policy,
                    step=0,
                    left=job.items,
                    belief=batch.policy.prior(1),
                    cap_cents=each,
                    runs=CHECK_RUNS,
                )
                for each in (None, cap)
            )
            lost += max(0.0, free.on_time_probability - capped.on_time_probability)
    if lost:
        request.notes.append(
            f"limits.max_spend cost the deadline in {lost:.2%} of {CHECK_RUNS:,} simulated runs, "
            "which the "
            "odds allow for. A higher cap would be spent only if the market turned out slow."
        )
    return lost
