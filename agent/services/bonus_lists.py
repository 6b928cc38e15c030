"""Reads a list of bonuses, as labs keep them."""

import re
from dataclasses import dataclass
from pathlib import Path

from agent.errors import BadInput
from agent.files.tables import read_table

_WHO = (
    "worker",
    "WorkerId",
    "participant",
    "participant id",
    "PROLIFIC_PID",
    "ProlificID",
    "PID",
    "AssignmentId",
    "submission id",
    "id",
)
_AMOUNT = ("amount", "bonus", "bonus amount", "bonus payment", "payment")


@dataclass(frozen=True)
class Request:
    who: str
    """A worker's id, or an assignment's."""
    amount: str
    place: str
    """Where the request was written, to begin a message with."""


def read_requests(path: Path, encoding: str | None = None) -> list[Request]:
    """A table with a header, or bare rows of an id and an amount, as Prolific's own form takes them."""
    table = read_table(path, encoding)
    rows, who, amount = (
        list(zip(table.rows, table.lines, strict=True)),
        table.find(*_WHO),
        table.find(*_AMOUNT),
    )
    if len(table.columns) == 2 and re.fullmatch(r"[-$£]? ?[0-9.,]+", table.columns[1]):
        if table.title_rows:
            raise BadInput(
                f"{path}: the rows above line {table.header_line} have no amount. Add one, or remove them."
            )
        rows.insert(0, (table.columns, table.header_line))
        who, amount = 0, 1
    if who is None or amount is None:
        raise BadInput(
            f"{path}: it needs the columns worker and amount, and has {', '.join(table.columns)[:200]}. "
            "Make its first line: worker,amount"
        )
    return [Request(row[who].strip(), row[amount].strip(), f"{path}, line {line}") for row, line in rows]
