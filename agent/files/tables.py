"""Delimited text as a header and rows. Cells stay text: `007` is never a number."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from agent.errors import BadInput
from agent.files.text import MOST_BYTES, read_text

_DELIMITERS = ",\t;|"
_SAMPLE_ROWS = 50


@dataclass(frozen=True)
class Table:
    """Every row is as wide as `columns`. `lines` has the line of the file on which each row starts."""

    path: Path
    columns: list[str]
    rows: list[list[str]]
    lines: list[int]

    def find(self, *names: str) -> int | None:
        """The first of these columns that is there, whatever its case, spaces and underscores."""
        keys = [column_key(column) for column in self.columns]
        return next((keys.index(column_key(name)) for name in names if column_key(name) in keys), None)

    def place(self, position: int, column: int) -> str:
        """A cell and where it is, to begin a message with."""
        cell = self.rows[position][column].strip()
        return f"{self.path}, line {self.lines[position]}: {cell[:80]!r} under {self.columns[column]!r}"


def is_blank(cell: str) -> bool:
    """For a column of times or numbers, where these words can only mean that there is no value."""
    return cell.strip().casefold() in ("", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "-")


def column_key(name: str) -> str:
    return re.sub(r"[\s_-]+", "", name).casefold()


def read_table(path: Path, encoding: str | None = None) -> Table:
    """Finds the delimiter and the header; skips blank rows and a title; fills out short rows."""
    text = read_text(path, encoding)
    csv.field_size_limit(MOST_BYTES)
    if declared := re.match(r'"?sep=(.)"?(?=[\r\n])', text):
        text, delimiter = text[declared.end() :], declared[1]
    else:
        delimiter = max(_DELIMITERS, key=lambda mark: _fit(path, text, mark))
    records = list(_records(path, text, delimiter))
    if not records:
        raise BadInput(f"{path}: the file is empty. It needs a header and at least one row.")
    start = _header_position([cells for _, cells in records[:_SAMPLE_ROWS]])
    (header_line, header), body = records[start], records[start + 1 :]
    names = [name.strip() for name in header]
    for line, cells in body:
        if any(cell.strip() for cell in cells[len(names) :]):
            raise BadInput(
                f"{path}, line {line}: the row has {len(cells)} cells and the header has {len(names)}. "
                f"Put quotes around any cell that holds {delimiter!r}, or name the extra column."
            )
        cells.extend([""] * (len(names) - len(cells)))
    kept = [n for n, name in enumerate(names) if name or any(cells[n].strip() for _, cells in body)]
    columns = [names[n] or f"column{n + 1}" for n in kept]
    for name, times in Counter(columns).items():
        if times > 1:
            raise BadInput(f"{path}, line {header_line}: {times} columns are named {name!r}. Rename one.")
    return Table(path, columns, [[cells[n] for n in kept] for _, cells in body], [line for line, _ in body])


def _records(
    path: Path, text: str, delimiter: str, *, strict: bool = True
) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, strict=strict)
    line = 1
    try:
        for cells in reader:
            if any(cell.strip() for cell in cells):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise BadInput(
            f"{path}, line {line}: a quoted cell is not closed where the cell ends. "
            'Put quotes around the whole cell, and double any quote inside it: "say ""hi""".'
        ) from None


def _fit(path: Path, text: str, delimiter: str) -> tuple[int, int]:
    """How many of the first rows this delimiter cuts to fit the header, then the header's width."""
    rows = [
        cells for _, cells in islice(_records(path, text[:1_000_000], delimiter, strict=False), _SAMPLE_ROWS)
    ]
    start = _header_position(rows)
    width = len(rows[start]) if rows else 0
    # Some exports leave the last cells off every row.
    return (sum(width / 2 < len(cells) <= width for cells in rows[start:]), width) if width > 1 else (0, 0)


def _header_position(rows: list[list[str]]) -> int:
    """Past any title: rows with one filled cell, above a table that is wider throughout."""
    filled = [sum(bool(cell.strip()) for cell in cells) for cells in rows]
    start = next((n for n, count in enumerate(filled[:6]) if count > 1), 0)
    below = rows[start + 1 :]
    wide = sum(len(cells) > 1 for cells in below)
    # A lone word above rows that hold commas is the header of one column, not a title.
    is_name = start == 1 and len(rows[0]) == 1 and re.fullmatch(r"[\w-]+", rows[0][0].strip())
    return start if below and wide == len(below) and not is_name else 0
