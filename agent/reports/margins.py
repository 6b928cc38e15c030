"""`[estimate]`'s margin in words: what `plan` says that it costs, and what `simulate` found of it."""

from collections.abc import Iterator, Mapping
from typing import Any

from agent.reports.formatting import labelled
from agent.units import format_money, pluralise


def amount(kind: str, value: float) -> str:
    return f"{value:.2f}" if kind == "mean" else f"{value:.1%}"


def margin_text(kind: str, margin: float) -> str:
    return f"±{margin:.3g}" if kind == "mean" else f"±{round(100 * margin, 2):g} points"


def margin_rows(plan: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """The lines of a plan for half the margin, the margin, and twice the margin."""
    marks = "half your margin", "your margin", "twice your margin"
    for option, mark in zip(plan.get("margins", ()), marks, strict=False):
        cost = format_money(option["expected_cost_cents"], plan["currency"])
        short = "; the items would probably run out first" * option["items_run_out"]
        text = f"about {cost} for {option['expected_answers']:,.0f} answers ({mark}{short})"
        yield f"To {margin_text(option['kind'], option['margin'])}", text


def describe_simulated_estimate(estimate: Mapping[str, Any]) -> str:
    kind = estimate["kind"]
    rows = [
        ("All the answers give", amount(kind, estimate["true_value"])),
        ("Mean estimate", amount(kind, estimate["mean_value"])),
        ("The interval held it", f"in {estimate['coverage']:.1%} of draws"),
        ("Mean margin", f"{margin_text(kind, estimate['mean_margin'])}, met in {estimate['margin_met']:.1%}"),
        ("Mean answers", f"{estimate['mean_answers']:,.0f}, from {estimate['mean_raters']:,.0f} people"),
    ]
    return "\n".join([f"The estimate, over {pluralise(estimate['draws'], 'draw')}:", "", *labelled(rows)])
