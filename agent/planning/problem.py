"""One kind of work as a solver takes it: answers, a menu that the marketplace allows, and a market."""

import math
from dataclasses import replace
from statistics import fmean

from agent.campaign.load import Batch
from agent.campaign.market import market_of
from agent.marketplaces.listing import work_time
from agent.planning.forecast import meets
from agent.planning.menu import check_postable, held_levers, longer_sitting, menu_of, menus_within
from agent.planning.plan import Scenario
from agent.planning.request import HOUR, USUAL_CONFIDENCE, Request, deadline_goal, target_of
from agent.quality.answer_budget import (
    AnswerBudget,
    answer_budget_at_start,
    answer_totals_at_start,
    answer_totals_within,
)
from agent.quality.checks import check_against_template, quality_notes
from agent.quality.gold import load_gold
from agent.units import format_duration
from policies.baselines import fixed_price
from policies.goals import (
    DeadlineGoal,
    Job,
    Unreachable,
)
from policies.market import Market
from policies.menu_reduction import reduce_menu
from policies.offers import Menu
from policies.static.budget import plan_budget
from policies.static.hour_value import plan_hour_value


def problem_of(request: Request, batch: Batch) -> tuple[int, Menu, Market]:
    """The answers to buy, the offers to buy them with, and the market to buy them in."""
    work, forecast = batch.work, request.settings.market_of(batch.work)
    market = market_of(forecast, work.seconds_per_item, request.start, age=request.age_hours)
    menu = menu_of(request.campaign, batch, request.rules, market)
    if held := held_levers(menu, request.rules):
        menu = _best_part(request, batch, menu, market)
        request.note_background(
            f"This marketplace cannot change the {' or '.join(held)} during a run, "
            "so the plan keeps the one that costs least."
        )
    check_postable(request.campaign, batch, menu, request.rules, request.horizon)
    longer = longer_sitting(batch, max(offer.bundle for offer in menu), request.rules)
    # An estimate keeps its tasks short on purpose, to hear from more people.
    if longer and not request.settings.estimate:
        request.notes.append(
            "The pay floor counts every task as a minute or more, "
            "so these short ones cost more than they need "
            "to. Give pricing.hourly in place of the reward and the bundle, "
            f"for tasks of about {longer} items."
        )
    if forecast.audience:
        request.note_background(
            f"The pace is that of past Prolific studies with a {forecast.audience} audience. Nobody has "
            "measured how much faster more pay makes them, "
            "so the plan allows for anything from hardly at all to a great deal."
        )
    elif forecast.is_guess:
        request.notes.append(
            "The market is the paper's 2014 estimate for MTurk, not your own history, "
            "and may be far off. "
            "`finishthem fit` learns yours from past batches."
        )
    if batch.template and not batch.template.has_placeholders and batch.count > 1:
        request.notes.append(
            f"{work.template} has no ${{column}} placeholder, so every item will look the same."
        )
    request.notes += batch.hints
    request.notes += check_against_template(request.campaign)
    if request.settings.judging:
        return _answers_to_judge(request, batch), menu, market
    if request.so_far:
        return max(1, request.so_far.answers_left[request.settings.work.index(work)]), menu, market
    items, sizes = batch.count, {offer.bundle for offer in menu}
    if work.answers_per_item > 1 and len(sizes) == 1:
        # A part-filled HIT is bought whole by each of its workers.
        items += -items % menu[0].bundle
    return items * work.answers_per_item, menu, market


def _answers_to_judge(request: Request, batch: Batch) -> int:
    """The answers that the loop will first price for. Their likely totals are left on the request."""
    settings, gold_items = request.settings, len(load_gold(request.campaign))
    if request.so_far:
        answers = max(1, request.so_far.answers_left[0])
        budget = AnswerBudget(answers, max(1, answers - request.so_far.answers_spare))
        totals = answer_totals_within(settings, budget)
    else:
        answers = answer_budget_at_start(settings, batch.count, gold_items).answers
        totals = answer_totals_at_start(settings, batch.count, gold_items)
    request.notes += quality_notes(settings, batch.count, gold_items, fmean(totals))
    request.scenarios = tuple(map(Scenario, totals))
    request.share_bought = min(1.0, fmean(totals) / answers)
    return answers


def _best_part(request: Request, batch: Batch, menu: Menu, market: Market) -> Menu:
    """The part of the menu that the marketplace can hold: cheapest at a fixed price, or else fastest."""
    answers = batch.count * batch.work.answers_per_item
    if request.so_far and (size := request.so_far.bundles[request.settings.work.index(batch.work)]):
        menu = tuple(offer for offer in menu if offer.bundle == size)
        if not menu:
            raise request.campaign.validation_error(
                request.settings.key_of(batch.work, "pricing.bundle"),
                f"the tasks on offer hold {size} each, which this marketplace cannot change. Keep {size}.",
            )

    def cost(part: Menu) -> tuple[float, float]:
        speed, goal = max(map(market.take.rate, part)), request.settings.goal
        if request.horizon:
            hours = (request.horizon - request.margin) / HOUR
            # Under a priority, a part that is too slow would look cheap for buying so little.
            aim = USUAL_CONFIDENCE if goal.priority else deadline_goal(goal)
            fixed = fixed_price(Job(answers, part, market, hours, hours), aim)
            return fixed.outlook.expected_cost_cents if fixed else math.inf, -speed
        try:
            if goal.budget is not None:
                return plan_budget(answers, part, market, request.cap).expected_hours, -speed
        except Unreachable:
            return math.inf, min(offer.cost_cents / offer.bundle for offer in part)
        static = plan_hour_value(answers, part, market, goal.hour_value or 0)
        return static.cost_cents + (goal.hour_value or 0) * static.expected_hours, -speed

    return min(menus_within(menu, request.rules), key=cost)


def with_reduced_menu(request: Request, batch: Batch, job: Job, goal: DeadlineGoal) -> Job:
    """The job as the marketplace allows it."""
    if request.interval > request.settings.goal.interval:
        about = HOUR * (request.interval // HOUR) or request.interval
        request.note_background(
            f"On this marketplace the price changes at most every {format_duration(about)}."
        )
    least = min(job.menu, key=lambda offer: offer.cost_cents / offer.bundle)
    floor = request.rules.min_reward_cents(work_time(batch.work, least.bundle))
    lowest = min(request.settings.levers_of(batch.work).reward)
    if floor >= lowest and floor and meets(replace(job, menu=(least,)), target_of(goal), bursts=True):
        request.note_background(
            "The marketplace's pay floor already meets the deadline, if the market is as forecast. "
            "Re-pricing then saves nothing, and only guards against a slower one."
        )
    if request.rules.max_offers is None or request.policy == "fixed":
        return job
    if request.rules.max_offers == 1 and (fixed := fixed_price(job, goal)):
        return replace(job, menu=(fixed.offer,))
    return replace(job, menu=reduce_menu(job, request.rules.max_offers))
