"""Delimited text as a header and rows. Cells stay text: `007` is never a number."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice, pairwise
from pathlib import Path

from agent.errors import BadInput
from agent.files.text import MOST_BYTES, read_text

_DELIMITERS = ",\t;|"
_SAMPLE_ROWS = 50
_NAME = re.compile(r"[\w-]+")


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
    text = _without_wrapping(read_text(path, encoding))
    csv.field_size_limit(MOST_BYTES)
    if declared := re.match(r'"?sep=(.)"?(?=[\r\n])', text):
        text, delimiter = text[declared.end() :], declared[1]
    else:
        delimiter = _delimiter_of(path, text)
    records = list(_records(path, text, delimiter, spaced=_is_spaced(path, text, delimiter)))
    if not records:
        raise BadInput(f"{path}: the file is empty. It needs a header and at least one row.")
    start = _header_position([cells for _, cells in records[:_SAMPLE_ROWS]])
    (header_line, header), body = records[start], records[start + 1 :]
    names = [name.strip() for name in header]
    if len(names) == 1:
        _check_untitled(path, records)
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


def _without_wrapping(text: str) -> str:
    """Blanks a code fence and opening `# name: value` lines, so that the other lines keep their numbers."""
    if fence := re.match(r"\s*```\w*(?=[\r\n])", text):
        text = re.sub(r"[^\r\n]", "", fence[0]) + text[fence.end() :].rstrip().removesuffix("```")
    if comments := re.match(r"(\s*# [\w ]+: [^\r\n]*)+", text):
        text = re.sub(r"[^\r\n]", "", comments[0]) + text[comments.end() :]
    return text


def _records(
    path: Path, text: str, delimiter: str, *, strict: bool = True, spaced: bool = False
) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(
        io.StringIO(text, newline=""), delimiter=delimiter, strict=strict, skipinitialspace=spaced
    )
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


def _sample(path: Path, text: str, delimiter: str) -> list[list[str]]:
    records = _records(path, text[:1_000_000], delimiter, strict=False)
    return [cells for _, cells in islice(records, _SAMPLE_ROWS)]


def _delimiter_of(path: Path, text: str) -> str:
    samples = {mark: _sample(path, text, mark) for mark in _DELIMITERS}
    best = max(samples, key=lambda mark: _fit(samples[mark]))
    if _fit(samples[best]) > (0, 0):
        return best
    # One column. A spreadsheet quotes only its own delimiter, so the others may stand bare in the cells.
    body = samples[","][1:]
    if 2 * sum(len(cells) > 1 and not _has_spaces_after_marks(cells) for cells in body) > len(body):
        # Those commas are not prose, so it is the header that is wrong.
        return ","
    return next((mark for mark in _DELIMITERS if _is_one_column(path, text, mark)), ",")


def _is_one_column(path: Path, text: str, delimiter: str) -> bool:
    try:
        return all(len(cells) == 1 for _, cells in _records(path, text, delimiter))
    except BadInput:
        return False


def _has_spaces_after_marks(cells: list[str]) -> bool:
    return len(cells) > 1 and all(cell.startswith(" ") for cell in cells[1:])


def _is_spaced(path: Path, text: str, delimiter: str) -> bool:
    """Whether the header was typed as `a, b, c`, in which case the spaces are no part of any cell."""
    rows = _sample(path, text, delimiter)
    return bool(rows) and _has_spaces_after_marks(rows[_header_position(rows)])


def _check_untitled(path: Path, records: list[tuple[int, list[str]]]) -> None:
    """In one column only a blank line sets a title apart, and missing one would buy the header."""
    gaps = [
        position
        for position, ((line, cells), (below, _)) in enumerate(pairwise(records))
        if below > line + len(re.split(r"\r\n?|\n", "".join(cells)))
    ]
    first = records[0][1][0].strip()
    if len(gaps) == 1 and gaps[0] < 3 and len(records) > gaps[0] + 2 and not _NAME.fullmatch(first):
        raise BadInput(
            f"{path}, line {records[0][0]}: {first[:80]!r} may be a title or the column's name, as a blank "
            f"line follows on line {records[gaps[0] + 1][0] - 1}. Remove the title, or else the blank line."
        )


def _fit(rows: list[list[str]]) -> tuple[int, int]:
    """How many of these rows fit the header, then the header's width."""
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
    # A lone word, or a line above sentences with commas, is the header of one column and not a title.
    is_name = (
        start == 1
        and len(rows[0]) == 1
        and (_NAME.fullmatch(rows[0][0].strip()) or _has_spaces_after_marks(rows[1]))
    )
    return start if below and wide == len(below) and not is_name else 0
