"""Plans a campaign, or says why it cannot be met and what would do."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from agent.campaign.forecast import market_of
from agent.campaign.load import Batch, Campaign
from agent.campaign.settings import Goal
from agent.campaign.terms import work_time
from agent.errors import BadInput
from agent.marketplaces.catalogue import rules_of
from agent.planning.lessons import lesson_for
from agent.planning.menu import check_postable, held_levers, menu_of, menus_within
from agent.planning.odds import meets, outlook_from
from agent.planning.plan import BatchPlan, Plan
from agent.planning.remedies import hours_needed, offer_needed, rounded_up
from agent.planning.timing import horizon_of, interval_of, margin_needed, margin_of
from agent.quality.checks import check_field, quality_notes
from agent.quality.gold import load_gold
from agent.quality.need import allowance_at_start
from agent.units import decimal, percent, span
from policies.adaptive import Doubt, solve_adaptive
from policies.baselines import FixedPrice, fixed_price, lower_bound_cents, resolving_policy
from policies.budget import plan_budget
from policies.deadline import solve_deadline
from policies.evaluation import evaluate
from policies.goals import (
    Confidence,
    DeadlineGoal,
    Job,
    MaxUnfinished,
    Outlook,
    Penalty,
    Progress,
    TooLarge,
    Unreachable,
)
from policies.hour_value import plan_hour_value
from policies.ladder import ladder
from policies.market import Market
from policies.offers import Menu
from policies.policy import Policy
from policies.several import solve_several
from policies.table import TablePolicy
from storage.database import Database

_HOUR = timedelta(hours=1)
_CHECK_RUNS = 2000


@dataclass(frozen=True)
class SoFar:
    """Where a campaign that has begun stands, when it is planned again."""

    started_at: datetime
    answers_left: tuple[int, ...]
    committed_cents: int
    bundles: tuple[int | None, ...]
    """Of each kind of work's live HITs."""
    answers_spare: int


def deadline_goal(goal: Goal) -> DeadlineGoal:
    if goal.penalty is not None:
        return Penalty(goal.penalty, goal.alpha or 0.0)
    return MaxUnfinished(goal.max_unfinished) if goal.max_unfinished else Confidence(goal.confidence or 0.999)


def make_plan(
    campaign: Campaign,
    start: datetime,
    *,
    policy: str | None = None,
    history: Database | None = None,
    progress: Progress | None = None,
    so_far: SoFar | None = None,
) -> Plan:
    """`policy` overrides the campaign's. `history` holds earlier campaigns to learn from."""
    try:
        return _Planner(campaign, start, policy, history, progress, so_far).plan()
    except TooLarge as error:
        raise BadInput(f"{campaign.path}: this is too large to plan: {error}") from None


