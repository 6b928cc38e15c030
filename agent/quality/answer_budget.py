"""How many answers to price for, when nobody knows yet how many the items will take."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from agent.campaign.sections.quality import Quality
from agent.campaign.settings import Settings
from policies.quality import Need, Rule, need_at_start
from policies.quality.scenarios import answer_scenarios

# For goals that name no confidence.
_USUAL_ODDS = 0.9
_SCENARIOS = 20


@dataclass(frozen=True)
class AnswerBudget:
    """`answers` is enough, at the goal's confidence. `expected` is what they will come to on average."""

    answers: int
    expected: float


def rule_of(quality: Quality) -> Rule:
    return Rule(quality.certainty, quality.max_answers, quality.calibrate)


def _at_start(quality: Quality, items: int) -> Need:
    return need_at_start(items, len(quality.classes or ()) or 2, rule_of(quality))


def gold_share(quality: Quality, items: int, gold_items: int) -> float:
    """Of all answers. Too few gold items for the share that was asked are spread over the whole batch."""
    supply = gold_items * quality.gold_uses
    return supply and min(quality.gold_share, supply / (supply + _at_start(quality, items).mean))


def _odds_of_enough(settings: Settings) -> float:
    goal = settings.goal
    by_confidence = goal.deadline is not None and goal.penalty is None and goal.max_unfinished is None
    return (goal.confidence or 0.999) if by_confidence else _USUAL_ODDS


def answer_budget(settings: Settings, need: Need, share_of_gold: float) -> AnswerBudget:
    answers = math.ceil(need.answers_left(_odds_of_enough(settings)) / (1 - share_of_gold))
    return AnswerBudget(answers, min(answers, need.mean / (1 - share_of_gold)))


def answer_budget_at_start(settings: Settings, items: int, gold_items: int) -> AnswerBudget:
    if settings.estimate:
        return answer_budget(settings, settings.margin_rule(items).need(0, 0, math.inf, items), 0.0)
    assert settings.quality
    return answer_budget(
        settings, _at_start(settings.quality, items), gold_share(settings.quality, items, gold_items)
    )


def answer_totals_at_start(settings: Settings, items: int, gold_items: int) -> list[int]:
    """Equally likely totals, gold included, in rising order: over the doubt in crowd and model."""
    if settings.estimate:
        return [round(total) for total in settings.margin_rule(items).totals().tolist()]
    quality = settings.quality
    assert quality
    classes, guessed = len(quality.classes or ()) or 2, items if quality.guess else 0
    totals = answer_scenarios(items, classes, rule_of(quality), guessed=guessed, count=_SCENARIOS)
    return [round(total) for total in (totals / (1 - gold_share(quality, items, gold_items))).tolist()]


def margin_costs(settings: Settings, items: int, cost_cents: float) -> list[dict[str, Any]]:
    """What half `[estimate]`'s margin, the margin and twice the margin take, at the plan's cost an answer."""
    assert settings.estimate
    rule, options = settings.margin_rule(items), []
    for factor in (0.5, 1, 2):
        totals = replace(rule, margin=rule.margin * factor).totals()
        options.append(
            {
                "kind": settings.estimate.kind,
                "margin": rule.margin * factor,
                "expected_answers": float(totals.mean()),
                "expected_cost_cents": cost_cents * float(totals.mean() / rule.totals().mean()),
                "items_run_out": bool(np.median(totals) >= items),
            }
        )
    return options


def answer_totals_within(settings: Settings, budget: AnswerBudget) -> list[int]:
    """The same in mid-run, where the budget's spare answers show how much doubt is left."""
    deviation = (budget.answers - budget.expected) / max(1.0, float(ndtri(_odds_of_enough(settings))))
    totals = budget.expected + deviation * ndtri((np.arange(_SCENARIOS) + 0.5) / _SCENARIOS)
    return [round(total) for total in totals.clip(1, budget.answers).tolist()]
