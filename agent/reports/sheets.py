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
# The requester joins on these. An id with no bracket, bar or quote can call nothing, so it stays as it is.
_ID_COLUMN = re.compile(r"Input\.((?i:(.*[ _.-])?(id|ids|uid|uuid|guid|key|handle))|.*[a-z](Id|ID))")
_PLAIN_ID = re.compile(r"[\w@+=.#-]+")


def inert(cell: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running the cell as a formula."""
    return f"'{cell}" if _FORMULA.match(cell) and not _NUMBER.fullmatch(cell) else cell


@dataclass(frozen=True)
class Sheet:
    columns: Sequence[str]
    rows: Iterable[Sequence[object]]


def write_csv(sheet: Sheet, out: TextIO, *, raw: bool = False) -> int:
    """Returns how many cells were changed so that a spreadsheet will not run them. `raw` changes none."""
    writer, changed = csv.writer(out, quoting=csv.QUOTE_ALL), 0
    ids = {n for n, name in enumerate(sheet.columns) if _ID_COLUMN.fullmatch(name)}
    for row in chain([sheet.columns], sheet.rows):
        cells = list(map(_cell, row))
        for n, cell in enumerate(() if raw else cells):
            if inert(cell) != cell and not (n in ids and _PLAIN_ID.fullmatch(cell)):
                cells[n], changed = inert(cell), changed + 1
        writer.writerow(cells)
    return changed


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
