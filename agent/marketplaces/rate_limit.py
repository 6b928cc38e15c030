"""Keeps calls to one account under its rate limit, and overlaps those that are safe to."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta
from functools import cache
from typing import TypeVar

from agent.clock import Clock, sleep

Given = TypeVar("Given")
Made = TypeVar("Made")

_LONGEST_QUEUE = timedelta(minutes=5)


class RateLimiter:
    """Gives each call its own moment, evenly spaced."""

    def __init__(self, calls_per_second: float) -> None:
        self._gap = timedelta(seconds=1 / calls_per_second)
        self._next: datetime | None = None
        self._lock = threading.Lock()

    def wait(self, clock: Clock) -> None:
        with self._lock:
            now = clock.now()
            # A moment that is far off is left over from before the clock was set back.
            mine = self._next if self._next and now < self._next < now + _LONGEST_QUEUE else now
            self._next = mine + self._gap
        sleep(clock, mine - now)


@cache
def shared_limiter(url: str, calls_per_second: float) -> RateLimiter:
    """One for all of this process's campaigns at an address."""
    return RateLimiter(calls_per_second)


def overlapped(call: Callable[[Given], Made], given: Sequence[Given], concurrency: int) -> Iterator[Made]:
    """Like `map`, with several calls in flight. Only for calls that may be made and then forgotten."""
    if concurrency == 1 or len(given) < 2:
        yield from map(call, given)
        return
    pool = ThreadPoolExecutor(concurrency)
    try:
        yield from pool.map(call, given)
    finally:
        pool.shutdown(cancel_futures=True)
