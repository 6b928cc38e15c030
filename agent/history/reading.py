"""Tells what kind of history a file holds, and hands it to that kind's reader."""

import re
from collections import Counter
from contextlib import closing, suppress
from itertools import pairwise
from pathlib import Path

from agent.errors import BadInput
from agent.files.series import COUNT_COLUMNS, TIME_COLUMNS
from agent.files.tables import Table, read_table
from agent.files.text import UnknownEncoding
from agent.files.times import parse_time, read_times
from agent.history.campaigns import read_campaigns
from agent.history.event_log import END_COLUMNS, WORKER_COLUMNS, read_event_log
from agent.history.mturk_results import is_mturk_results, read_mturk_results
from agent.history.prolific_export import is_prolific_export, read_prolific_export
from agent.history.sources import Hints, Source
from agent.history.time_series import read_time_series
from storage.database import Database
from storage.detect import check_is_ours

_START_COLUMNS = ("StartDate", "start time", "started at", "started", "accepted at", "accept time", "start")
_SQLITE = b"SQLite format 3\0"
_EVEN_SHARE = 0.8


def read_source(path: Path, hints: Hints) -> Source:
    if _is_database(path):
        check_is_ours(path)
        with closing(Database(str(path), create=False)) as database:
            return read_campaigns(database, path=str(path))
    try:
        table = read_table(path, exact=True)
    except UnknownEncoding:
        # History needs only ids, times and numbers, which are the same in every code page.
        table = read_table(path, "latin-1", exact=True)
    if is_mturk_results(table):
        return read_mturk_results(table, hints)
    if is_prolific_export(table):
        return read_prolific_export(table, hints)
    when = _time_column(table)
    if _holds_counts(table, when, hints):
        return read_time_series(table, hints)
    return read_event_log(table, when, hints)


def _is_database(path: Path) -> bool:
    # The reader of tables has the words for a file that cannot be opened.
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(len(_SQLITE)) == _SQLITE
    return False


def _time_column(table: Table) -> int:
    if not table.rows:
        raise BadInput(f"{table.path}: there is a header but no rows. Give a file with some history in it.")
    if _is_time(table.columns[0]):
        raise BadInput(
            f"{table.path}: the first row holds a time, so there is no header. Add one: time,count."
        )
    found = table.find(*_START_COLUMNS, *TIME_COLUMNS)
    if found is None:
        found = next((n for n, cell in enumerate(table.rows[0]) if _is_time(cell)), None)
    if found is None:
        raise BadInput(
            f"{table.path}: this is not history that `fit` knows. Its columns are "
            f"{', '.join(table.columns[:12])}. Give MTurk batch results, a Prolific export, a table of time "
            "and count, a log with a row and a time for each start, or a finishthem database. Keep just one "
            "row of column names."
        )
    return found


def _is_time(cell: str) -> bool:
    """A bare number may be a spreadsheet's date, but is more likely an id."""
    for day_first in (False, True):
        with suppress(ValueError):
            return bool(parse_time(cell.strip(), day_first=day_first)) and not cell.strip().isdigit()
    return False


def _holds_counts(table: Table, when: int, hints: Hints) -> bool:
    if hints.column and table.find(hints.column) is not None:
        return True
    if len(table.columns) < 2 or table.find(*WORKER_COLUMNS) is not None:
        return False
    if (named := table.find(*COUNT_COLUMNS)) is not None and not _is_time(table.rows[0][named]):
        return True
    times = sorted(set(filter(None, read_times(table, when, hints.calendar))))
    steps = Counter(later - earlier for earlier, later in pairwise(times))
    if len(times) < len(table.rows) / 2 or max(steps.values(), default=0) < _EVEN_SHARE * steps.total():
        return False
    others = set(range(len(table.columns))) - {when, table.find(*END_COLUMNS)}
    return any(_is_numeric(table, column) for column in others)


def _is_numeric(table: Table, column: int) -> bool:
    """By its first rows, so that a slip further down is reported and does not change the file's kind."""
    return any(re.fullmatch(r"[0-9][0-9\s.,'’]*", row[column].strip()) for row in table.rows[:5])
