"""Times as exports and spreadsheets spell them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo

from dateutil import parser

from agent.errors import BadInput
from agent.files.tables import Table, is_blank

_HOURS_EAST = {
    **{"PST": -8, "PDT": -7, "MST": -7, "MDT": -6, "CST": -6, "CDT": -5, "EST": -5, "EDT": -4},
    **{"UTC": 0, "GMT": 0, "CET": 1, "CEST": 2},
}
_ZONES = {name: timezone(timedelta(hours=hours)) for name, hours in _HOURS_EAST.items()}
_MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]
_DAY_AND_MONTH = re.compile(r"([0-9]{1,2})[/.-]([0-9]{1,2})[/.-][0-9]{2,4}\b")
_SPREADSHEET_DAY_0 = datetime.fromisoformat("1899-12-30")
# The two commonest spellings skip the general parser, which takes seconds over a large export.
_UNIX_DATE = re.compile(r"[A-Z][a-z]{2} ([A-Z][a-z]{2}) ([0-9]{2}) ([0-9:]{8}) ([A-Z]+) ([0-9]{4})")
_SLASHED = re.compile(r"([0-9]{1,2})/([0-9]{1,2})/([0-9]{4}) ([0-9]{1,2}):([0-9]{2}(?::[0-9]{2})?)")


@dataclass(frozen=True)
class Calendar:
    """What a file's times may leave unsaid. With `day_first` None, the dates themselves must show it."""

    zone: tzinfo = UTC
    day_first: bool | None = None


AS_WRITTEN = Calendar()


def read_times(table: Table, column: int, calendar: Calendar = AS_WRITTEN) -> list[datetime | None]:
    """A column's times in UTC, with None for a blank."""
    cells = [" ".join(row[column].split()) for row in table.rows]
    day_first = _day_comes_first(table, cells) if calendar.day_first is None else calendar.day_first
    known: dict[str, datetime | None] = {}
    for position, cell in enumerate(cells):
        if cell not in known:
            try:
                known[cell] = None if is_blank(cell) else parse_time(cell, calendar.zone, day_first=day_first)
            except ValueError:
                raise BadInput(
                    f"{table.place(position, column)} is not a time. Write it like 2014-06-01 13:00."
                ) from None
    return [known[cell] for cell in cells]


def parse_time(text: str, zone: tzinfo = UTC, *, day_first: bool = False) -> datetime:
    """In UTC. `zone` is that of a time that names none."""
    time = _as_written(text.removeprefix("'"), day_first)
    if not 1970 <= time.year < 3000:
        raise ValueError(f"{text!r} is not in this era")
    return (time if time.tzinfo else time.replace(tzinfo=zone)).astimezone(UTC)


def _as_written(text: str, day_first: bool) -> datetime:
    if re.fullmatch(r"[3-6][0-9]{4}([.,][0-9]+)?", text):
        return _SPREADSHEET_DAY_0 + timedelta(seconds=round(float(text.replace(",", ".")) * 86400))
    if re.fullmatch(r"1[0-9]{9}(\.[0-9]+|[0-9]{3})?", text):
        return datetime.fromtimestamp(float(text) / (1000 if text.isdigit() and len(text) == 13 else 1), UTC)
    if (found := _UNIX_DATE.fullmatch(text)) and found[1] in _MONTHS and found[4] in _ZONES:
        plain = f"{found[5]}-{_MONTHS.index(found[1]) + 1:02}-{found[2]} {found[3]}"
        return datetime.fromisoformat(plain).replace(tzinfo=_ZONES[found[4]])
    if found := _SLASHED.fullmatch(text):
        month, day = (found[2], found[1]) if day_first else (found[1], found[2])
        return datetime.fromisoformat(f"{found[3]}-{month:0>2}-{day:0>2} {found[4]:0>2}:{found[5]}")
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        return _parse_freely(text, day_first)


def _parse_freely(text: str, day_first: bool) -> datetime:
    def zone(name: str | None, offset: int | None) -> timezone | None:
        if offset is not None:
            return timezone(timedelta(seconds=offset))
        if name and name not in _ZONES:
            raise ValueError(f"unknown time zone {name}")
        return _ZONES[name] if name else None

    day_first = day_first and bool(_DAY_AND_MONTH.match(text))
    # The parser would read GMT+2 as POSIX does, two hours west. People and browsers mean east.
    text = re.sub(r"(?:GMT|UTC) ?(?=[+-][0-9])", " ", re.sub(r" \([A-Za-z ]+\)$", "", text))
    try:
        # A part that is missing shows as a difference between two defaults.
        first, second = (
            parser.parse(text, default=datetime.fromisoformat(default), dayfirst=day_first, tzinfos=zone)
            for default in ("2000-01-01", "2004-03-02")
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
        if (found := _DAY_AND_MONTH.match(cell.removeprefix("'")))
    ]
    month_first = any(second > 12 for _, _, _, second in pairs)
    # Only those who put the day first write dates with dots.
    dotted = not month_first and all("." in cell[:4] for _, cell, _, _ in pairs)
    day_first = dotted or any(first > 12 for _, _, first, _ in pairs)
    unclear = [(line, cell) for line, cell, first, second in pairs if first != second]
    if unclear and day_first == month_first:
        line, cell = unclear[0]
        raise BadInput(
            f"{table.path}, line {line}: the dates do not show whether the day or the month comes first "
            f"in {cell!r}. Write them with the year first, like 2014-06-01, or give `fit` --day-first or "
            "--month-first."
        )
    return day_first
