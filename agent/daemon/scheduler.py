"""Calls each campaign's loop on time, under APScheduler, until all are settled."""

import logging
import queue
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from statistics import fmean

import structlog
from apscheduler.executors.pool import ThreadPoolExecutor
from apscheduler.jobstores.base import JobLookupError
from apscheduler.schedulers.background import BackgroundScheduler

from agent.clock import Clock, ManualClock
from agent.daemon.advisory import advisory
from agent.errors import FinishThemError
from agent.loop.loop import Loop, TickResult
from policies.goals import Progress
from storage.database import Database
from storage.errors import LostOwnership, StorageError
from storage.tables import State

log = structlog.get_logger()

_WATCH_SECONDS = 0.25
_STORAGE_RETRY_SECONDS = 2.0
_REVIEW_SECONDS = 1.0
_STUCK_SECONDS = 1800.0
# Threads are made only as they are needed. With this many, campaigns that hang leave room for the rest.
_MAX_THREADS = 256


@dataclass
class OwnedCampaign:
    """A campaign that this process owns. Closing `owned` gives it up."""

    loop: Loop
    clock: Clock
    owned: ExitStack = field(default_factory=ExitStack)
    after_tick: Callable[[TickResult], None] = lambda result: None
    until: Callable[[TickResult], bool] = lambda result: False
    """Lets a command leave before the campaign ends."""
    last_seen: tuple[str, int] | None = None
    """The state and revision that the last tick saw."""
    job_id: str | None = None
    ticking_since: float | None = None
    ticks: int = 0
    tick_seconds: float = 0.0
    share_done: float = 0.0

    @property
    def name(self) -> str:
        return self.loop.snapshot.settings.name

    def tick(self) -> TickResult:
        result = self.loop.tick()
        self.share_done = result.share_done
        with advisory("after_tick", campaign=self.name):
            self.after_tick(result)
        return result


