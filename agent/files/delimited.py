"""CSV and its kin, with whichever delimiter the file shows."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path

from agent.errors import BadInput
from agent.files.header_detection import SAMPLE_ROWS, Record, filled, has_spaces_after_marks, header_position
from agent.files.limits import LONGEST_LINE
from agent.files.text import TextFile

_DELIMITERS = ",\t;|"
_DECLARED = re.compile(r'"?sep=(.)"?\1*[\r\n]+')
_SAMPLE_CHARACTERS = 1_000_000


class UnclearQuotes(BadInput):
    """A tab-separated file has different rows according to whether its quotes are part of the text."""


def read_delimited(file: TextFile, quoted: bool | None = None) -> tuple[Iterator[Record], str, int | None]:
    """The rows that are not blank, their delimiter, and a line whose quotes could be read another way."""
    csv.field_size_limit(LONGEST_LINE)
    head, size = [], 0
    for line in unwrapped(file):
        head.append(line)
        if (size := size + len(line)) > _SAMPLE_CHARACTERS:
            break
    declared = _DECLARED.fullmatch(next(file.lines(), ""))
    delimiter, doubtful = declared[1] if declared else _delimiter_of(file, head), None
    if file.path.suffix.lower() == ".tsv" and all(
        len(cells) == 1 for cells in _sample(file.path, head, delimiter)
    ):
        delimiter = "\t"
    if quoted is None and delimiter == "\t":
        quoted, doubtful = _quoting_of(file)
    if quoted is False:
        return _split(file, delimiter), delimiter, None
    rows = _sample(file.path, head, delimiter)
    # If the header was typed as `a, b, c`, the spaces are no part of any cell.
    spaced = bool(rows) and has_spaces_after_marks(rows[header_position(rows)])
    return iter(filled(_records(file.path, unwrapped(file), delimiter, spaced=spaced))), delimiter, doubtful


def _split(file: TextFile, delimiter: str) -> Iterator[Record]:
    lines = enumerate(unwrapped(file), 1)
    return iter(filled((number, line.rstrip("\r\n").split(delimiter)) for number, line in lines))


def _quoting_of(file: TextFile) -> tuple[bool, int | None]:
    """Spreadsheets quote a cell that holds a tab, a quote or a new line. Language tools never do."""
    first = [cells for _, cells in islice(_split(file, "\t"), SAMPLE_ROWS)]
    start = header_position(first)
    rows, widths, opening, is_written_so = 0, set(), None, False
    for line, cells in islice(_split(file, "\t"), start, None):
        rows += 1
        widths.add(len(cells))
        if opens := [cell for cell in cells if cell.startswith('"')]:
            opening = opening or line
            is_written_so = is_written_so or rows == 1 or any('""' in cell[1:-1] for cell in opens)
    if opening is None:
        return True, None
    as_quoted, swallowing = -start, None
    try:
        for line, cells in filled(_records(file.path, unwrapped(file), "\t")):
            as_quoted += 1
            if not swallowing and any("\t" in cell and "\n" in cell for cell in cells):
                swallowing = line
    except BadInput:
        return min(widths) == 1 < max(widths), None
    if len(widths) > 1:
        return True, swallowing
    if as_quoted != rows and max(widths) > 1:
        raise UnclearQuotes(
            f"{file.path}, line {opening}: there are {rows - 1:,} rows if quotes are part of the text, and "
            f"{as_quoted - 1:,} if they enclose cells. Save the file as CSV."
        )
    return True, None if is_written_so and as_quoted == rows else opening


def unwrapped(file: TextFile) -> Iterator[str]:
    """Blanks a code fence, `sep=;` and opening `# name: value` lines. Other lines keep their numbers."""
    lines, fenced = file.lines(), False
    for line in lines:
        fenced = (fence := bool(re.fullmatch(r"\s*```\w*\s*", line))) or fenced
        if line.strip() and not (fence or _DECLARED.fullmatch(line) or re.match(r"\s*# [\w ]+: ", line)):
            yield line
            break
        yield "\n"
    closing: list[str] = []
    for line in lines if fenced else ():
        if closing and not line.strip():
            closing.append(line)
            continue
        yield from closing
        closing = [line] if line.strip() == "```" else []
        if not closing:
            yield line
    yield from lines


def _records(
    path: Path, lines: Iterable[str], delimiter: str, *, strict: bool = True, spaced: bool = False
) -> Iterator[Record]:
    reader = csv.reader(lines, delimiter=delimiter, strict=strict, skipinitialspace=spaced)
    line = 1
    try:
        for cells in reader:
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        end = f"within the limit of {LONGEST_LINE:,} characters" if "limit" in str(error) else "where it ends"
        raise BadInput(
            f"{path}, line {line}: a quoted cell is not closed {end}. "
            'Put quotes around the whole cell, and double any quote inside it: "say ""hi""".'
        ) from None


def _sample(path: Path, head: list[str], delimiter: str) -> list[list[str]]:
    return [cells for _, cells in islice(filled(_records(path, head, delimiter, strict=False)), SAMPLE_ROWS)]


def _delimiter_of(file: TextFile, head: list[str]) -> str:
    samples = {mark: _sample(file.path, head, mark) for mark in _DELIMITERS}
    best = max(samples, key=lambda mark: _fit(samples[mark]))
    if _fit(samples[best]) > (0, 0):
        return best
    # One column. A spreadsheet quotes only its own delimiter, so the others may stand bare in the cells.
    body = samples[","][1:]
    if 2 * sum(len(cells) > 1 and not has_spaces_after_marks(cells) for cells in body) > len(body):
        # Those commas are not prose, so it is the header that is wrong.
        return ","
    return next((mark for mark in _DELIMITERS if _is_one_column(file, mark)), ",")


def _is_one_column(file: TextFile, delimiter: str) -> bool:
    try:
        return all(len(cells) == 1 for _, cells in filled(_records(file.path, unwrapped(file), delimiter)))
    except BadInput:
        return False


def _fit(rows: list[list[str]]) -> tuple[int, int]:
    """How many of these rows fit the header, then the header's width."""
    start = header_position(rows)
    width = len(rows[start]) if rows else 0
    # Some exports leave the last cells off every row.
    return (sum(width / 2 < len(cells) <= width for cells in rows[start:]), width) if width > 1 else (0, 0)
