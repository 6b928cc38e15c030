"""Takes a table's columns by name, as text, times or numbers."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

from agent.errors import BadInput
from agent.files.numbers import read_numbers
from agent.files.tables import Table
from agent.files.times import Calendar, read_times

_LONGEST = timedelta(days=20 * 366)


@dataclass(frozen=True)
class Columns:
    """Each method takes the names that a column may have. One that is not there is all blanks."""

    table: Table
    calendar: Calendar

    def text(self, *names: str) -> list[str]:
        column = self.table.find(*names)
        return ["" if column is None else row[column].strip() for row in self.table.rows]

    def times(self, *names: str) -> list[datetime | None]:
        column = self.table.find(*names)
        return (
            [None] * len(self.table.rows) if column is None else read_times(self.table, column, self.calendar)
        )

    def numbers(self, *names: str) -> list[float | None]:
        column = self.table.find(*names)
        if column is None:
            return [None] * len(self.table.rows)
        return [None if each is None else float(each) for each in read_numbers(self.table, column)]

    def cents(self, *names: str) -> list[int | None]:
        column = self.table.find(*names)
        if column is None:
            return [None] * len(self.table.rows)
        amounts = read_numbers(self.table, column, money=True)
        for position, amount in enumerate(amounts):
            # A spreadsheet's 0.10000000000000001 is a whole number of cents.
            if amount is not None and round(amount * 100, 6) % 1:
                raise BadInput(
                    f"{self.table.place(position, column)} has a fraction of a cent. Write it like 0.25."
                )
        return [None if amount is None else round(amount * 100) for amount in amounts]

    def seconds_between(
        self, starts: Sequence[datetime | None], ends: Sequence[datetime | None]
    ) -> list[float | None]:
        """None where the end is missing, or comes first, as it can when the clocks go back."""
        return [
            (end - start).total_seconds() if start and end and end >= start else None
            for start, end in zip(starts, ends, strict=True)
        ]

    def check_span(self, *columns: Sequence[datetime | None]) -> None:
        """A slip in one year would otherwise count as decades on offer."""
        lines = self.table.lines
        dated = [(time, line) for times in columns for time, line in zip(times, lines, strict=True) if time]
        if dated and max(dated)[0] - min(dated)[0] > _LONGEST:
            raise BadInput(
                f"{self.table.path}, lines {min(dated)[1]} and {max(dated)[1]}: the times are over 20 years "
                "apart. Check the dates."
            )

    def validation_error(self, position: int, message: str) -> BadInput:
        return BadInput(f"{self.table.path}, line {self.table.lines[position]}: {message}")
