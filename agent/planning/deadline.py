"""Plans for a deadline, beside the best fixed price and the least average cost."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta

from agent.campaign.load import Batch
from agent.planning.forecast import fixed_offer_as_sure, meets, runs_for
from agent.planning.infeasible import out_of_reach
from agent.planning.plan import BatchPlan, Scenario
from agent.planning.problem import problem_of, with_reduced_menu
from agent.planning.refusals import Refusal
from agent.planning.request import CHECK_RUNS, HOUR, USUAL_CONFIDENCE, Request, deadline_goal
from agent.planning.timing import margin_needed
from agent.planning.warm_start import doubt_for
from policies.adaptive import solve_adaptive
from policies.baselines import fixed_price, resolving_policy
from policies.bill import bill_of, lower_bound_cents
from policies.deadline.multi_type import solve_several
from policies.deadline.solve import solve_deadline
from policies.doubling import DoublingPolicy
from policies.evaluation import evaluate, fastest_index, fixed_outlooks
from policies.forecasting import CampaignPolicy
from policies.goals import (
    Confidence,
    DeadlineGoal,
    Job,
    MaxUnfinished,
    Outlook,
    Priority,
    Unreachable,
)
from policies.table import TablePolicy

_CHANGE_SHARE = 0.01
# A priority is out of reach if the forecast market would be late more often than not, whatever is offered.
_EVEN_ODDS = Confidence(0.5)


def plan_by_deadline(request: Request, horizon: timedelta) -> list[BatchPlan]:
    batches, goal = request.campaign.batches, deadline_goal(request.settings.goal)
    hours, interval = (horizon - request.margin) / HOUR, request.interval / HOUR
    jobs = [Job(*problem_of(request, batch), hours, interval, _seconds_simulated(batch)) for batch in batches]
    # The deadline is worth no less for part of the work being done, so a campaign keeps its first bill.
    request.bill_cents = request.so_far.bill_cents if request.so_far else bill_of(jobs) * request.share_bought
    if isinstance(goal, Priority):
        goal = replace(goal, bill_cents=request.bill_cents)
    shares = [_share_of(goal, job, jobs) for job in jobs]
    # A fixed price needs no reduced menu, so it is chosen from the whole menu.
    request.fixed = {
        batch.work.name: fixed_price(job, share)
        for batch, job, share in zip(batches, jobs, shares, strict=True)
    }
    request.scenarios = tuple(_at_one_price(each.answers, jobs[0], goal) for each in request.scenarios)
    jobs = [with_reduced_menu(request, *each) for each in zip(batches, jobs, shares, strict=True)]
    for batch in batches:
        if (
            batch.table
            and request.settings.goal.margin is None
            and margin_needed(request.campaign, batch, request.rules, horizon) > request.margin
        ):
            request.notes.append(
                "The deadline is short beside the time allowed for a task, so one that is abandoned late "
                "could miss it. The odds leave that out. Shorten work.time_allowed, or allow more time."
            )
    if request.policy == "paper" and len(jobs) > 1 and not any(_is_hopeless(job, goal) for job in jobs):
        try:
            joint = solve_several(jobs, goal, progress=request.progress)
            return [
                _beside_baselines(request, batch, job, share, plan.policy, plan.outlook, plan.outlook)
                for batch, job, share, plan in zip(batches, jobs, shares, joint.plans, strict=True)
            ]
        except Unreachable:
            pass  # Solving each alone names the one at fault.
    return [_solve(request, *each) for each in zip(batches, jobs, shares, strict=True)]


def _at_one_price(answers: int, job: Job, goal: DeadlineGoal) -> Scenario:
    fixed = fixed_price(replace(job, items=answers), goal)
    return Scenario(answers, fixed.offer if fixed else None)


def _seconds_simulated(batch: Batch) -> float:
    """A campaign with only a `count` is a question about the model, in which work takes no time."""
    return batch.work.seconds_per_item if batch.table else 0.0


def _is_hopeless(job: Job, goal: DeadlineGoal) -> bool:
    """The solvers refuse no priority: they would plan to give up, at the lowest pay."""
    return isinstance(goal, Priority) and not meets(job, _EVEN_ODDS, bursts=True)


def _solve(request: Request, batch: Batch, job: Job, goal: DeadlineGoal) -> BatchPlan:
    if not _is_hopeless(job, goal):
        with suppress(Unreachable):
            return _solve_within_reach(request, batch, job, goal)
    problem, changes = out_of_reach(request, batch, job, goal)
    if isinstance(goal, Priority) and request.so_far:
        # The campaign may have found its market faster than the forecast.
        request.notes.append(f"By the forecast, the rest is out of reach. {problem}")
    elif request.is_guess(batch):
        request.notes.append(
            f"The goal looks out of reach, but the market is only a guess, so you can still run it. {problem}"
        )
    else:
        raise Refusal(request.campaign, "goal.deadline", problem, changes)
    if request.policy == "adaptive":
        return _adaptive(request, batch, job, goal, best_effort=True)
    policy = TablePolicy.constant(job.menu, fastest_index(fixed_outlooks(job)))
    outlook = evaluate(job, policy)
    return _beside_baselines(request, batch, job, goal, policy, outlook, outlook)


def _adaptive(
    request: Request, batch: Batch, job: Job, goal: DeadlineGoal, *, best_effort: bool = False
) -> BatchPlan:
    doubt = doubt_for(request, batch.work)
    # Where each offer must be set up, as a new study is, a small gain is not worth a change.
    costly = request.rules.max_offers is not None and not doubt.trusts_shape
    change_cents = _CHANGE_SHARE * lower_bound_cents(job) if costly else 0.0
    plan = solve_adaptive(
        job,
        goal,
        doubt=doubt,
        progress=request.progress,
        change_cents=change_cents,
        best_effort=best_effort,
        runs=runs_for(job),
    )
    planned = _beside_baselines(request, batch, job, goal, plan.policy, plan.outlook, plan.as_forecast)
    if not isinstance(goal, Confidence | Priority):
        return planned
    enough = goal.level if isinstance(goal, Confidence) else USUAL_CONFIDENCE.level
    odds = min(plan.outlook.on_time_probability, enough)
    return replace(planned, as_sure=fixed_offer_as_sure(job, plan.policy, odds))


def _solve_within_reach(request: Request, batch: Batch, job: Job, goal: DeadlineGoal) -> BatchPlan:
    if request.policy == "adaptive":
        return _adaptive(request, batch, job, goal)
    policy: CampaignPolicy
    if request.policy == "doubling":
        policy = DoublingPolicy.for_job(job)
        outlook = _simulated(job, policy)
        return _beside_baselines(request, batch, job, goal, policy, outlook, outlook)
    if request.policy == "paper":
        paper = solve_deadline(job, goal, progress=request.progress)
        policy, outlook = paper.policy, paper.outlook
    elif request.policy == "resolve":
        policy = resolving_policy(job)
        outlook = evaluate(job, policy)
    elif fixed := fixed_price(job, goal):
        policy, outlook = TablePolicy.constant(job.menu, fixed.index), fixed.outlook
    else:
        raise Unreachable("")
    if job.market.items_per_visit > 1:
        request.notes.append(
            f"The {request.policy} policy's odds assume that workers do one task a visit. With the runs in "
            f"your forecast it was on time in {_simulated(job, policy).on_time_probability:.1%} of "
            f'{CHECK_RUNS:,} simulations. policy = "adaptive" allows for them.'
        )
    return _beside_baselines(request, batch, job, goal, policy, outlook, outlook)


def _simulated(job: Job, policy: CampaignPolicy) -> Outlook:
    return policy.outlook(job, step=0, left=job.items, belief=policy.prior(1), runs=CHECK_RUNS)


def _beside_baselines(
    request: Request,
    batch: Batch,
    job: Job,
    goal: DeadlineGoal,
    policy: CampaignPolicy,
    outlook: Outlook,
    as_forecast: Outlook,
) -> BatchPlan:
    bound, fixed = lower_bound_cents(job), request.fixed[batch.work.name]
    return BatchPlan(
        work=batch.work,
        items=batch.count,
        answers=job.items,
        market=job.market,
        policy=policy,
        job=job,
        outlook=_bought(request, outlook),
        as_forecast=_bought(request, as_forecast),
        lower_bound_cents=bound and bound * request.share_bought,
        fixed=fixed and replace(fixed, outlook=_bought(request, fixed.outlook)),
        share_bought=request.share_bought,
        scenarios=request.scenarios,
        empty_tasks=request.settings.quality.empty_tasks if request.settings.quality else 0.0,
        fewest_answers=_fewest_answers(request, batch),
    )


def _fewest_answers(request: Request, batch: Batch) -> int:
    """Guesses, an estimate's margin, or answers that are already in can settle almost every item."""
    quality = request.settings.quality
    return 1 if request.so_far or request.settings.estimate or (quality and quality.guess) else batch.count


def _bought(request: Request, outlook: Outlook) -> Outlook:
    return replace(outlook, expected_cost_cents=outlook.expected_cost_cents * request.share_bought)


def _share_of(goal: DeadlineGoal, job: Job, jobs: Sequence[Job]) -> DeadlineGoal:
    """One kind of work's part of a goal that is over all of them."""
    if isinstance(goal, Confidence):
        return Confidence(goal.level ** (1 / len(jobs)))
    if isinstance(goal, MaxUnfinished):
        return replace(goal, items=goal.items * job.items / sum(each.items for each in jobs))
    return goal
