"""Logs go to standard error: readable on a terminal, and one JSON object a line elsewhere."""

import logging
import sys
from contextlib import suppress
from typing import Any

import structlog


class _Stderr:
    """A closed pipe or a full disk loses the line, and must not stop a campaign."""

    def msg(self, line: str) -> None:
        # Looked up at each use, since a progress display replaces the stream.
        with suppress(OSError):
            sys.stderr.write(f"{line}\n")
            sys.stderr.flush()

    debug = info = warning = error = critical = msg


def configure_logs(level: int = logging.INFO, *, readable: bool = False) -> None:
    """`readable` is for a notebook, which is no terminal."""
    terminal = sys.stderr.isatty()
    readable = readable or terminal
    renderers: list[Any] = (
        [
            structlog.dev.ConsoleRenderer(
                colors=terminal,
                sort_keys=False,
                pad_event_to=16,
                exception_formatter=structlog.dev.plain_traceback,
            )
        ]
        if readable
        else [structlog.processors.format_exc_info, structlog.processors.JSONRenderer()]
    )
    stamp = structlog.processors.TimeStamper(fmt="%H:%M:%S" if readable else "iso")
    structlog.configure(
        processors=[structlog.processors.add_log_level, stamp, *renderers],
        wrapper_class=structlog.make_filtering_bound_logger(level),
        logger_factory=lambda *_: _Stderr(),
    )
