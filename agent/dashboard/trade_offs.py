"""What more time, or a lower priority or confidence, would save: the campaign planned for other goals."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import partial
from itertools import chain, groupby, zip_longest
from typing import Any

from agent.campaign.load import Campaign
from agent.dashboard.charts import Axis, Chart, money_axis, time_axis
from agent.dashboard.pages import render
from agent.dashboard.panels import Panel, Table
from agent.errors import BadInput
from agent.planning.planner import make_plan
from agent.units import format_duration, format_money, percent, pluralise
from policies.goals import BILLS_IF_LATE, Progress
from storage.database import Database
from storage.plan_summary import PlanSummary

# The most telling first, since time may run out.
_STRETCHES = (1, 0.5, 2, 0.75, 1.5, 0.25, 0.375, 1.25)
_LEVELS = (0.9, 0.999, 0.5, 0.99, 0.9999, 0.75)
_USUAL_LEVEL = 0.999
_PRIORITIES: dict[float, str] = {bills: name for name, bills in BILLS_IF_LATE.items()}
_NO_CAP = 10**15
_YEAR = timedelta(days=365)


@dataclass(frozen=True)
class Trial:
    """With neither a plan nor a `problem`, time ran out first. `x` is in seconds, or is a level."""

    x: float
    plan: PlanSummary | None = None
    problem: str = ""


@dataclass(frozen=True)
class TradeOffs:
    """Each curve holds the other's `deadline` or `level`.

    A level is a confidence or, for a plan that has a priority, the bills that lateness counts as. It is None
    for a penalty or max_unfinished.
    """

    own: PlanSummary
    deadline: timedelta
    level: float | None
    by_deadline: list[Trial]
    by_level: list[Trial]

    @property
    def complete(self) -> bool:
        return all(trial.plan or trial.problem for trial in self.by_deadline + self.by_level)


class _OutOfTime(Exception):
    pass


def explore(
    campaign: Campaign,
    own: PlanSummary,
    start: datetime,
    *,
    seconds: float,
    history: Database | None = None,
    progress: Progress = lambda share: None,
    clock: Callable[[], float] = time.monotonic,
) -> TradeOffs:
    """`own` is the summary of the campaign's own plan. The cap is lifted, to show what lies past it."""
    goal, has_deadline = campaign.settings.goal, "deadline_hours" in own
    deadline = min(_YEAR, timedelta(hours=own["deadline_hours"] if has_deadline else own["expected_hours"]))
    if not has_deadline:
        deadline = _rounded(deadline)
        interval = min(max(goal.interval, deadline / 144), deadline / 12)
        goal = goal.model_copy(update={"budget": None, "hour_value": None, "interval": interval})
    level = (goal.confidence or _USUAL_LEVEL) if goal.penalty is None and not goal.max_unfinished else None
    deadlines = [each for stretch in _STRETCHES if (each := deadline * stretch) <= _YEAR]
    levels = list(dict.fromkeys([*([level] if level else []), *_LEVELS]))
    if goal.priority:
        level, levels = BILLS_IF_LATE[goal.priority], list(_PRIORITIES)
    by_turns = zip_longest([(each, level) for each in deadlines], [(deadline, each) for each in levels])
    wanted = list(dict.fromkeys(filter(None, chain.from_iterable(by_turns))))

    found: dict[tuple[timedelta, float | None], tuple[PlanSummary | None, str]] = {}
    if has_deadline:
        found[deadline, level] = own, ""
    began, limits = clock(), campaign.settings.limits.model_copy(update={"max_spend": _NO_CAP})

    def report(done: int, share: float) -> None:
        if (used := (clock() - began) / seconds) >= 1 and share < 1:
            raise _OutOfTime
        progress(min(1.0, max(used, (done + share) / len(wanted))))

    for done, (horizon, aim) in enumerate(wanted):
        if (horizon, aim) in found:
            continue
        changes: dict[str, Any] = {"deadline": horizon}
        if goal.priority and aim:
            changes["priority"] = _PRIORITIES[aim]
        elif aim:
            changes |= {"confidence": aim, "penalty": None, "alpha": None, "max_unfinished": None}
        settings = campaign.settings.model_copy(
            update={"goal": goal.model_copy(update=changes), "limits": limits}
        )
        try:
            report(done, 0)
            other = replace(campaign, settings=settings)
            plan = make_plan(
                other, start, history=history, progress=partial(report, done), list_changes=False
            )
            found[horizon, aim] = plan.summary(), ""
        except BadInput as error:
            found[horizon, aim] = None, str(error).removeprefix(f"{campaign.path}: ")
        except _OutOfTime:
            break
    progress(1.0)
    return TradeOffs(
        own,
        deadline,
        level,
        [Trial(each.total_seconds(), *found.get((each, level), ())) for each in sorted(deadlines)],
        [Trial(each, *found.get((deadline, each), ())) for each in sorted(levels)],
    )


def _rounded(duration: timedelta) -> timedelta:
    seconds = duration.total_seconds()
    unit = 3600 if seconds >= 6 * 3600 else 60 if seconds >= 360 else 1
    return timedelta(seconds=max(1, round(seconds / unit)) * unit)


def plot_page(trade_offs: TradeOffs, *, svg: bool) -> str:
    own = trade_offs.own
    panels = [
        _by_deadline(trade_offs),
        _by_priority(trade_offs) if own.get("priority") else _by_level(trade_offs),
    ]
    about = f"{pluralise(own['items'], 'item')}. Expected costs, with fees."
    return render("plot.svg" if svg else "plot.html", name=own["name"], about=about, panels=panels)


def _level_text(level: float) -> str:
    return f"{100 * level:.10g}%"


def _nines(level: float) -> float:
    return -math.log10(1 - level)


