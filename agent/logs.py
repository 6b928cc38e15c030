"""Logs go to standard error: readable on a terminal, and one JSON object a line elsewhere."""

import logging
import sys
from typing import Any

import structlog


def configure_logs(level: int = logging.INFO) -> None:
    renderers: list[Any] = (
        [
            structlog.dev.ConsoleRenderer(
                sort_keys=False, pad_event_to=16, exception_formatter=structlog.dev.plain_traceback
            )
        ]
        if sys.stderr.isatty()
        else [structlog.processors.format_exc_info, structlog.processors.JSONRenderer()]
    )
    stamp = structlog.processors.TimeStamper(fmt="%H:%M:%S" if sys.stderr.isatty() else "iso")
    structlog.configure(
        processors=[structlog.processors.add_log_level, stamp, *renderers],
        wrapper_class=structlog.make_filtering_bound_logger(level),
        # Looked up at each use, since a progress display replaces the stream.
        logger_factory=lambda *_: structlog.PrintLogger(sys.stderr),
    )
