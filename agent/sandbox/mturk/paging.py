"""Lists kept in order of creation, so that a page costs the same however long the list is."""

import re
from bisect import bisect_left, bisect_right, insort
from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import Protocol, TypeVar

from agent.sandbox.event_queue import Timeline
from agent.sandbox.mturk.errors import Json, bad_value
from agent.sandbox.mturk.ids import digest
from agent.sandbox.mturk.quirks import Switches


class Row(Protocol):
    @property
    def serial(self) -> int: ...

    @property
    def created(self) -> float:
        """Never falls as `serial` rises."""


R = TypeVar("R", bound=Row)
_SERIAL = attrgetter("serial")


def add_row(rows: list[R], row: R) -> None:
    insort(rows, row, key=_SERIAL)


def remove_row(rows: list[R], row: R) -> None:
    del rows[bisect_left(rows, row.serial, key=_SERIAL)]


class Pager:
    def __init__(self, timeline: Timeline, switches: Switches) -> None:
        self._timeline = timeline
        self._switches = switches

    def page(
        self, key: str, rows: Sequence[R], show: Callable[[R], Json], params: Json, lag: float = 0
    ) -> Json:
        """Every page that has rows has a token, the last one too. Rows younger than `lag` are left out."""
        query = digest(key, [each for each in params.items() if each[0] not in ("NextToken", "MaxResults")])
        places = range(bisect_right(rows, self._timeline.now - lag, key=attrgetter("created")))
        if self._switches.newest_first:
            places = places[::-1]
        skip = self._rows_seen(rows, len(places), params["NextToken"], query) if "NextToken" in params else 0
        found = [rows[place] for place in places[skip : skip + params.get("MaxResults", 10)]]
        reply: Json = {"NumResults": len(found), key: [show(row) for row in found]}
        if found:
            mark = skip + len(found) if self._switches.pages_by_offset else found[-1].serial
            reply["NextToken"] = f"{query}:{mark}"
        return reply

    def _rows_seen(self, rows: Sequence[Row], visible: int, token: str, query: str) -> int:
        parts = re.fullmatch(r"(\w+):([0-9]+)", token)
        if not parts or parts[1] != query:
            raise bad_value("NextToken", token, "It does not belong to this list.")
        mark = int(parts[2])
        if self._switches.pages_by_offset:
            return mark
        if self._switches.newest_first:
            return visible - bisect_left(rows, mark, hi=visible, key=_SERIAL)
        return bisect_right(rows, mark, key=_SERIAL)
