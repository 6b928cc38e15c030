"""A plan's summary, in words."""

from collections.abc import Iterator
from datetime import timedelta

from agent.reports.formatting import grid, labelled, offer_text
from agent.reports.margins import margin_rows
from agent.units import format_duration, format_money, percent, pluralise
from storage.plan_summary import ChoiceSummary, OfferSummary, PlanSummary, WorkSummary

# The priorities count as the same within this share of the cost, and this difference in the odds.
_SAME_COST, _SAME_ODDS = 0.02, 0.01


def describe_plan(plan: PlanSummary, *, details: bool = False) -> str:
    """The choices that the plan has, its main figures, and the notes that call for action."""
    when = f" within {_hours(plan['deadline_hours'])}" if "deadline_hours" in plan else ""
    work = pluralise(plan["items"], "participant" if _is_survey(plan) else "item")
    hidden = [] if details else plan.get("background_notes", [])
    paragraphs = [
        [f"{plan['name']}: {work}{when}, {plan['policy']} policy"],
        _priority_lines(plan),
        _better_odds_lines(plan),
        labelled(_rows(plan, details=details)),
        *([f"Note: {note}"] for note in plan["notes"] if note not in hidden),
    ]
    return "\n\n".join("\n".join(lines) for lines in paragraphs if lines)


def _priorities_differ(plan: PlanSummary) -> bool:
    """Whether the priorities differ from each other, or from the goal in force."""
    choices = plan.get("priorities", [])
    costs = [plan["expected_cost_cents"], *(each["expected_cost_cents"] for each in choices)]
    odds = [plan["on_time_probability"] or 0.0, *(each["on_time_probability"] for each in choices)]
    return max(costs) - min(costs) > _SAME_COST * max(costs) or max(odds) - min(odds) > _SAME_ODDS


def _priority_lines(plan: PlanSummary) -> list[str]:
    if not plan.get("priorities"):
        return []
    if not _priorities_differ(plan):
        return ['  The priorities "cost", "balanced" and "deadline" come to the same here.']

    def row(name: str, figures: PlanSummary | ChoiceSummary) -> list[str]:
        return [
            name,
            _money(plan, figures["expected_cost_cents"]),
            _odds(figures["on_time_probability"] or 0.0),
            _money(plan, figures["as_forecast"]["expected_cost_cents"]),
            "<- in force" * (name == (plan["priority"] or "as written")),
        ]

    rows = [["Priority", "Expected cost", "On time", "Cost if as forecast", ""]]
    rows += [row(choice["name"], choice) for choice in plan["priorities"]]
    if plan["priority"] is None:
        rows.append(row("as written", plan))
    doubt = "The first two figures allow for a wrong forecast. " * (plan["policy"] == "adaptive")
    return [*grid(rows), "", f"  Costs have fees in. {doubt}A late run buys less."]


def _odds(share: float) -> str:
    """Simulated odds, in whole points. Rounding never makes them certain."""
    return "over 99%" if share > 0.99 else f"{share:.0%}"


def _odds_in(plan: PlanSummary, share: float) -> str:
    """A priority's odds come from a few hundred runs, which cannot tell 99.9% from 99.5%."""
    return _odds(share) if plan.get("priority") and plan["policy"] == "adaptive" else percent(share)


def _better_odds_lines(plan: PlanSummary) -> list[str]:
    if choices := plan.get("better_odds"):
        lines = ["  What would raise the odds most:"]
    elif choices := plan.get("no_better_odds"):
        lines = ["  What was tried, and would hardly raise the odds:"]
    else:
        return []
    for choice in choices:
        odds, cost = _odds(choice["on_time_probability"]), _money(plan, choice["expected_cost_cents"])
        lines.append(f"    {choice['name']}: {odds}, at an expected {cost}")
    return lines


def _rows(plan: PlanSummary, *, details: bool) -> Iterator[tuple[str, str]]:
    cap = _money(plan, plan["max_spend_cents"])
    in_table = _priorities_differ(plan) and not details
    if not in_table:
        cost = _money(plan, plan["expected_cost_cents"])
        each = f", {_for_each(plan)}" * ("margins" not in plan)
        yield "Expected cost", f"{cost} with fees{each} (never over {cap})"
    yield from _answer_rows(plan)
    yield from margin_rows(plan)
    if "deadline_hours" not in plan:
        yield from _static_rows(plan)
    elif details:
        yield from _deadline_rows(plan)
    else:
        yield ("Cap", f"{cap}, which is never passed") if in_table else _on_time(plan)
        yield from _first_offers(plan)


def _is_survey(plan: PlanSummary) -> bool:
    return plan["work"][0].get("survey", False)


def _offer(plan: PlanSummary, offer: OfferSummary) -> str:
    return offer_text(offer, plan["currency"], survey=_is_survey(plan))


def _for_each(plan: PlanSummary) -> str:
    cents = plan["expected_cost_cents"] / plan["items"]
    if cents >= 100 or _is_survey(plan):
        return f"{_money(plan, cents)} each"
    return f"{cents:.2f}{'p' if plan['currency'] == 'GBP' else '¢'} an item"


def _hours(hours: float) -> str:
    return format_duration(timedelta(hours=hours)) if hours < 24 * 3650 else "over ten years"


def _money(plan: PlanSummary, cents: float) -> str:
    return format_money(cents, plan["currency"])


def _with_wage(plan: PlanSummary, offer: OfferSummary) -> str:
    return f"{_offer(plan, offer)}, or {_money(plan, offer['hourly_wage_cents'])} an hour"


