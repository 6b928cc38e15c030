"""The policy as a map: what it would pay at each time with each amount of work left, and the path taken."""

from bisect import bisect_right
from functools import partial
from itertools import groupby, pairwise

import numpy as np

from agent.dashboard.campaign_history import CampaignHistory, PlanRevision
from agent.dashboard.charts import Axis, Point, amount_axis, count_label, item_money
from agent.dashboard.panels import Panel, pay_per_item, title_for
from agent.state.progress import belief_of
from policies.arrays import Floats, Ints

_COLUMNS, _ROWS, _SHADES = 72, 60, 8

Column = tuple[float, float, Floats]
"""From when to when, and the pay for an item in each row."""


def policy_columns(history: CampaignHistory, number: int, lefts: Ints) -> list[Column]:
    """Each under the plan in force then, and with what the policy had learnt by then."""
    return [column for period in history.periods for column in _columns(history, period, number, lefts)]


def _columns(history: CampaignHistory, period: PlanRevision, number: int, lefts: Ints) -> list[Column]:
    snapshot, axis = history.snapshot(period.plan.revision), history.time_axis
    policy, timetable = snapshot.batches[number].policy, snapshot.timetable
    pay = np.array([offer.pay_cents_per_item for offer in policy.menu])
    end = min(period.end, axis.high)
    if timetable.pricing_ends is None:
        return [(period.start, end, pay[policy.choose(0, lefts, policy.prior(len(lefts)))])]
    end, interval = min(end, history.seconds(timetable.pricing_ends)), timetable.interval.total_seconds()
    stride = int(np.ceil(axis.high / interval / _COLUMNS))
    steps = range(0, int(np.ceil((end - period.start) / interval)), stride)
    choices = [choice for choice in history.choices[number] if choice.revision == period.plan.revision]
    places = [bisect_right(choices, step, key=lambda choice: choice.step) for step in steps]
    decisions = history.charts.decisions([choices[place - 1].id for place in set(places) if place])
    columns = []
    for step, place in zip(steps, places, strict=True):
        belief = belief_of(decisions[choices[place - 1].id]) if place else policy.prior(1)
        chosen = policy.choose(step, lefts, np.tile(belief, (len(lefts), 1)))
        start = period.start + step * interval
        columns.append((start, min(end, start + stride * interval), pay[chosen]))
    return columns


def _shade_tops(pays: Floats, paid: float) -> Floats:
    """The highest pay in each shade. Up to half go to pay no higher than has been `paid`, to show the path.

    Hopeless corners pay the top price and can fill most of the map, so they get one shade between them.
    """
    distinct = np.unique(pays)
    if len(distinct) <= _SHADES:
        return distinct
    low = distinct[distinct <= min(paid, distinct[-2])]
    high = pays[(pays > paid) & (pays < distinct[-1])]
    tops = _even_tops(low, _SHADES // 2 if high.size else _SHADES - 1)
    return np.unique([*tops, *_even_tops(high, _SHADES - 1 - len(tops)), distinct[-1]])


def _even_tops(pays: Floats, count: int) -> list[float]:
    if not pays.size:
        return []
    return sorted(set(np.quantile(pays, np.arange(1, count + 1) / count, method="lower").tolist()))


def policy_panel(history: CampaignHistory, number: int) -> Panel:
    choices, label = history.choices[number], partial(item_money, currency=history.currency)
    most = max(
        1, history.answers_left_at_start(history.periods[0], number), *(each.answers_left for each in choices)
    )
    edges = np.unique(np.round(np.linspace(0, most, _ROWS + 1)).astype(np.int64))
    lefts = (edges[:-1] + edges[1:] + 1) // 2
    columns = history.caches.series.get(
        (history.campaign.key, "policy", number),
        lambda: policy_columns(history, number, lefts),
        (len(choices), len(history.periods), history.time_axis.high, most),
    )
    pays = np.concatenate([column[2] for column in columns])
    tops = _shade_tops(pays, max(map(pay_per_item, choices), default=0.0))

    summary = history.periods[-1].plan.summary
    if len(tops) == 1:
        lead = f"It pays {label(tops[0])} an item, whatever the time and the work left."
    else:
        lead = "What it would pay for an item at each time, with each number of answers left to buy."
    ticks = [tick for tick in amount_axis(most, count_label).ticks if tick[0] <= most]
    chart = history.chart(f"A heat map of the policy. {lead}", Axis(0, most, ticks))
    # The shades would hide a pause, which the flat path shows anyway.
    chart.shapes.clear()
    chart.legend.pop("Paused", None)

    cells: list[list[tuple[Point, Point]]] = [[] for _ in tops]
    for start, end, column in columns:
        for shade, run in groupby(
            enumerate(np.searchsorted(tops, column).tolist()), key=lambda cell: cell[1]
        ):
            rows = [row for row, _ in run]
            cells[shade].append(((start, float(edges[rows[0]])), (end, float(edges[rows[-1] + 1]))))
    for shade, (below, top) in enumerate(pairwise([-1.0, *tops.tolist()])):
        low = float(pays[pays > below].min())
        colour = round(shade * (_SHADES - 1) / max(1, len(tops) - 1))
        chart.boxes(
            cells[shade], f"heat heat{colour}", label(top) if low == top else f"{label(low)}–{label(top)}"
        )

    path = [(history.seconds(choice.at), float(choice.answers_left)) for choice in choices]
    if path and history.batches[number].items_done == history.batches[number].items:
        path.append((max(path[-1][0], history.items_done(number)[-2][0]), 0.0))
    if path:
        chart.line(path, "halo")
        chart.line(path, "taken", "Path taken")
        chart.dot(path[-1], "taken")
    note = "The limits in the campaign file can overrule it."
    if summary["policy"] == "adaptive":
        note = f"The map changes as the policy learns: each time is shown with what it knew by then. {note}"
    return Panel(f"policy-{number}", title_for(history, number, "The policy"), lead, chart, note=note)
