"""Counts and amounts as spreadsheets spell them."""

import re
from decimal import Decimal

from agent.errors import BadInput
from agent.files.tables import Table, is_blank

_GROUPED = re.compile(r"[1-9][0-9]{0,2}([.,][0-9]{3})+")
_PLAIN = re.compile(r"\+?([0-9]{1,15}\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]{1,2})?")
_CURRENCY = re.compile(r"^(US\$|[$£€]|USD|GBP|EUR)|([$£€]|USD|GBP|EUR)$")
_LARGEST = 10**12


def read_numbers(table: Table, column: int, *, money: bool = False) -> list[Decimal | None]:
    """A column's numbers, each 0 or more, with None for a blank. The whole column settles what a comma is."""
    cells = ["" if is_blank(row[column]) else re.sub(r"[\s'’]", "", row[column]) for row in table.rows]
    if money:
        cells = [_CURRENCY.sub("", cell) or cell for cell in cells]
    # A mark that is not followed by exactly three digits shows which one is the decimal point.
    points = [re.sub(r"[^.,]", "", cell)[-1:] if not _GROUPED.fullmatch(cell) else "" for cell in cells]
    point = next(filter(None, points), "")
    thousands = "." if point == "," else ","
    numbers: list[Decimal | None] = []
    for position, (cell, own) in enumerate(zip(cells, points, strict=True)):
        if not point and cell.count(".") == 1:
            raise _validation_error(
                table, position, column, "could be thousands or a fraction. Write it with no thousands mark"
            )
        mark = thousands if point or "." not in cell else "."
        plain = cell.replace(mark, "").replace(",", ".")
        if cell and (own not in ("", point) or not _PLAIN.fullmatch(plain) or Decimal(plain) > _LARGEST):
            kind = "an amount of money" if money else "a number"
            raise _validation_error(
                table, position, column, f"is not {kind}. Write numbers of 0 or more, like 1200 or 0.25"
            )
        numbers.append(Decimal(plain) if cell else None)
    return numbers


def _validation_error(table: Table, position: int, column: int, problem: str) -> BadInput:
    return BadInput(f"{table.place(position, column)} {problem}.")
