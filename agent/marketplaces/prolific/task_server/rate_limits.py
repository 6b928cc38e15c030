"""How much the task server takes from anyone."""

import threading
import time
from collections import OrderedDict
from collections.abc import Callable

MAX_BODY_BYTES = 8_000_000
MAX_UPLOAD_BYTES = 25_000_000
MAX_UPLOADED_BYTES = 250_000_000
"""The most that one submission may upload."""
UPLOAD_SECONDS = 900
MAX_FIELDS = 20_000
BODY_SECONDS = 60
MAX_CONNECTIONS = 900
MAX_PEOPLE_AT_ONCE = 250
"""What a study asks Prolific for by default. `benchmarks/task_server.py` tries the server with so many."""
REQUESTS_A_MINUTE = 60
"""For each participant, of each kind: arriving, loading the page, saving, uploading and sending answers."""
MISSES_A_MINUTE = 30
"""Arrivals from one address that name nobody's work. Past this, they cost the marketplace no call each."""

_MAX_REMEMBERED = 50_000


class TokenBucket:
    """So many uses a minute for each key, all at once or spread out. Only recent keys are remembered."""

    def __init__(self, a_minute: int, clock: Callable[[], float] = time.monotonic) -> None:
        self._most, self._clock = a_minute, clock
        self._left: OrderedDict[str, tuple[float, float]] = OrderedDict()
        self._lock = threading.Lock()

    def has_room(self, key: str) -> bool:
        with self._lock:
            return self._room(key, self._clock()) >= 1

    def take(self, key: str) -> bool:
        with self._lock:
            now = self._clock()
            if (room := self._room(key, now)) < 1:
                return False
            self._left[key] = room - 1, now
            self._left.move_to_end(key)
            if len(self._left) > _MAX_REMEMBERED:
                self._left.popitem(last=False)
            return True

    def _room(self, key: str, now: float) -> float:
        left, then = self._left.get(key, (self._most, now))
        return min(self._most, left + (now - then) * self._most / 60)
