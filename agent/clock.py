"""Clocks. The loop and the emulator are handed one, so a day can pass in seconds."""

import math
import time
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Protocol


class Clock(Protocol):
    def now(self) -> datetime:
        """The time, in UTC."""

    def head_for(self, when: datetime) -> float:
        """Real seconds to wait before it is `when`. A clock that can jump goes there at once."""


def sleep(clock: Clock, duration: timedelta) -> None:
    if seconds := clock.head_for(clock.now() + duration):
        time.sleep(seconds)


class SystemClock:
    def now(self) -> datetime:
        return datetime.now(UTC)

    def head_for(self, when: datetime) -> float:
        return max(0.0, (when - self.now()).total_seconds())


class CorrectedClock:
    """This machine's clock, held to a marketplace's. A jump here then cannot age a request key."""

    # Replies give whole seconds, and take time to arrive.
    _TOLERANCE = timedelta(seconds=5)
    _TRUSTED_FOR = timedelta(minutes=15)

    def __init__(self, local: Clock) -> None:
        self._local = local
        self._offset = timedelta(0)
        self._checked_at: datetime | None = None

    def now(self) -> datetime:
        return self._local.now() + self._offset

    def head_for(self, when: datetime) -> float:
        return self._local.head_for(when - self._offset)

    def correct(self, theirs: datetime) -> None:
        self._checked_at = self._local.now()
        error = theirs.replace(tzinfo=theirs.tzinfo or UTC) - self._checked_at
        if abs(error - self._offset) > self._TOLERANCE:
            self._offset = error if abs(error) > self._TOLERANCE else timedelta(0)

    def is_in_doubt(self) -> bool:
        return (
            self._checked_at is None
            or not timedelta(0) <= self._local.now() - self._checked_at < self._TRUSTED_FOR
        )


@dataclass
class ManualClock:
    """Stands still until it is moved. A `speed` paces its jumps: so many seconds for each real one."""

    time: datetime
    speed: float = math.inf

    def now(self) -> datetime:
        return self.time

    def advance(self, by: timedelta) -> None:
        self.time += by

    def head_for(self, when: datetime) -> float:
        jump = max(timedelta(0), when - self.time)
        self.time += jump
        return jump.total_seconds() / self.speed


@dataclass(frozen=True)
class FastClock:
    """Read `start` at the Unix time `real_start`, and runs `speed` times as fast as the real one.

    Two processes that know these three numbers agree on the time, so a sandbox sends them in `HEADER`.
    """

    HEADER = "x-sandbox-clock"

    start: datetime
    real_start: float
    speed: float

    def now(self) -> datetime:
        return self.start + timedelta(seconds=(time.time() - self.real_start) * self.speed)

    def head_for(self, when: datetime) -> float:
        return max(0.0, (when - self.now()).total_seconds() / self.speed)

    def to_header(self) -> str:
        return f"{self.start.timestamp()!r} {self.real_start!r} {self.speed!r}"

    @classmethod
    def from_header(cls, value: str) -> "FastClock":
        start, real_start, speed = map(float, value.split())
        return cls(datetime.fromtimestamp(start, UTC), real_start, speed)
