"""Says every few seconds how far the reading or storing of a campaign's files has got."""

import logging
from datetime import timedelta
from time import monotonic

import structlog

from agent.units import format_bytes, format_duration

# Progress is shown at any log level, since `apply` and dry runs turn the other lines off.
log = structlog.wrap_logger(None, wrapper_class=structlog.make_filtering_bound_logger(logging.INFO))

_EVERY_SECONDS = 3.0
_SAY_AT_ONCE_BYTES = 200_000_000


class FileProgress:
    """Progress through `total` bytes, of which an earlier run did `done`. Short work says nothing."""

    def __init__(self, event: str, campaign_name: str, total: int, done: int = 0) -> None:
        self._event, self._campaign_name, self._total = event, campaign_name, total
        self._done = self._done_before = done
        self._began = self._said_at = monotonic()
        self._has_spoken = False
        if total - done >= _SAY_AT_ONCE_BYTES:
            self._say()

    def advance(self, size: int) -> None:
        self._done += size
        if self._is_due() or (self._has_spoken and self._done == self._total):
            seconds_a_byte = (monotonic() - self._began) / max(1, self._done - self._done_before)
            seconds_left = round(seconds_a_byte * max(0, self._total - self._done))
            self._say(time_left=format_duration(timedelta(seconds=seconds_left)))

    def wait(self, reason: str) -> None:
        if self._is_due():
            self._say(waiting_for=reason)

    def _is_due(self) -> bool:
        return monotonic() - self._said_at >= _EVERY_SECONDS

    def _say(self, **details: str) -> None:
        self._said_at, self._has_spoken = monotonic(), True
        log.info(
            self._event,
            campaign=self._campaign_name,
            done=round(self._done / max(1, self._total), 2),
            files=f"{format_bytes(self._done)} of {format_bytes(self._total)}",
            **details,
        )
