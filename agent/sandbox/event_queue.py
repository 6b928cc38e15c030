"""Simulated time: what is due to happen, and when."""

import heapq
from collections.abc import Callable
from itertools import count

DAY = 86_400


class Timeline:
    """Times are epoch seconds. While an event runs, `now` is that event's own time.

    So nothing depends on how often `run_until` is called, which is what lets a run be replayed.
    """

    def __init__(self, start: float) -> None:
        self.start = self.now = start
        self._events: list[tuple[float, int, Callable[[], None]]] = []
        self._order = count()

    def at(self, when: float, action: Callable[[], None]) -> None:
        heapq.heappush(self._events, (max(when, self.now), next(self._order), action))

    def after(self, seconds: float, action: Callable[[], None]) -> None:
        self.at(self.now + seconds, action)

    def run_until(self, when: float) -> None:
        """Time stands still for as long as a clock that was set back is behind it."""
        when = max(when, self.now)
        while self._events and self._events[0][0] <= when:
            self.now, _, action = heapq.heappop(self._events)
            action()
        self.now = when
