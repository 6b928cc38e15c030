"""Counts of the work done across a whole marketplace, at regular times."""

from datetime import timedelta

import numpy as np

from agent.files.series import series_of
from agent.files.tables import Table
from agent.history.sources import Hints, Source, hours_at
from agent.units import format_duration, pluralise
from policies.fitting.records import WEEK, Traffic

_SPIKE = 5


def read_time_series(table: Table, hints: Hints) -> Source:
    series, name = series_of(table, hints.column, hints.calendar), table.path.name
    seen = series.per_hour[~np.isnan(series.per_hour)]
    notes = []
    if series.step_hours > 1.5:
        step = format_duration(timedelta(hours=series.step_hours))
        notes.append(f"{name}: its rows are {step} apart, so it shows no pattern within that time.")
    if len(seen) < 2 * WEEK:
        notes.append(f"{name}: in under two weeks, a weekday's pattern cannot be told from chance.")
    hour_of_day = (np.flatnonzero(~np.isnan(series.per_hour)) + series.start.hour) % 24
    usual = {hour: np.median(seen[hour_of_day == hour]) for hour in np.unique(hour_of_day)}
    if spikes := int(np.sum(seen > _SPIKE * np.array([usual[hour] + 1 for hour in hour_of_day]))):
        notes.append(
            f"{name}: {pluralise(spikes, 'hour')} had over {_SPIKE} times the usual count. They are kept, "
            "but a tracker may count withdrawn work as done."
        )
    return Source(
        str(table.path),
        "time_series",
        None,
        None,
        traffic=Traffic(round(hours_at(series.start)), series.per_hour),
        details={"rows": len(table.rows), "hours": len(seen), "total": round(float(seen.sum()), 3)},
        notes=notes,
    )
