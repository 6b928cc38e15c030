"""Splits a long list of keys or rows, since a database takes only so many in one statement."""

from collections.abc import Iterable, Iterator
from itertools import islice
from typing import TypeVar

Value = TypeVar("Value")

_MOST_A_STATEMENT = 5000


def chunks(values: Iterable[Value]) -> Iterator[list[Value]]:
    rest = iter(values)
    while chunk := list(islice(rest, _MOST_A_STATEMENT)):
        yield chunk
