"""The one reader of tables, for items, history and labels. Cells stay text: `007` is never a number."""

import re
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice
from pathlib import Path

from agent.errors import BadInput
from agent.files import limits
from agent.files.delimited import read_delimited
from agent.files.header_detection import (
    SAMPLE_ROWS,
    Record,
    check_one_header,
    check_untitled,
    filled,
    header_position,
)
from agent.files.json_documents import read_json_document
from agent.files.json_lines import is_json, read_json_lines, rows_of
from agent.files.parquet import read_parquet
from agent.files.spool import kept
from agent.files.text import first_bytes, text_file


@dataclass(frozen=True)
class Table:
    """Every row is as wide as `columns`. `lines` has the line of the file on which each row starts.

    A large table's rows are on disk, and are quickest read in order.
    """

    path: Path
    columns: list[str]
    rows: Sequence[list[str]]
    lines: Sequence[int]
    notes: tuple[str, ...] = ()
    """Sentences on what was left out."""
    doubtful_quotes: int | None = None
    """A line whose quotes were taken to enclose a cell, but may be part of its text."""
    header_line: int = 1
    title_rows: int = 0
    """How many rows above the header were taken for a title, and left out."""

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


def file_and_sheet(path: Path) -> tuple[Path, str | None]:
    """`book.xlsx#May` names one sheet of a workbook."""
    found = re.fullmatch(r"(?i)(.+\.xls[xm])#(.+)", path.name)
    return (path.with_name(found[1]), found[2]) if found else (path, None)


def read_table(
    path: Path, encoding: str | None = None, *, exact: bool = False, quoted: bool | None = None
) -> Table:
    """Delimited text, a workbook, JSON or Parquet. Skips blank rows and a title, and fills out short rows.

    A workbook's numbers and dates are as it showed them. With `exact` they are unrounded, for calculating.
    """
    path, sheet = file_and_sheet(path)
    head = first_bytes(path, limits.MAX_BYTES)
    names: list[str] = []
    if head.startswith(b"PK\x03\x04"):
        # openpyxl takes a while to import, and most files do not need it.
        from agent.files.workbooks import read_workbook

        return _headed(path, read_workbook(path, sheet, exact=exact), None)
    if head.startswith(b"PAR1\x15"):
        return gathered(path, names, filled(read_parquet(path, names)))
    file = text_file(path, encoding)
    if not is_json(file):
        records, delimiter, doubtful = read_delimited(file, quoted)
        return replace(_headed(path, records, delimiter), doubtful_quotes=doubtful)
    objects = read_json_document(file) or read_json_lines(file)
    table = gathered(path, names, filled(rows_of(path, objects, names, exact=exact)))
    if not table.rows:
        raise BadInput(f"{path}: the file is empty. It needs an object for each item.")
    return table


def _headed(path: Path, records: Iterator[Record], delimiter: str | None) -> Table:
    """There is no `delimiter` in a sheet, where a cell cannot spill into the next column."""
    first = list(islice(records, SAMPLE_ROWS))
    if not first:
        raise BadInput(f"{path}: the file is empty. It needs a header and at least one row.")
    width = 0 if delimiter else max(len(cells) for _, cells in first)
    start = header_position([cells + [""] * (width - len(cells)) for _, cells in first])
    names = [name.strip() for name in first[start][1]]
    if width or all(len(cells) <= len(names) for _, cells in first[start:]):
        check_one_header(path, first[start:])
    for name, times in Counter(filter(None, names)).items():
        if times > 1:
            raise BadInput(f"{path}, line {first[start][0]}: {times} columns are named {name!r}. Rename one.")
    if sum(map(bool, names)) == 1:
        check_untitled(path, first)

    def fitted() -> Iterator[Record]:
        for line, cells in chain(first[start + 1 :], records):
            if len(cells) > len(names):
                if not "".join(cells[len(names) :]).strip():
                    del cells[len(names) :]
                elif delimiter:
                    raise BadInput(
                        f"{path}, line {line}: the row has {len(cells)} cells and the header has "
                        f"{len(names)}. Put quotes around any cell that holds {delimiter!r}, or name the "
                        "extra column."
                    )
                else:
                    names.extend([""] * (len(cells) - len(names)))
            yield line, cells

    return replace(gathered(path, names, fitted()), header_line=first[start][0], title_rows=start)


def gathered(path: Path, names: list[str], records: Iterable[Record]) -> Table:
    """`names` may grow as the records are read. A column with neither a name nor a value is dropped."""
    lines = array("L")
    used: set[int] = set()

    def rows() -> Iterator[list[str]]:
        characters, width, unnamed = 0, -1, []
        for line, cells in records:
            if width != len(names):
                width, unnamed = len(names), [n for n, name in enumerate(names) if not name]
            lines.append(line)
            characters += sum(map(len, cells))
            _check_size(path, line, len(lines), width, characters)
            cells.extend([""] * (width - len(cells)))
            if unnamed:
                used.update(n for n in unnamed if cells[n].strip())
            yield cells

    body = kept(rows())
    wanted = [n for n, name in enumerate(names) if name or n in used]
    if body and not len(body[0]) == len(wanted) == len(names):
        body = kept([cells[n] if n < len(cells) else "" for n in wanted] for cells in body)
    columns, taken = [names[n] for n in wanted], set(names)
    for position, n in enumerate(wanted):
        if not names[n]:
            columns[position] = f"column{n + 1}"
            while columns[position] in taken:
                columns[position] += "_"
    return Table(path, columns, body, list(lines) if isinstance(body, list) else lines)


def _check_size(path: Path, line: int, rows: int, columns: int, characters: int) -> None:
    if rows > limits.MAX_ROWS:
        limit = f"{limits.MAX_ROWS:,} rows"
    elif columns > limits.MAX_COLUMNS:
        limit = f"{limits.MAX_COLUMNS:,} columns"
    elif rows * columns > limits.MAX_CELLS:
        limit = f"{limits.MAX_CELLS:,} cells"
    elif characters > limits.MAX_BYTES:
        limit = f"{limits.megabytes(limits.MAX_BYTES)} of text"
    else:
        return
    raise BadInput(
        f"{path}, line {line}: the table is over the limit of {limit}. Split it, or remove unused columns."
    )
