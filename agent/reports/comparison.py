"""Simulated policies side by side."""

from collections.abc import Callable, Mapping
from typing import Any

from agent.reports.formatting import grid
from agent.units import format_money, pluralise


def describe_comparison(results: Mapping[str, Mapping[str, Any]]) -> str:
    first = next(iter(results))

    def cell(
        result: Mapping[str, Any], key: str, show: Callable[[float], str], *, interval: bool = True
    ) -> str:
        if result[key] is None:
            return "-"
        low, high = result[f"{key}_interval"]
        return show(result[key]) + f" ({show(low)} to {show(high)})" * (interval and low != high)

    rows = [["Policy", "On time", "Mean cost", f"Over {first}", "Left undone", "Hours"]]
    rows += [
        [
            name,
            cell(result, "on_time_rate", "{:.2%}".format),
            cell(result, "mean_cost_cents", format_money),
            cell(result, "extra_cost_cents", format_money) if name != first else "",
            cell(result, "mean_unfinished", "{:,.2f}".format, interval=False),
            cell(result, "mean_hours", "{:,.1f}".format, interval=False),
        ]
        for name, result in results.items()
    ]
    heading = (
        f"{results[first]['runs']:,} simulated runs of each policy, with 95% intervals. "
        "Hours are of runs that finished."
    )
    lines = [heading, "", *grid(rows)]
    if draws := results[first].get("label_draws"):
        rows = [["Policy", "Right", "F1", "Answers an item", "Reached certainty", "Right, of those"]]
        rows += [
            [
                name,
                cell(result, "accuracy", "{:.1%}".format),
                cell(result, "f1", "{:.3f}".format, interval=False),
                cell(result, "answers_per_item", "{:.2f}".format),
                cell(result, "certain_share", "{:.1%}".format, interval=False),
                cell(result, "certain_accuracy", "{:.1%}".format, interval=False),
            ]
            for name, result in results.items()
        ]
        lines += ["", f"The runs share {pluralise(draws, 'draw')} of the labels.", "", *grid(rows)]
    return "\n".join(lines)
