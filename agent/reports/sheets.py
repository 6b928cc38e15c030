"""Writes a table of results as CSV or JSON Lines."""

import csv
import json
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import TextIO

_FORMULA = re.compile(r"[\t\r]|\s*[=+@＝＋＠－-]")
_NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?|-")


def inert(cell: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running the cell as a formula."""
    return f"'{cell}" if _FORMULA.match(cell) and not _NUMBER.fullmatch(cell) else cell


@dataclass(frozen=True)
class Sheet:
    columns: Sequence[str]
    rows: Iterable[Sequence[object]]


def write_csv(sheet: Sheet, out: TextIO, *, raw: bool = False) -> None:
    """With `raw`, cells that a spreadsheet would run are left as they are."""
    writer = csv.writer(out, quoting=csv.QUOTE_ALL)
    for row in chain([sheet.columns], sheet.rows):
        cells = map(_cell, row)
        writer.writerow(cells if raw else map(inert, cells))


def _cell(value: object) -> str:
    return (
        json.dumps(value, ensure_ascii=False)
        if isinstance(value, dict)
        else ""
        if value is None
        else str(value)
    )


def write_json_lines(sheet: Sheet, out: TextIO) -> None:
    for row in sheet.rows:
        out.write(json.dumps(dict(zip(sheet.columns, row, strict=True))) + "\n")