class Daemon:
    """Ticks and jobs run in a pool, so a slow one delays no other. Only the serving thread schedules."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self.runs: dict[int, OwnedCampaign] = {}
        self._results: queue.SimpleQueue[tuple[OwnedCampaign, TickResult | Exception | None]] = (
            queue.SimpleQueue()
        )
        self._scheduler = BackgroundScheduler(
            executors={"default": ThreadPoolExecutor(_MAX_THREADS)},
            job_defaults={"misfire_grace_time": None, "coalesce": True},
            timezone=UTC,
        )
        # A periodic job that is still going when it is next due is no cause for a warning.
        logging.getLogger("apscheduler").setLevel(logging.ERROR)
        self._watched = time.monotonic()
        self.failures: dict[int, Exception] = {}
        self.interrupted = self._forever = False

    def add(self, run: OwnedCampaign) -> None:
        """Safe from any thread."""
        self.runs[run.loop.snapshot.id] = run
        self._results.put((run, None))

    def every(self, seconds: float, job: Callable[[], object]) -> None:
        def attempt() -> None:
            with advisory(job.__name__):
                job()

        self._scheduler.add_job(attempt, "interval", seconds=seconds, next_run_time=datetime.now(UTC))

    def is_healthy(self) -> bool:
        began = [self._watched, *(run.ticking_since for run in list(self.runs.values()))]
        return all(since is None or time.monotonic() - since < _STUCK_SECONDS for since in began)

    def serve(self, *, forever: bool = False, progress: Progress | None = None) -> None:
        """Returns at a signal or, unless `forever`, when every campaign has ended.

        `progress` is told the share done of the campaigns that it began with, whenever that changes.
        """
        first, shown, self._forever = list(self.runs.values()), 0.0, forever
        with self._signals():
            self._scheduler.start()
            try:
                while (self.runs or forever) and not self.interrupted:
                    with suppress(queue.Empty):
                        self._follow_up(*self._results.get(timeout=_WATCH_SECONDS))
                    if progress and (done := fmean(run.share_done for run in first)) != shown:
                        shown = done
                        with advisory("progress"):
                            progress(done)
                    if time.monotonic() - self._watched >= _WATCH_SECONDS:
                        self._watched = time.monotonic()
                        with suppress(StorageError):
                            self._watch()
            finally:
                self._scheduler.shutdown(wait=True)
                for run in self.runs.values():
                    run.owned.close()

    @contextmanager
    def _signals(self) -> Iterator[None]:
        """A signal only asks for a stop, so the tick in hand finishes recording."""

        def request_stop(number: int, frame: object) -> None:
            self.interrupted = True

        with ExitStack() as restore:
            if threading.current_thread() is threading.main_thread():
                for number in (signal.SIGINT, signal.SIGTERM):
                    restore.callback(signal.signal, number, signal.signal(number, request_stop))
            yield

    def _schedule(self, run: OwnedCampaign, seconds: float) -> None:
        when = datetime.now(UTC) + timedelta(seconds=seconds)
        run.job_id = self._scheduler.add_job(self._tick, "date", run_date=when, args=[run]).id

    def _tick(self, run: OwnedCampaign) -> None:
        run.ticking_since = began = time.monotonic()
        outcome: TickResult | Exception
        try:
            outcome = run.tick()
        except Exception as error:
            outcome = error
        run.ticking_since = None
        run.ticks += 1
        run.tick_seconds += time.monotonic() - began
        self._results.put((run, outcome))

    def _follow_up(self, run: OwnedCampaign, result: TickResult | Exception | None) -> None:
        if result is None:
            self._schedule(run, 0.0)
        elif isinstance(result, StorageError):
            log.error("database_unavailable", campaign=run.name, problem=str(result))
            self._schedule(run, _STORAGE_RETRY_SECONDS)
        elif isinstance(result, LostOwnership):
            log.warning("taken_over", campaign=run.name)
            self._drop(run)
        elif isinstance(result, Exception):
            log.error(
                "failed", campaign=run.name, exc_info=not isinstance(result, FinishThemError) and result
            )
            self.failures[run.loop.snapshot.id] = result
            self._drop(run)
        elif result.next_at is None or run.until(result):
            self._drop(run)
        elif _rehearsal_asks(run, result) and not self._forever:
            # Its time stands still until it is run again, so the question is printed with its status.
            self._drop(run)
        else:
            run.last_seen, run.job_id = (result.state, result.revision), None
            if _rehearsal_asks(run, result) or (result.awaits_review and isinstance(run.clock, ManualClock)):
                # Jumping on would approve everything, or miss the deadline, before a person could look.
                self._schedule(run, _REVIEW_SECONDS)
            # A clock that jumps would race a paused campaign to its deadline, so it waits for the resume.
            elif not (result.state == State.PAUSED and result.quiet and isinstance(run.clock, ManualClock)):
                # A clock that is being corrected must not put the next look off for long.
                poll = run.clock.now() + run.loop.snapshot.poll
                self._schedule(run, run.clock.head_for(min(result.next_at, poll)))

    def _drop(self, run: OwnedCampaign) -> None:
        run.owned.close()
        del self.runs[run.loop.snapshot.id]

    def _watch(self) -> None:
        """Ticks at once when another process has paused, resumed, stopped or edited a campaign."""
        runs = dict(self.runs)
        with self._database.repository() as repository:
            requested_states = repository.requested_states(list(runs))
        for campaign_id, run in runs.items():
            if run.last_seen is not None and requested_states.get(campaign_id) != run.last_seen:
                run.last_seen = None
                if run.job_id is None:
                    self._schedule(run, 0.0)
                else:
                    # The job is gone if its tick is under way.
                    with suppress(JobLookupError):
                        self._scheduler.modify_job(run.job_id, next_run_time=datetime.now(UTC))


def _rehearsal_asks(run: OwnedCampaign, result: TickResult) -> bool:
    return result.awaits_agreement and result.quiet and isinstance(run.clock, ManualClock)
