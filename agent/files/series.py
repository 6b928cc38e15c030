"""A table of times and counts, as arrivals for each hour."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import pairwise
from pathlib import Path

import numpy as np

from agent.errors import BadInput
from agent.files.numbers import read_numbers
from agent.files.tables import Table, read_table
from agent.files.times import AS_WRITTEN, Calendar, read_times
from policies.arrays import Floats

TIME_COLUMNS = ("time", "date", "datetime", "timestamp", "hour", "start")
COUNT_COLUMNS = ("count", "arrivals", "hitsCompleted", "completed", "items")
_MAX_HOURS = 20 * 366 * 24


@dataclass(frozen=True)
class Series:
    """Arrivals in each hour from `start`, which is on the hour. An hour with no data is NaN."""

    start: datetime
    per_hour: Floats
    step_hours: float = 1.0
    """How far apart the file's rows were."""

    def folded(self) -> list[float]:
        """Means by hour of the week (from Monday 00:00 UTC), else of the day, else of the whole."""
        hours = (np.arange(len(self.per_hour)) + hour_of_week(self.start)).astype(int)
        seen = ~np.isnan(self.per_hour)
        for period in (168, 24):
            times_seen = np.bincount(hours[seen] % period, minlength=period)
            if times_seen.all():
                totals = np.bincount(hours[seen] % period, self.per_hour[seen], minlength=period)
                return [float(mean) for mean in totals / times_seen]
        return [float(self.per_hour[seen].mean())]

    def filled(self) -> tuple[float, ...]:
        """Every hour, with the usual rate standing in where there is no data."""
        usual = self.folded()
        first = int(hour_of_week(self.start))
        return tuple(
            usual[(first + hour) % len(usual)] if np.isnan(rate) else float(rate)
            for hour, rate in enumerate(self.per_hour)
        )


def hour_of_week(time: datetime) -> float:
    return time.weekday() * 24 + time.hour + time.minute / 60 + time.second / 3600


def read_series(path: Path, column: str | None = None) -> Series:
    return series_of(read_table(path, exact=True), column)


def series_of(table: Table, column: str | None = None, calendar: Calendar = AS_WRITTEN) -> Series:
    """Each count covers the table's usual step from its time."""
    if len(table.columns) < 2 or len(table.rows) < 2:
        raise BadInput(f"{table.path}: arrivals need a time column, a count column and at least two rows.")
    when = table.find(*TIME_COLUMNS) or 0
    times = read_times(table, when, calendar)
    numbers = read_numbers(table, _count_column(table, when, column))
    counts = [np.nan if number is None else float(number) for number in numbers]
    rows = sorted(
        (time, line, count) for time, line, count in zip(times, table.lines, counts, strict=True) if time
    )
    for (earlier, first, _), (later, second, _) in pairwise(rows):
        if earlier == later:
            raise BadInput(f"{table.path}, line {second}: the time is the same as on line {first}. Keep one.")
    if len(rows) < 2 or not any(count > 0 for _, _, count in rows):
        raise BadInput(f"{table.path}: arrivals need at least two times, and a count above 0.")
    start = rows[0][0].replace(minute=0, second=0, microsecond=0)
    begins = np.array([(time - start) / timedelta(hours=1) for time, _, _ in rows])
    if begins[-1] > _MAX_HOURS:
        raise BadInput(f"{table.path}, line {rows[-1][1]}: the times span over 20 years. Check the dates.")
    step = float(np.median(np.diff(begins)))
    ends = np.minimum(begins + step, np.append(begins[1:], np.inf))
    amounts = np.array([count for _, _, count in rows])
    known = ~np.isnan(amounts)
    edges = np.arange(np.ceil(ends[-1] - 1e-9) + 1)

    def by_hour(values: Floats) -> Floats:
        total = np.cumsum(values)
        corners = np.column_stack([total - values, total]).ravel()
        return np.asarray(np.diff(np.interp(edges, np.column_stack([begins, ends]).ravel(), corners)))

    covered = by_hour((ends - begins) * known)
    rates = by_hour(np.where(known, amounts, 0.0)) / np.where(covered > 1e-9, covered, np.nan)
    return Series(start, np.maximum(rates, 0.0), step)


def _count_column(table: Table, when: int, wanted: str | None) -> int:
    found = table.find(wanted) if wanted else table.find(*COUNT_COLUMNS)
    others = [n for n in range(len(table.columns)) if n != when]
    if found is None and not wanted and len(others) == 1:
        return others[0]
    if found is None:
        names = ", ".join(table.columns[n] for n in others)
        fix = (
            f"No column is named {wanted!r}"
            if wanted
            else "Rename it to 'count', or give `fit` its name with --column"
        )
        raise BadInput(f"{table.path}: which of {names} holds the counts? {fix}.")
    return found