class _Planner:
    def __init__(
        self,
        campaign: Campaign,
        start: datetime,
        policy: str | None,
        history: Database | None,
        progress: Progress | None,
        so_far: SoFar | None,
    ) -> None:
        self.campaign, self.settings = campaign, campaign.settings
        self.start, self.history, self.progress = start, history, progress
        self.policy = policy or self.settings.pricing.policy
        self.rules = rules_of(self.settings)
        self.so_far, self.committed = so_far, so_far.committed_cents if so_far else 0
        self.cap = self.settings.cap_cents - self.committed
        self.horizon = horizon_of(campaign, start, so_far.started_at if so_far else None)
        self.margin = margin_of(campaign, self.rules, self.horizon) if self.horizon else timedelta(0)
        self.interval = interval_of(campaign, self.rules, self.horizon and self.horizon - self.margin)
        self.share_bought = 1.0
        """Of the answers that are priced for. Quality control expects to need fewer."""
        self.fixed: dict[str | None, FixedPrice | None] = {}
        self.notes = list(self.rules.notes)

    def plan(self) -> Plan:
        if self.horizon is None:
            batches = [self._standing(self.campaign.batches[0])]
            self.policy = "budget" if self.settings.goal.budget is not None else "hour_value"
        else:
            batches = self._by_deadline(self.horizon)
        cost, cap = sum(batch.expected_cost_cents for batch in batches), self.cap
        if cost > cap + 1e-6:
            mend = "allow more time" if self.horizon else "lower goal.hour_value"
            raise self.campaign.complaint(
                "limits.max_spend",
                f"the plan expects to cost {self.settings.money(cost + self.committed)}, fees included, "
                f"and the cap is {self.settings.money(self.settings.cap_cents)}. "
                f'Raise it to about "{decimal(math.ceil((self.committed + 1.5 * cost) / 100) * 100)}", '
                f"or {mend}.",
            )
        plan = Plan(
            self.settings.name,
            self.policy,
            self.start,
            self.horizon,
            self.margin,
            self.interval,
            self.settings.marketplace.currency,
            cap,
            tuple(batches),
            self.committed,
        )
        lost = self._lost_to_cap(plan) if self.horizon else 0.0
        self._note_doubt(plan)
        return replace(plan, lost_to_cap=lost, notes=tuple(dict.fromkeys(self.notes)))

    def _problem(self, batch: Batch) -> tuple[int, Menu, Market]:
        """The answers to buy, the offers to buy them with, and the market to buy them in."""
        work, forecast = batch.work, self.settings.market_of(batch.work)
        market = market_of(forecast, work.seconds_per_item, self.start)
        menu = menu_of(self.campaign, batch, self.rules, market)
        if held := held_levers(menu, self.rules):
            menu = self._best_part(batch, menu, market)
            self.notes.append(
                f"This marketplace cannot change the {' or '.join(held)} during a run, "
                "so the plan keeps the one that costs least."
            )
        check_postable(self.campaign, batch, menu, self.rules, self.horizon)
        if forecast.is_guess:
            self.notes.append(
                "The market is the paper's 2014 estimate for MTurk, not your own history, "
                "and may be far off. "
                "`finishthem fit` learns yours from past batches."
            )
        if batch.template and not batch.template.has_placeholders and batch.count > 1:
            self.notes.append(
                f"{work.template} has no ${{column}} placeholder, so every item will look the same."
            )
        self.notes += batch.hints
        if self.settings.quality:
            return self._answers_to_judge(batch), menu, market
        if self.so_far:
            return max(1, self.so_far.answers_left[self.settings.work.index(work)]), menu, market
        items, sizes = batch.count, {offer.bundle for offer in menu}
        if work.answers_per_item > 1 and len(sizes) == 1:
            # A part-filled HIT is bought whole by each of its workers.
            items += -items % menu[0].bundle
        return items * work.answers_per_item, menu, market

    def _answers_to_judge(self, batch: Batch) -> int:
        check_field(self.campaign)
        gold = load_gold(self.campaign)
        self.notes += quality_notes(self.settings, batch.count, len(gold))
        if self.so_far:
            answers = max(1, self.so_far.answers_left[0])
            self.share_bought = max(1, answers - self.so_far.answers_spare) / answers
            return answers
        wanted = allowance_at_start(self.settings, batch.count, len(gold))
        self.share_bought = wanted.expected / wanted.answers
        return wanted.answers

    def _bought(self, outlook: Outlook) -> Outlook:
        return replace(outlook, expected_cost_cents=outlook.expected_cost_cents * self.share_bought)

    def _best_part(self, batch: Batch, menu: Menu, market: Market) -> Menu:
        """Judged by its best fixed price, or else by its top speed."""
        answers = batch.count * batch.work.answers_per_item
        if self.so_far and (size := self.so_far.bundles[self.settings.work.index(batch.work)]):
            menu = tuple(offer for offer in menu if offer.bundle == size)
            if not menu:
                raise self.campaign.complaint(
                    self.settings.key_of(batch.work, "pricing.bundle"),
                    f"the HITs on offer hold {size} each, which this marketplace cannot change. Keep {size}.",
                )

        def cost(part: Menu) -> tuple[float, float]:
            speed, goal = max(map(market.take.rate, part)), self.settings.goal
            if self.horizon:
                hours = (self.horizon - self.margin) / _HOUR
                fixed = fixed_price(Job(answers, part, market, hours, hours), deadline_goal(goal))
                return fixed.outlook.expected_cost_cents if fixed else math.inf, -speed
            try:
                if goal.budget is not None:
                    return plan_budget(answers, part, market, self.cap).expected_hours, -speed
            except Unreachable:
                return math.inf, min(offer.cost_cents / offer.bundle for offer in part)
            standing = plan_hour_value(answers, part, market, goal.hour_value or 0)
            return standing.cost_cents + (goal.hour_value or 0) * standing.expected_hours, -speed

        return min(menus_within(menu, self.rules), key=cost)

    def _on_ladder(self, batch: Batch, job: Job, goal: DeadlineGoal) -> Job:
        """The job as the marketplace allows it."""
        if self.interval > self.settings.goal.interval:
            self.notes.append(f"On this marketplace the price changes at most every {span(self.interval)}.")
        least = min(job.menu, key=lambda offer: offer.cost_cents / offer.bundle)
        floor = self.rules.least_reward_cents(work_time(batch.work, least.bundle))
        lowest = min(self.settings.levers_of(batch.work).reward)
        if floor >= lowest and floor and meets(replace(job, menu=(least,)), goal, bursts=True):
            self.notes.append(
                "The marketplace's pay floor already meets the deadline, if the market is as forecast. "
                "Re-pricing then saves nothing, and only guards against a slower one."
            )
        if self.rules.most_offers is None or self.policy == "fixed":
            return job
        if self.rules.most_offers == 1 and (fixed := fixed_price(job, goal)):
            return replace(job, menu=(fixed.offer,))
        return replace(job, menu=ladder(job, self.rules.most_offers))

    def _standing(self, batch: Batch) -> BatchPlan:
        goal, (answers, menu, market) = self.settings.goal, self._problem(batch)
        if self.policy == "fixed" and goal.budget is not None:
            # The fastest single offer that the budget covers. An hour's value settles on one offer anyway.
            covered = [offer for offer in menu if -(-answers // offer.bundle) * offer.cost_cents <= self.cap]
            menu = tuple(covered[-1:]) or menu
        if goal.budget is None:
            standing = plan_hour_value(answers, menu, market, goal.hour_value or 0)
        else:
            try:
                standing = plan_budget(answers, menu, market, self.cap)
            except Unreachable:
                least = min(-(-answers // offer.bundle) * offer.cost_cents for offer in menu)
                raise self.campaign.complaint(
                    "goal.budget",
                    f"{self.settings.money(goal.budget)} cannot buy the batch even at the cheapest offer. "
                    f'Raise it to "{decimal(self.committed + least)}" or more.',
                ) from None
        return BatchPlan(
            batch.work,
            batch.count,
            answers,
            market,
            standing.policy,
            standing=standing,
            share_bought=self.share_bought,
        )

    def _by_deadline(self, horizon: timedelta) -> list[BatchPlan]:
        batches, goal = self.campaign.batches, deadline_goal(self.settings.goal)
        hours, interval = (horizon - self.margin) / _HOUR, self.interval / _HOUR
        jobs = [Job(*self._problem(batch), hours, interval) for batch in batches]
        shares = [_share_of(goal, job, jobs) for job in jobs]
        # A fixed price needs no ladder, so it is chosen from the whole menu.
        self.fixed = {
            batch.work.name: fixed_price(job, share)
            for batch, job, share in zip(batches, jobs, shares, strict=True)
        }
        jobs = [self._on_ladder(*each) for each in zip(batches, jobs, shares, strict=True)]
        for batch in batches:
            if (
                batch.table
                and self.settings.goal.margin is None
                and margin_needed(self.campaign, batch, self.rules, horizon) > self.margin
            ):
                self.notes.append(
                    "The deadline is short beside the time allowed for a HIT, so one that is abandoned late "
                    "could miss it. The odds leave that out. Shorten work.time_allowed, or allow more time."
                )
        if self.policy == "paper" and len(jobs) > 1:
            try:
                joint = solve_several(jobs, goal, progress=self.progress)
                return [
                    self._beside_baselines(batch, job, share, plan.policy, plan.outlook, plan.outlook)
                    for batch, job, share, plan in zip(batches, jobs, shares, joint.plans, strict=True)
                ]
            except Unreachable:
                pass  # Solving each alone names the one at fault.
        return [self._solve(*each) for each in zip(batches, jobs, shares, strict=True)]

    def _solve(self, batch: Batch, job: Job, goal: DeadlineGoal) -> BatchPlan:
        policy: Policy
        try:
            if self.policy == "adaptive":
                adaptive = solve_adaptive(job, goal, doubt=self._doubt(batch), progress=self.progress)
                return self._beside_baselines(
                    batch, job, goal, adaptive.policy, adaptive.outlook, adaptive.as_forecast
                )
            if self.policy == "paper":
                paper = solve_deadline(job, goal, progress=self.progress)
                policy, outlook = paper.policy, paper.outlook
            elif self.policy == "resolve":
                policy = resolving_policy(job)
                outlook = evaluate(job, policy)
            elif fixed := fixed_price(job, goal):
                policy, outlook = TablePolicy.constant(job.menu, fixed.index), fixed.outlook
            else:
                raise Unreachable("")
        except Unreachable:
            raise self._out_of_reach(batch, job, goal) from None
        if job.market.items_per_visit > 1:
            bursty = outlook_from(
                job, policy, step=0, left=job.items, belief=policy.prior(1), cap_cents=None, runs=_CHECK_RUNS
            )
            self.notes.append(
                f"The {self.policy} policy's odds assume that workers do one HIT a visit. "
                "With the runs in your "
                f"forecast it was on time in {bursty.on_time_probability:.1%} of {_CHECK_RUNS:,} "
                'simulations. policy = "adaptive" allows for them.'
            )
        return self._beside_baselines(batch, job, goal, policy, outlook, outlook)

    def _beside_baselines(
        self,
        batch: Batch,
        job: Job,
        goal: DeadlineGoal,
        policy: Policy,
        outlook: Outlook,
        as_forecast: Outlook,
    ) -> BatchPlan:
        bound, fixed = lower_bound_cents(job), self.fixed[batch.work.name]
        return BatchPlan(
            work=batch.work,
            items=batch.count,
            answers=job.items,
            market=job.market,
            policy=policy,
            job=job,
            outlook=self._bought(outlook),
            as_forecast=self._bought(as_forecast),
            lower_bound_cents=bound and bound * self.share_bought,
            fixed=fixed and replace(fixed, outlook=self._bought(fixed.outlook)),
            share_bought=self.share_bought,
        )

    def _doubt(self, batch: Batch) -> Doubt:
        forecast = self.settings.market_of(batch.work)
        if forecast.doubt is None and (lesson := lesson_for(self.history, self.settings, batch.work)):
            self.notes.append(
                f"The plan starts from what {lesson.campaign} learnt about this market. "
                'To start afresh, set market.doubt = "usual".'
            )
            return lesson.doubt
        wide = forecast.doubt == "wide" or (forecast.doubt is None and forecast.is_guess)
        return Doubt.wide() if wide else Doubt()

    def _out_of_reach(self, batch: Batch, job: Job, goal: DeadlineGoal) -> BadInput:
        def enough(other: Job) -> bool:
            return meets(other, goal, bursts=self.policy == "adaptive")

        mends = []
        if hours := hours_needed(job, enough):
            deadline = hours * _HOUR + self.margin
            # A longer deadline can bring a longer margin.
            for _ in range(8):
                deadline = hours * _HOUR + margin_of(self.campaign, self.rules, deadline)
            if self.so_far:
                deadline += self.start - self.so_far.started_at
            mends.append(f'a deadline of "{span(rounded_up(deadline))}"')
        if offer := offer_needed(job, batch.work, self.rules, enough):
            bill = self.committed + -(-job.items // offer.bundle) * offer.cost_cents
            cap = (
                f" (with max_spend at {self.settings.money(bill)})" if bill > self.settings.cap_cents else ""
            )
            mends.append(f'a top reward of "{decimal(offer.reward_cents)}"{cap}')
        fastest = max(job.menu, key=job.market.take.rate)
        pace = float(job.market.expected_hits((fastest,), [0, job.hours])[0, 0]) * fastest.bundle
        wanted = (
            f"with {percent(goal.level)} confidence"
            if isinstance(goal, Confidence)
            else "within max_unfinished"
        )
        kind = f" of {batch.work.name}" if batch.work.name else ""
        mend = (
            f"It would take {' or '.join(mends)}."
            if mends
            else "No deadline or price would do: check [market]."
        )
        return self.campaign.complaint(
            "goal.deadline",
            f"{job.items:,} answers{kind} cannot be had in {span(self.horizon or _HOUR)} {wanted}. "
            "Even the best offer, "
            f"{self.settings.money(fastest.pay_cents)} a HIT, is expected to bring {pace:,.0f} in that time. "
            f"{mend}",
        )

    def _note_doubt(self, plan: Plan) -> None:
        goal = deadline_goal(self.settings.goal)
        odds = math.prod(batch.outlook.on_time_probability for batch in plan.batches if batch.outlook)
        # The odds with doubt are simulated, so a small shortfall is only noise.
        if isinstance(goal, Confidence) and 1 - odds > 2 * (1 - goal.level) + 0.002:
            self.notes.append(
                f"The odds are below your {percent(goal.level)} because the market may be slower than "
                "forecast, too slow for the top reward. A higher top reward raises them, "
                "and is paid only if it is needed."
            )

    def _lost_to_cap(self, plan: Plan) -> float:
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
                        runs=_CHECK_RUNS,
                    )
                    for each in (None, cap)
                )
                lost += max(0.0, free.on_time_probability - capped.on_time_probability)
        if lost:
            self.notes.append(
                f"limits.max_spend cost the deadline in {lost:.2%} of {_CHECK_RUNS:,} simulated runs, "
                "which the "
                "odds allow for. A higher cap would be spent only if the market turned out slow."
            )
        return lost


def _share_of(goal: DeadlineGoal, job: Job, jobs: Sequence[Job]) -> DeadlineGoal:
    """One kind of work's part of a goal that is over all of them."""
    if isinstance(goal, Confidence):
        return Confidence(goal.level ** (1 / len(jobs)))
    if isinstance(goal, MaxUnfinished):
        return replace(goal, items=goal.items * job.items / sum(each.items for each in jobs))
    return goal