def _by_deadline(trade_offs: TradeOffs) -> Panel:
    own, trials, level = trade_offs.own, trade_offs.by_deadline, trade_offs.level
    lead = "With the goal in the campaign file."
    if level and not own.get("priority"):
        lead = f"With {_level_text(level)} confidence."
    x = time_axis(1.04 * trials[-1].x)
    names = [format_duration(timedelta(seconds=trial.x)) for trial in trials]
    mine = 3600 * (own.get("deadline_hours") or own["expected_hours"])
    chart, table = _curve(own, "Deadline", x, trials, [trial.x for trial in trials], names, mine)
    note = "A penalty buys less of the work when time is short: see the odds." if level is None else ""
    if "deadline_hours" not in own:
        note = "Your plan has no deadline, and is marked at the time that it is expected to take."
    return Panel("deadline", "Cost against deadline", lead, chart, note=note, table=table)


def _by_priority(trade_offs: TradeOffs) -> Panel:
    trials = trade_offs.by_level
    places, names = [math.log(trial.x) for trial in trials], [_PRIORITIES[trial.x] for trial in trials]
    x = Axis(places[0] - 0.4, places[-1] + 0.4, list(zip(places, names, strict=True)))
    mine = math.log(trade_offs.level) if trade_offs.level else None
    chart, table = _curve(trade_offs.own, "Priority", x, trials, places, names, mine)
    lead = f"With a deadline of {format_duration(trade_offs.deadline)}."
    return Panel("priority", "Cost against priority", lead, chart, table=table)


def _by_level(trade_offs: TradeOffs) -> Panel:
    own, trials, level = trade_offs.own, trade_offs.by_level, trade_offs.level
    places = [_nines(trial.x) for trial in trials]
    ticks = [(_nines(each), _level_text(each)) for each in (0.5, 0.9, 0.99, 0.999, 0.9999)]
    x = Axis(0, places[-1] + 0.3, ticks)
    mine = _nines(level) if level and "deadline_hours" in own else None
    chart, table = _curve(
        own, "Confidence", x, trials, places, [_level_text(each.x) for each in trials], mine
    )
    lead = f"With a deadline of {format_duration(trade_offs.deadline)}."
    note = "A plan's odds can differ from the confidence asked for: the table has them."
    return Panel("confidence", "Cost against confidence", lead, chart, note=note, table=table)


def _cost(plan: PlanSummary | None, key: str) -> float | None:
    value: Any = plan and plan.get(key)
    cents: float | None = value["expected_cost_cents"] if isinstance(value, dict) else value
    return cents


def _curve(
    own: PlanSummary,
    what: str,
    x: Axis,
    trials: list[Trial],
    places: list[float],
    names: list[str],
    mine: float | None,
) -> tuple[Chart, Table]:
    money, cap = partial(format_money, currency=own["currency"]), own["max_spend_cents"]
    plans = [own, *(trial.plan for trial in trials if trial.plan)]
    most = max(max(plan["expected_cost_cents"], plan.get("fixed_cost_cents") or 0) for plan in plans)
    y = money_axis(1.05 * max(most, cap * (cap <= 1.5 * most)), own["currency"])
    chart = Chart(f"Expected cost against {what.lower()}.", x, y)
    if cap <= y.high:
        chart.line([(x.low, cap), (x.high, cap)], "limit", "Cap")
    curves = [
        ("lower_bound_cents", "middle", "Least average cost, if as forecast"),
        ("fixed_cost_cents", "fixed", "Fixed price, if as forecast"),
        ("expected_cost_cents", "actual", "Re-priced"),
    ]
    # Only the cost in the forecast market can be set beside a fixed price's.
    doubts = any(plan["policy"] == "adaptive" for plan in plans)
    if doubts:
        curves[2:] = [
            ("as_forecast", "actual thin", "Re-priced, if as forecast"),
            ("expected_cost_cents", "actual", "Re-priced, allowing for doubt"),
        ]
    if all(plan["policy"] == "fixed" for plan in plans if "deadline_hours" in plan):
        curves[1:] = [("expected_cost_cents", "actual", "Fixed price")]
    for key, style, name in curves:
        # A line passes over a point that was not worked out, but not over one that has no plan.
        tried = [
            (place, trial) for place, trial in zip(places, trials, strict=True) if trial.plan or trial.problem
        ]
        points = [(place, _cost(trial.plan, key)) for place, trial in tried]
        for _, run in groupby(points, key=lambda point: point[1] is None):
            chart.line([(place, cost) for place, cost in run if cost is not None], style, name)

    rows = []
    for place, name, trial in zip(places, names, trials, strict=True):
        if plan := trial.plan:
            cost, fixed = plan["expected_cost_cents"], plan["fixed_cost_cents"]
            chart.dot((place, cost), "actual")
            over = ", over the cap" * (cost > cap)
            odds = percent(plan["on_time_probability"] or 0.0)
            forecast = [money(plan["as_forecast"]["expected_cost_cents"])] * doubts
            rows.append(
                [name, money(cost) + over, odds, *forecast, "none" if fixed is None else money(fixed)]
            )
        elif trial.problem:
            chart.dot((place, y.high), "cross", "Out of reach")
            rows.append([name, f"Out of reach. {trial.problem}"])
        else:
            chart.dot((place, 0), "hollow", "Not worked out")
            rows.append([name, "Not worked out in the time allowed. Raise --plot-seconds."])
    if mine is not None:
        chart.dot((mine, own["expected_cost_cents"]), "ring", "Your plan")
    chart.read([(place, f"{row[0]}: {row[1]}") for place, row in zip(places, rows, strict=True)])
    return chart, Table(
        "The figures", [what, "Cost", "On time", *["If as forecast"] * doubts, "Fixed price"], rows
    )
