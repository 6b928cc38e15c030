"""Times as exports and spreadsheets spell them."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, timezone

from dateutil import parser

from agent.errors import BadInput
from agent.files.tables import Table

_HOURS_EAST = {"PST": -8, "PDT": -7, "MST": -7, "MDT": -6, "CST": -6, "CDT": -5, "EST": -5, "EDT": -4}
_ZONES = {
    name: timezone(timedelta(hours=hours)) for name, hours in (_HOURS_EAST | {"CET": 1, "CEST": 2}).items()
}
_DAY_AND_MONTH = re.compile(r"([0-9]{1,2})[/.-]([0-9]{1,2})[/.-][0-9]{2,4}\b")
_SPREADSHEET_DAY_0 = datetime(1899, 12, 30, tzinfo=UTC)


def read_times(table: Table, column: int) -> list[datetime | None]:
    """A column's times in UTC, with None for a blank. A time with no zone is taken as UTC."""
    cells = [row[column].strip() for row in table.rows]
    day_first = _day_comes_first(table, cells)
    times: list[datetime | None] = []
    for line, cell in zip(table.lines, cells, strict=True):
        try:
            times.append(parse_time(cell, day_first=day_first) if cell else None)
        except ValueError:
            raise BadInput(
                f"{table.path}, line {line}: {cell!r} under {table.columns[column]!r} is not a time. "
                "Write it like 2014-06-01 13:00."
            ) from None
    return times


def parse_time(text: str, *, day_first: bool = False) -> datetime:
    if re.fullmatch(r"[3-6][0-9]{4}([.,][0-9]+)?", text):
        return _SPREADSHEET_DAY_0 + timedelta(seconds=round(float(text.replace(",", ".")) * 86400))
    if re.fullmatch(r"1[0-9]{9}(\.[0-9]+|[0-9]{3})?", text):
        return datetime.fromtimestamp(float(text) / (1000 if text.isdigit() and len(text) == 13 else 1), UTC)
    try:
        time = datetime.fromisoformat(text)
    except ValueError:
        time = _parse_freely(text, day_first)
    return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)


def _parse_freely(text: str, day_first: bool) -> datetime:
    def zone(name: str | None, offset: int | None) -> timezone:
        if name and offset is None and name not in _ZONES:
            raise ValueError(f"unknown time zone {name}")
        return _ZONES[name] if name in _ZONES else timezone(timedelta(seconds=offset or 0))

    day_first = day_first and bool(_DAY_AND_MONTH.match(text))
    try:
        # A part that is missing shows as a difference between two defaults.
        first, second = (
            parser.parse(text, default=default, dayfirst=day_first, tzinfos=zone)
            for default in (datetime(2000, 1, 1, tzinfo=UTC), datetime(2004, 3, 2, tzinfo=UTC))
        )
    except OverflowError as error:
        raise ValueError(text) from error
    if first != second:
        raise ValueError(f"{text!r} lacks a day, a month or a year")
    return first


def _day_comes_first(table: Table, cells: Sequence[str]) -> bool:
    pairs = [
        (line, cell, int(found[1]), int(found[2]))
        for line, cell in zip(table.lines, cells, strict=True)
        if (found := _DAY_AND_MONTH.match(cell))
    ]
    day_first = any(first > 12 for _, _, first, _ in pairs)
    month_first = any(second > 12 for _, _, _, second in pairs)
    unclear = [(line, cell) for line, cell, first, second in pairs if first != second]
    if unclear and day_first == month_first:
        line, cell = unclear[0]
        raise BadInput(
            f"{table.path}, line {line}: the dates do not show whether the day or the month comes first "
            f"in {cell!r}. Write them with the year first, like 2014-06-01."
        )
    return day_first
