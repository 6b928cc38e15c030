"""Plans for a budget or an hour's value, which have no deadline."""

from agent.campaign.load import Batch
from agent.planning.plan import BatchPlan
from agent.planning.problem import problem_of
from agent.planning.refusals import Refusal
from agent.planning.request import Request
from agent.units import format_amount
from policies.goals import (
    Unreachable,
)
from policies.static.budget import plan_budget
from policies.static.hour_value import plan_hour_value


def plan_static(request: Request, batch: Batch) -> BatchPlan:
    goal, (answers, menu, market) = request.settings.goal, problem_of(request, batch)
    if request.policy == "fixed" and goal.budget is not None:
        # The fastest single offer that the budget covers. An hour's value settles on one offer anyway.
        covered = [offer for offer in menu if -(-answers // offer.bundle) * offer.cost_cents <= request.cap]
        menu = tuple(covered[-1:]) or menu
    if goal.budget is None:
        static = plan_hour_value(answers, menu, market, goal.hour_value or 0)
    else:
        try:
            static = plan_budget(answers, menu, market, request.cap)
        except Unreachable:
            least = min(-(-answers // offer.bundle) * offer.cost_cents for offer in menu)
            enough = request.committed + least
            keys = ["goal.budget", *["limits.max_spend"] * (enough > request.settings.limits.max_spend)]
            raise Refusal(
                request.campaign,
                "goal.budget",
                f"{request.settings.money(goal.budget)} cannot buy the batch even at the cheapest offer. "
                f'Raise it to "{format_amount(enough)}" or more.',
                dict.fromkeys(keys, format_amount(enough)),
            ) from None
    return BatchPlan(
        batch.work,
        batch.count,
        answers,
        market,
        static.policy,
        static=static,
        share_bought=request.share_bought,
        scenarios=request.scenarios,
    )
