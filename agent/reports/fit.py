"""What `fit` learnt and what `replay` found would have happened, as JSON and in words."""

import textwrap
from collections.abc import Callable, Mapping
from datetime import timedelta
from typing import Any

from agent.history.fit import Learnt, hours_left
from agent.history.market_file import market_keys
from agent.history.sources import PastBatch, Source
from agent.reports.comparison import describe_comparison
from agent.reports.formatting import labelled, moment
from agent.units import format_duration, format_money, pluralise
from policies.ageing import AGEING_HOURS
from policies.fitting.records import LEVEL
from policies.simulation import Estimate

_KINDS = {
    "mturk_results": "batch results",
    "prolific_export": "a Prolific export",
    "time_series": "a time series",
    "event_log": "an event log",
    "database": "a finishthem database",
}
_DAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_YEAR_HOURS = 365 * 24


def summary_of(learnt: Learnt) -> dict[str, Any]:
    """What `fit --json` prints."""
    fit = learnt.fit
    take, runs, work = fit.take, fit.runs, fit.work_time
    return {
        "files": [_file(source) for source in learnt.sources],
        "interval_level": LEVEL,
        "arrivals": {
            "of": "marketplace" if any(source.traffic for source in learnt.sources) else "this_work",
            **_entries("per_hour", fit.measured.mean),
            "patterned": fit.patterned,
            "by_hour_of_week": [hour.value for hour in fit.measured.by_hour],
            "by_hour_of_week_interval": [[hour.low, hour.high] for hour in fit.measured.by_hour],
        },
        "take": take
        and {
            "s": take.curve.s,
            "s_interval": take.s_interval,
            "b": take.curve.b,
            "M": take.curve.M,
            "slope_measured": take.s_interval is not None,
            "pay_cents_per_item": take.pay,
            "pay_range_cents": take.pay_range,
            **_entries("items_per_hour", take.pace),
        },
        **_entries("elasticity", take.response.elasticity if take else None),
        **_entries("ageing", take.response.ageing if take else None),
        "runs": runs
        and {
            **_entries("items_per_visit", runs.mean),
            "visits": len(runs.lengths),
            "longest": int(runs.lengths.max()),
            "variance_to_mean": runs.burstiness,
        },
        "work_time": work
        and _entries("median_seconds_per_item", work.median)
        | {"ninetieth_percentile": work.ninetieth_percentile},
        **_entries("return_rate", learnt.return_rate),
        **_entries("abandon_rate", learnt.abandon_rate),
        "market": market_keys(learnt),
        "notes": list(learnt.notes),
    }


def _entries(name: str, estimate: Estimate | None) -> dict[str, Any]:
    return {name: estimate and estimate.value, f"{name}_interval": estimate and [estimate.low, estimate.high]}


def _file(source: Source) -> dict[str, Any]:
    return {
        "path": source.path,
        "kind": source.kind,
        "assignments": source.assignments,
        "workers": source.workers,
        **source.details,
        "batches": [_batch(batch) for batch in source.batches],
    }


def _batch(batch: PastBatch) -> dict[str, Any]:
    return {
        "name": batch.name,
        "assignments": len(batch.submissions),
        "hours_counted": batch.record.hours_on_offer,
        "sold_out": batch.sold_out,
        "closed_hours": [list(spell) for spell in batch.closed],
        "rehearsal": batch.rehearsal,
        "items_left": batch.items_left,
        **_entries("hours_to_finish", hours_left(batch)),
    }


def fit_lines(summary: Mapping[str, Any]) -> list[str]:
    """Unwrapped, for the terminal and for the market file's comments."""
    lines = []
    for file in summary["files"]:
        nouns = {"assignments": "assignment", "workers": "worker", "hours": "hour"}
        counts = [pluralise(file[key], noun) for key, noun in nouns.items() if file.get(key) is not None]
        lines.append(f"{file['path']}: {', '.join([_KINDS[file['kind']], *counts])}")
    lines += [
        "",
        f"Estimates, with {summary['interval_level']:.0%} intervals:",
        *labelled(_estimates(summary)),
    ]
    return [*lines, "", "What the data cannot tell:", *(f"- {note}" for note in summary["notes"])]


