"""Rows that wait in a temporary file, so that a table's length does not decide the memory that it takes."""

import marshal
import tempfile
import threading
import weakref
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import overload

from agent.errors import FinishThemError

Row = list[str]

# Rough bytes of memory: what a table may take before it is spooled, and what one read brings back.
_MAX_IN_MEMORY = 32_000_000
_PAGE = 500_000
_A_STRING = 60


def kept(rows: Iterable[Row]) -> Sequence[Row]:
    """A plain list, unless there are too many."""
    pages = _pages(rows)
    first, size = [], 0
    for page, weight in pages:
        first.append(page)
        size += weight
        if size > _MAX_IN_MEMORY:
            return Spool(chain(first, (page for page, _ in pages)))
    return list(chain.from_iterable(first))


def no_room(error: OSError) -> FinishThemError:
    return FinishThemError(
        f"A large table needs room in the temporary folder: {error.strerror}. "
        "Free some, or set TMPDIR to another folder."
    )


def _pages(rows: Iterable[Row]) -> Iterator[tuple[list[Row], int]]:
    page, weight = [], 0
    for row in rows:
        page.append(row)
        weight += sum(map(len, row)) + _A_STRING * (len(row) + 1)
        if weight > _PAGE:
            yield page, weight
            page, weight = [], 0
    if page:
        yield page, weight


class Spool(Sequence[Row]):
    def __init__(self, pages: Iterable[list[Row]]) -> None:
        self._first_rows, self._offsets = [0], [0]
        self._lock = threading.Lock()
        self._last: tuple[int, list[Row]] = (-1, [])
        try:
            self._file = tempfile.TemporaryFile()  # noqa: SIM115 - it lives as long as the rows do
            weakref.finalize(self, self._file.close)
            for page in pages:
                self._offsets.append(self._offsets[-1] + self._file.write(marshal.dumps(page)))
                self._first_rows.append(self._first_rows[-1] + len(page))
            self._file.flush()
        except OSError as error:
            raise no_room(error) from None

    def __len__(self) -> int:
        return self._first_rows[-1]

    def __iter__(self) -> Iterator[Row]:
        return chain.from_iterable(map(self._page, range(len(self._offsets) - 1)))

    @overload
    def __getitem__(self, index: int) -> Row: ...
    @overload
    def __getitem__(self, index: slice) -> list[Row]: ...
    def __getitem__(self, index: int | slice) -> Row | list[Row]:
        if isinstance(index, slice):
            return [self[position] for position in range(len(self))[index]]
        position = range(len(self))[index]
        number = bisect_right(self._first_rows, position) - 1
        return self._page(number)[position - self._first_rows[number]]

    def _page(self, number: int) -> list[Row]:
        with self._lock:
            if self._last[0] != number:
                start, end = self._offsets[number : number + 2]
                self._file.seek(start)
                self._last = number, marshal.loads(self._file.read(end - start))
            return self._last[1]
