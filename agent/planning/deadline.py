"""Plans for a deadline, beside the best fixed price and the least average cost."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta

from agent.campaign.load import Batch
from agent.campaign.market import doubt_of
from agent.planning.forecast import fixed_offer_as_sure, outlook_from
from agent.planning.infeasible import out_of_reach
from agent.planning.plan import BatchPlan, Scenario
from agent.planning.problem import problem_of, with_reduced_menu
from agent.planning.refusals import Refusal
from agent.planning.request import CHECK_RUNS, HOUR, Request, deadline_goal
from agent.planning.timing import margin_needed
from agent.planning.warm_start import warm_start_for
from policies.adaptive import AdaptivePolicy, Doubt, solve_adaptive
from policies.baselines import fixed_price, resolving_policy
from policies.bill import lower_bound_cents
from policies.deadline.multi_type import solve_several
from policies.deadline.solve import solve_deadline
from policies.doubling import DoublingPolicy
from policies.evaluation import evaluate, fastest_index, fixed_outlooks
from policies.goals import (
    Confidence,
    DeadlineGoal,
    Job,
    MaxUnfinished,
    Outlook,
    Unreachable,
)
from policies.policy import Policy
from policies.table import TablePolicy

_CHANGE_SHARE = 0.01


def plan_by_deadline(request: Request, horizon: timedelta) -> list[BatchPlan]:
    batches, goal = request.campaign.batches, deadline_goal(request.settings.goal)
    hours, interval = (horizon - request.margin) / HOUR, request.interval / HOUR
    jobs = [Job(*problem_of(request, batch), hours, interval, _seconds_simulated(batch)) for batch in batches]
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
    if request.policy == "paper" and len(jobs) > 1:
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


def _solve(request: Request, batch: Batch, job: Job, goal: DeadlineGoal) -> BatchPlan:
    try:
        return _solve_within_reach(request, batch, job, goal)
    except Unreachable:
        problem, changes = out_of_reach(request, batch, job, goal)
        if not request.is_guess(batch):
            raise Refusal(request.campaign, "goal.deadline", problem, changes) from None
    request.notes.append(
        f"The goal looks out of reach, but the market is only a guess, so you can still run it. {problem}"
    )
    if request.policy == "adaptive":
        return _adaptive(request, batch, job, goal, best_effort=True)
    policy = TablePolicy.constant(job.menu, fastest_index(fixed_outlooks(job)))
    outlook = evaluate(job, policy)
    return _beside_baselines(request, batch, job, goal, policy, outlook, outlook)


def _adaptive(
    request: Request, batch: Batch, job: Job, goal: DeadlineGoal, *, best_effort: bool = False
) -> BatchPlan:
    doubt = _doubt(request, batch)
    # Where each offer must be set up, as a new study is, a small gain is not worth a change.
    costly = request.rules.max_offers is not None and not doubt.trusts_shape
    change_cents = _CHANGE_SHARE * lower_bound_cents(job) if costly else 0.0
    plan = solve_adaptive(
        job, goal, doubt=doubt, progress=request.progress, change_cents=change_cents, best_effort=best_effort
    )
    return _beside_baselines(request, batch, job, goal, plan.policy, plan.outlook, plan.as_forecast)


def _solve_within_reach(request: Request, batch: Batch, job: Job, goal: DeadlineGoal) -> BatchPlan:
    if request.policy == "adaptive":
        return _adaptive(request, batch, job, goal)
    policy: Policy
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


def _simulated(job: Job, policy: Policy) -> Outlook:
    return outlook_from(
        job, policy, step=0, left=job.items, belief=policy.prior(1), cap_cents=None, runs=CHECK_RUNS
    )


def _beside_baselines(
    request: Request,
    batch: Batch,
    job: Job,
    goal: DeadlineGoal,
    policy: Policy,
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
        as_sure=fixed_offer_as_sure(job, policy, min(outlook.on_time_probability, goal.level))
        if isinstance(policy, AdaptivePolicy) and isinstance(goal, Confidence)
        else None,
    )


def _fewest_answers(request: Request, batch: Batch) -> int:
    """Guesses, or answers that are already in, can settle almost every item."""
    quality = request.settings.quality
    return 1 if request.so_far or (quality and quality.guess) else batch.count


def _bought(request: Request, outlook: Outlook) -> Outlook:
    return replace(outlook, expected_cost_cents=outlook.expected_cost_cents * request.share_bought)


def _doubt(request: Request, batch: Batch) -> Doubt:
    forecast = request.settings.market_of(batch.work)
    if forecast.doubt is None and (
        warm_start := warm_start_for(request.history, request.settings, batch.work)
    ):
        request.notes.append(
            f"The plan starts from what {warm_start.campaign} learnt about this market. "
            'To start afresh, set doubt = "usual" under [market].'
        )
        return warm_start.doubt
    return doubt_of(forecast, once_each=batch.work.is_survey)


def _share_of(goal: DeadlineGoal, job: Job, jobs: Sequence[Job]) -> DeadlineGoal:
    """One kind of work's part of a goal that is over all of them."""
    if isinstance(goal, Confidence):
        return Confidence(goal.level ** (1 / len(jobs)))
    if isinstance(goal, MaxUnfinished):
        return replace(goal, items=goal.items * job.items / sum(each.items for each in jobs))
    return goal
