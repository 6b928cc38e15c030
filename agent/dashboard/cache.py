"""Keeps what is slow to work out, and limits how long one page waits for it."""

import time
from collections import OrderedDict
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, TypeVar, cast

Value = TypeVar("Value")


class Cache:
    """Forgets what was used longest ago. A key and its version must hold all that a value follows from."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._values: OrderedDict[Hashable, tuple[object, Any]] = OrderedDict()

    def __contains__(self, key: Hashable) -> bool:
        return key in self._values

    def get(self, key: Hashable, make: Callable[[], Value], version: object = None) -> Value:
        """Only a key's latest version is kept."""
        if key not in self._values or self._values[key][0] != version:
            self._values[key] = version, make()
        self._values.move_to_end(key)
        if len(self._values) > self._size:
            self._values.popitem(last=False)
        return cast(Value, self._values[key][1])


class TimeBudget:
    """Seconds for work that can be left to the next refresh."""

    def __init__(self, seconds: float) -> None:
        self._left = seconds

    def get(self, cache: Cache, key: Hashable, make: Callable[[], Value]) -> Value | None:
        if key not in cache and self._left <= 0:
            return None
        began = time.monotonic()
        value = cache.get(key, make)
        self._left -= time.monotonic() - began
        return value


@dataclass
class Caches:
    """What a dashboard keeps between pages, sized by how large the values are."""

    snapshots: Cache = field(default_factory=lambda: Cache(16))
    readers: Cache = field(default_factory=lambda: Cache(16))
    """A `VoteReader` for each campaign, so that only new votes are fitted. Pages must take turns with one."""
    series: Cache = field(default_factory=lambda: Cache(256))
    figures: Cache = field(default_factory=lambda: Cache(20_000))