def describe_fit(summary: Mapping[str, Any]) -> str:
    return "\n".join(map(_wrapped, fit_lines(summary)))


def _estimates(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    arrivals, take, runs, work = (summary[key] for key in ("arrivals", "take", "runs", "work_time"))
    rows = []
    if arrivals["of"] == "marketplace":
        rows.append(("Arrivals", f"{_ranged(arrivals, 'per_hour')} items an hour across the marketplace"))
    if take:
        pay = f"{'' if take['pay_range_cents'] else 'an assumed '}{_number(take['pay_cents_per_item'])}"
        rows.append(("Pace", f"{_ranged(take, 'items_per_hour')} items an hour at {pay} cents an item"))
    if arrivals["patterned"]:
        rates, intervals = arrivals["by_hour_of_week"], arrivals["by_hour_of_week_interval"]
        for label, hour in [
            ("Busiest hour", rates.index(max(rates))),
            ("Quietest hour", rates.index(min(rates))),
        ]:
            rate = _ranged({"rate": rates[hour], "rate_interval": intervals[hour]}, "rate")
            rows.append((label, f"{rate} items, {_DAYS[hour // 24]} {hour % 24:02}:00 UTC"))
    if summary["elasticity"] is not None:
        rows.append(
            ("Elasticity", f"{_ranged(summary, 'elasticity', '{:.2f}'.format)}% more work for 1% more pay")
        )
    if summary["ageing"] is not None:
        after_a_day = (1 + 24 / AGEING_HOURS) ** -summary["ageing"]
        pace = f"after a day, {after_a_day:.2g} times the opening pace"
        rows.append(("Ageing", f"{_ranged(summary, 'ageing', '{:.2f}'.format)}: {pace}"))
    if runs:
        spread = (
            f"the longest {runs['longest']:,}; counts vary {runs['variance_to_mean']:.1f} times Poisson's"
        )
        rows.append(("Run length", f"{_ranged(runs, 'items_per_visit')} items a visit; {spread}"))
    if work:
        slow = f"a tenth take over {_number(work['ninetieth_percentile'])}"
        rows.append(
            ("Work time", f"median {_ranged(work, 'median_seconds_per_item')} seconds an item; {slow}")
        )
    for label, key in [("Returned", "return_rate"), ("Abandoned", "abandon_rate")]:
        if summary[key] is not None:
            rows.append((label, f"{_ranged(summary, key, '{:.1%}'.format)} of accepted work"))
    for batch in (batch for file in summary["files"] for batch in file["batches"]):
        if batch["hours_to_finish"] is not None:
            left = f"the {pluralise(batch['items_left'], 'item')} left in {batch['name']}"
            rows.append(("To finish", f"{_ranged(batch, 'hours_to_finish', _hours)} more for {left}"))
    return rows


def describe_what_if(result: Mapping[str, Any]) -> str:
    actual = result["actual"]
    verdict = {True: ", on time", False: ", past the deadline", None: ""}[actual["on_time"]]
    if actual["unfinished"]:
        verdict = f", with {actual['unfinished']:,} left undone"
    deadline = f", due in {_hours(result['deadline_hours'])}" if result["deadline_hours"] else ""
    lines = [
        f"{result['source']}, from {moment(result['started_at'])}{deadline}.",
        f"It really cost {format_money(actual['cost_cents'])}, fees included, for "
        f"{pluralise(actual['answers'], 'answer')} in {_hours(actual['hours'])}{verdict}.",
        "",
        f"What {pluralise(result['answers'], 'answer')} would have cost, against the demand that it met:",
        describe_comparison(result["policies"]),
        "",
        *(_wrapped(f"- {note}") for note in result["notes"]),
    ]
    return "\n".join(lines)


def _number(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _hours(hours: float) -> str:
    return "over a year" if hours > _YEAR_HOURS else format_duration(timedelta(hours=hours))


def _ranged(entries: Mapping[str, Any], name: str, show: Callable[[float], str] = _number) -> str:
    low, high = entries[f"{name}_interval"]
    return show(entries[name]) + (f" ({show(low)} to {show(high)})" if low != high else "")


def _wrapped(line: str) -> str:
    return textwrap.fill(line, 110, subsequent_indent="  ") if line.startswith("-") else line
