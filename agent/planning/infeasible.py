"""Says why a deadline cannot be met, and what would do."""

from agent.campaign.load import Batch
from agent.planning.forecast import meets
from agent.planning.refusals import Changes, new_pay
from agent.planning.request import HOUR, Request, target_of
from agent.planning.suggestions import hours_needed, offer_needed, rounded_up, top_pay
from agent.planning.timing import margin_of
from agent.units import format_duration, percent
from policies.goals import (
    Confidence,
    DeadlineGoal,
    Job,
    MaxUnfinished,
)


def out_of_reach(request: Request, batch: Batch, job: Job, goal: DeadlineGoal) -> tuple[str, Changes]:
    def enough(other: Job) -> bool:
        return meets(other, target_of(goal), bursts=request.policy == "adaptive")

    fixes: list[str] = []
    changes: Changes = {}
    if hours := hours_needed(job, enough):
        deadline = hours * HOUR + request.margin
        # A longer deadline can bring a longer margin.
        for _ in range(8):
            deadline = hours * HOUR + margin_of(request.campaign, request.rules, deadline)
        if request.so_far:
            deadline += request.start - request.so_far.started_at
        fixes.append(f'a deadline of "{format_duration(rounded_up(deadline))}"')
        changes = {"goal.deadline": format_duration(rounded_up(deadline))}
    if offer := offer_needed(job, batch.work, request.rules, enough):
        changes = changes or new_pay(request.settings, batch.work, offer.bundle, top=offer.reward_cents)
        bill = request.committed + -(-job.items // offer.bundle) * offer.cost_cents
        cap = (
            f" (with max_spend at {request.settings.money(bill)})"
            if bill > request.settings.cap_cents
            else ""
        )
        fixes.append(top_pay(request.settings, batch.work, offer) + cap)
    fastest = max(job.menu, key=job.market.take.rate)
    pace = float(job.market.expected_hits((fastest,), [0, job.hours])[0, 0]) * fastest.bundle
    wanted = ""
    if isinstance(goal, Confidence):
        wanted = f" with {percent(goal.level)} confidence"
    elif isinstance(goal, MaxUnfinished):
        wanted = " within max_unfinished"
    kind = f" of {batch.work.name}" if batch.work.name else ""
    fix = (
        f"It would take {' or '.join(fixes)}, if the market is as forecast."
        if fixes
        else "No deadline or price would do: check [market]."
    )
    too_few = ", but too often brings fewer" * (pace > job.items)
    return (
        f"{job.items:,} answers{kind} cannot be had in {format_duration(request.horizon or HOUR)}{wanted}. "
        "Even the best offer, "
        f"{request.settings.money(fastest.pay_cents)} a task, "
        f"is expected to bring {pace:,.0f} in that time{too_few}. "
        f"{fix}"
    ), changes