def _of(plan: PlanSummary, work: WorkSummary) -> str:
    return f" ({work['name']})" if len(plan["work"]) > 1 else ""


def _answer_rows(plan: PlanSummary) -> Iterator[tuple[str, str]]:
    if "answers_range" in plan:
        expected, (low, _, high) = plan["expected_answers"], plan["answers_range"]
        for_every_item = not plan["already_committed_cents"] and "margins" not in plan
        each = f", or {expected / plan['items']:.1f} an item" * for_every_item
        yield "Answers", f"about {expected:,.0f}{each}; {low:,} to {high:,}, in nine runs of ten"


def _likely_cost(plan: PlanSummary) -> tuple[str, str]:
    low, _, high = (_money(plan, cents) for cents in plan["cost_cents_range"])
    undone = "; late runs buy less" * ((plan["on_time_probability"] or 1.0) < 0.95)
    return "Likely cost", low if low == high else f"{low} to {high}, in nine runs of ten{undone}"


def _on_time(plan: PlanSummary) -> tuple[str, str]:
    doubt = ", allowing for doubt about the market" * (plan["policy"] == "adaptive")
    return "On time", _odds_in(plan, plan["on_time_probability"] or 0.0) + doubt


def _first_offers(plan: PlanSummary) -> Iterator[tuple[str, str]]:
    for work in plan["work"]:
        yield f"First offer{_of(plan, work)}", _with_wage(plan, work["first_offer"])


def _deadline_rows(plan: PlanSummary) -> Iterator[tuple[str, str]]:
    doubts = plan["policy"] == "adaptive"
    yield _on_time(plan)
    if "cost_cents_range" in plan:
        yield _likely_cost(plan)
        yield "Likely finish", _finish(plan["finish_hours_range"])
    if plan["expected_unfinished"] >= 0.05:
        unit = "participants" if _is_survey(plan) else "answers"
        yield "Left undone", f"{plan['expected_unfinished']:,.1f} {unit} on average, counting the late runs"
    yield from _first_offers(plan)
    if doubts and all(map(_first_offer_will_do, plan["work"])) and (plan["on_time_probability"] or 0) > 0.99:
        yield "Re-pricing", "saves nothing here, since that offer alone has the same odds"
    else:
        yield from _comparisons(plan, doubts=doubts)
    if plan["margin_seconds"]:
        margin = format_duration(timedelta(seconds=plan["margin_seconds"]))
        yield "Margin", f"the last {margin} before the deadline is left for work in progress"


def _first_offer_will_do(work: WorkSummary) -> bool:
    sure, first = work.get("fixed_price_as_sure"), work["first_offer"]
    return sure is not None and offer_text(sure) == offer_text(first)


def _comparisons(plan: PlanSummary, *, doubts: bool) -> Iterator[tuple[str, str]]:
    for work in plan["work"]:
        # Under quality control that price is for more answers than are likely to be needed.
        if "scenarios" not in work and (sure := work.get("fixed_price_as_sure")):
            cost = _money(plan, sure["expected_cost_cents"])
            yield f"Fixed price, same odds{_of(plan, work)}", f"{_offer(plan, sure)}: {cost}"
    if doubts:
        forecast = plan["as_forecast"]
        yield (
            "If as forecast",
            f"{_money(plan, forecast['expected_cost_cents'])}, "
            f"on time {_odds_in(plan, forecast['on_time_probability'])}",
        )
    yield from _fixed_price_rows(plan, doubts=doubts)
    if plan["saving"] is not None and plan["policy"] != "fixed" and plan["saving"] >= 0.005:
        yield "Saving", f"{plan['saving']:.0%} of the fixed price's cost" + ", if as forecast" * doubts
    if plan["lower_bound_cents"] is not None and "scenarios" not in plan:
        least = _money(plan, plan["lower_bound_cents"])
        yield "Least average cost", f"{least} for any pricing that finishes, if as forecast"


def _fixed_price_rows(plan: PlanSummary, *, doubts: bool) -> Iterator[tuple[str, str]]:
    steady = ", if as forecast and work comes steadily" * doubts
    for work in plan["work"]:
        text = "none meets the goal"
        if "scenarios" in work:
            text = "none meets the goal if many answers are needed"
            if cents := plan["fixed_cost_cents"]:
                text = f"{_money(plan, cents)} on average{steady}"
        elif fixed := work["fixed_price"]:
            cost = _money(plan, fixed["expected_cost_cents"])
            text = f"{_offer(plan, fixed)}: {cost}{steady}"
        yield f"Best fixed price{_of(plan, work)}", text


def _finish(hours: list[float | None]) -> str:
    soonest, middle, latest = hours
    if soonest is None or middle is None:
        return "most runs do not finish by the deadline"
    end = "past the deadline" if latest is None else _hours(latest)
    return f"about {_hours(middle)}; from {_hours(soonest)} to {end}, in nine runs of ten"


def _static_rows(plan: PlanSummary) -> Iterator[tuple[str, str]]:
    quantiles = plan["hours_quantiles"]
    if "answers_range" in plan:
        yield _likely_cost(plan)
        yield "Likely finish", _finish(plan["finish_hours_range"])
    else:
        yield (
            "Expected time",
            f"{_hours(plan['expected_hours'])}; nine runs in ten take {_hours(quantiles['0.05'])} to "
            f"{_hours(quantiles['0.95'])}",
        )
    for n, tier in enumerate(plan["tiers"]):
        yield "Then" if n else "First", f"{pluralise(tier['count'], 'answer')} at {_with_wage(plan, tier)}"
