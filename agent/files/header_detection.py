"""Finds the header among a file's first rows."""

import re
from collections.abc import Iterable, Sequence
from itertools import pairwise
from pathlib import Path

from agent.errors import BadInput

Record = tuple[int, list[str]]
"""The line on which a row starts, and its cells."""

SAMPLE_ROWS = 50

_NAME = re.compile(r"[\w-]+")
_HEADING = re.compile(r"[^\W\d][\w .()-]{0,40}")
_BRACKETED = re.compile(r"\([^()]{1,20}\)|\[[^\[\]\"',]{1,20}\]")
_UNIT = re.compile(
    r"(?i)[%$£€#-]|°[CF]?|[kmcµu]?[gmls]|k?hz|[kmg]b|db|px|h|min|sec|(second|minute|hour|day|year|word|char|unit)s?"
    r"|usd|gbp|eur|cents?|count|percent|n/a|text|string|number|id|\w{1,4}/\w{1,4}"
)
_NUMBER = re.compile(r"[-+$£€]?[0-9][0-9.,]*%?")


def filled(records: Iterable[Record]) -> Iterable[Record]:
    return (record for record in records if "".join(record[1]).strip())


def has_spaces_after_marks(cells: list[str]) -> bool:
    return len(cells) > 1 and all(cell.startswith(" ") for cell in cells[1:])


def header_position(rows: Sequence[list[str]]) -> int:
    """Past any title: rows with one filled cell, above a table that is wider throughout."""
    counts = [sum(bool(cell.strip()) for cell in cells) for cells in rows]
    start = next((n for n, count in enumerate(counts[:6]) if count > 1), 0)
    below = rows[start + 1 :]
    wide = sum(len(cells) > 1 for cells in below)
    # A lone word, or a line above sentences with commas, is the header of one column and not a title.
    is_name = (
        start == 1
        and len(rows[0]) == 1
        and (_NAME.fullmatch(rows[0][0].strip()) or has_spaces_after_marks(rows[1]))
    )
    return start if below and wide == len(below) and not is_name else 0


def check_one_header(path: Path, records: Sequence[Record]) -> None:
    """Headings that were merged over groups of columns leave gaps above the columns' own names."""
    if len(records) < 3:
        return
    above, below = ([cell.strip() for cell in cells] for _, cells in records[:2])
    gaps = [n for n, cell in enumerate(below) if cell and any(above[:n]) and not any(above[n : n + 1])]
    names = list(filter(None, below))
    if len(gaps) > 1 and len(set(names)) == len(names) and all(map(_HEADING.fullmatch, names)):
        raise BadInput(
            f"{path}, lines {records[0][0]} and {records[1][0]}: the header seems to take two rows. "
            "Keep one row, with a name for every column."
        )


def check_untitled(path: Path, records: Sequence[Record]) -> None:
    """In one column only a blank line sets a title apart, and missing one would buy the header."""
    gaps = [
        position
        for position, ((line, cells), (below, _)) in enumerate(pairwise(records))
        if below > line + len(re.split(r"\r\n?|\n", "".join(cells)))
    ]
    first = "".join(records[0][1]).strip()
    if len(gaps) == 1 and gaps[0] < 3 and len(records) > gaps[0] + 2 and not _NAME.fullmatch(first):
        raise BadInput(
            f"{path}, line {records[0][0]}: {first[:80]!r} may be a title or the column's name, as a blank "
            f"line follows on line {records[gaps[0] + 1][0] - 1}. Remove the title, or else the blank line."
        )


def looks_like_a_table(lines: Sequence[str]) -> bool:
    """Sentences hold commas too, but not under a row of names with the same mark in every line."""
    for mark in "\t,;|":
        names = [name.strip(' "') for name in lines[0].split(mark)]
        is_prose = mark != "\t" and has_spaces_after_marks(lines[0].split(mark)) and " " in "".join(names)
        named = len(names) > 1 and all(map(_HEADING.fullmatch, filter(None, names))) and not is_prose
        if named and 2 * sum(mark in line for line in lines[1:]) >= len(lines) - 1:
            return True
    return False


def is_row_of_units(rows: Sequence[list[str]]) -> bool:
    """Whether the first holds only units, such as "(kg)", and stands out from those below it."""
    if len(rows) < 2:
        return False
    first = {n: cell.strip() for n, cell in enumerate(rows[0]) if cell.strip()}
    if not all(_BRACKETED.fullmatch(cell) or _UNIT.fullmatch(cell) for cell in first.values()):
        return False
    for n, cell in first.items():
        below = [row[n].strip() for row in rows[1:] if row[n].strip()]
        is_bracketed_alone = _BRACKETED.fullmatch(cell) and not any(map(_BRACKETED.fullmatch, below))
        if below and ((is_bracketed_alone and len(first) > 1) or all(map(_NUMBER.fullmatch, below))):
            return True
    return False
