"""What every marketplace's calls share: when one may be sent, and the time that its reply gives."""

from collections.abc import Iterable, Iterator, Mapping
from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime

from agent.clock import Clock, CorrectedClock, sleep
from agent.marketplaces.interface import Overdue
from agent.marketplaces.rate_limit import RateLimiter


def wait_to_send(clock: Clock, limiter: RateLimiter | None, send_by: datetime | None) -> None:
    """`send_by` is checked last, since the wait can pass it."""
    if limiter:
        limiter.wait(clock)
    if send_by and clock.now() > send_by:
        raise Overdue("This process was held up, so the call was not made.")


def attempts(
    clock: Clock, limiter: RateLimiter | None, send_by: datetime | None, pauses: Iterable[timedelta]
) -> Iterator[None]:
    """Yields when a call may be sent, and again after each pause. Go on only if the call was throttled."""
    wait_to_send(clock, limiter, send_by)
    yield
    for pause in pauses:
        sleep(clock, pause)
        wait_to_send(clock, limiter, send_by)
        yield


def reply_date(headers: Mapping[str, str]) -> datetime | None:
    try:
        date = parsedate_to_datetime(headers["date"])
    except (KeyError, ValueError):
        return None
    return date.replace(tzinfo=date.tzinfo or UTC)


def correct_clock(clock: Clock, headers: Mapping[str, str]) -> None:
    if isinstance(clock, CorrectedClock) and (date := reply_date(headers)):
        clock.correct(date)


def needs_correcting(clock: Clock) -> bool:
    return isinstance(clock, CorrectedClock) and clock.is_in_doubt()
