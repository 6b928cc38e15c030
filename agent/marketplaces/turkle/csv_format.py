"""The CSVs that Turkle takes and gives."""

import csv
import html
import io
import json
import re
from collections.abc import Iterator
from datetime import UTC, datetime

from agent.marketplaces.interface import Order, Submission, Unavailable
from agent.marketplaces.turkle.api import Api

Row = dict[str, str]

# Turkle fills in the columns one after another, so only the last is safe from having `${...}` expanded.
HEADER = "key,about,page\r\n"
# Turkle refuses a template with no field of its own.
TEMPLATE = '<p style="font:14px sans-serif">${about}</p>${page}<input type="hidden">'
# Turkle would add a submit button if it found none.
ENDED = '<p>This work has ended, and can no longer be paid.</p><input type="submit" hidden disabled>'

_CELL = re.compile(r'"((?:[^"]++|"")*+)"(,|\r?\n)')
_TIME = re.compile(r"\w{3} (\w{3}) (\d\d) (\d\d):(\d\d):(\d\d) UTC (\d{4})")
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_CUT_SHORT = (
    "sent a table that is cut short. Turkle misstates the length of text with accents, and some servers "
    "enforce it. Put django.middleware.gzip.GZipMiddleware first in its MIDDLEWARE. No answer is lost "
    "meanwhile."
)


def line_of(order: Order, about: str) -> str:
    line = io.StringIO()
    csv.writer(line).writerow([order.key, html.escape(about).replace("$", "&#36;"), order.page])
    return line.getvalue()


def whole_rows(text: str) -> Iterator[list[str]]:
    """Every cell is quoted, so a row that was cut is known. The csv module would also limit a cell's size."""
    row, position = [], 0
    while cell := _CELL.match(text, position):
        row.append(cell[1].replace('""', '"'))
        position = cell.end()
        if cell[2] != ",":
            yield row
            row = []


def read_table(api: Api, path: str, at_least: int) -> list[Row]:
    """`at_least` is a count that Turkle gave just before."""
    header, *rows = list(whole_rows(api.table(path))) or [[]]
    if len(rows) < at_least:
        raise Unavailable(f"{api.url} {_CUT_SHORT}")
    return [dict(zip(header, row, strict=False)) for row in rows]


def submission_of(row: Row) -> Submission:
    """Raises KeyError or ValueError for a row that is not Turkle's."""
    # Each row has a cell for every field that anyone has sent, so an empty one says nothing.
    fields = {
        name.removeprefix("Answer."): [value]
        for name, value in row.items()
        if name.startswith("Answer.") and value and name != "Answer.assignmentId"
    }
    kept = {name: value for name, value in row.items() if value and name not in ("Input.page", "Input.about")}
    return Submission(
        id=row["AssignmentId"],
        worker=row["Turkle.Username"],
        accepted_at=_time(row["AcceptTime"]),
        submitted_at=_time(row["SubmitTime"]),
        raw=json.dumps(kept),
        fields=fields or {"blank": [""]},
        verdict=None,
    )


def _time(text: str) -> datetime:
    # strptime would read the names in this machine's language.
    if not (found := _TIME.fullmatch(text)):
        raise ValueError(f"{text!r} is not in UTC; set USE_TZ = True")
    day, hour, minute, second, year = map(int, found.groups()[1:])
    return datetime(year, _MONTHS.index(found[1]) + 1, day, hour, minute, second, tzinfo=UTC)
