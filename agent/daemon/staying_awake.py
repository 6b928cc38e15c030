"""Keeps the machine from going to sleep by itself while any campaign has work on the market."""

import threading

import structlog

log = structlog.get_logger()

_ADVICE = "Turn sleep off in its settings while the campaign runs, and keep the lid open."


class StayAwake:
    """wakepy ties its lock to a thread, so one thread holds the lock for all of the campaigns."""

    def __init__(self) -> None:
        self._busy: set[int] = set()
        self._changing = threading.Lock()
        self._holder: tuple[threading.Thread, threading.Event] | None = None
        self._has_failed = False

    def note(self, campaign_id: int, *, busy: bool) -> None:
        with self._changing:
            if busy:
                self._busy.add(campaign_id)
            else:
                self._busy.discard(campaign_id)
            if self._busy and not (self._holder or self._has_failed):
                release = threading.Event()
                self._holder = threading.Thread(target=self._hold, args=(release,), daemon=True), release
                self._holder[0].start()
            elif self._holder and not self._busy:
                (thread, release), self._holder = self._holder, None
                release.set()
                thread.join(timeout=5)

    def _hold(self, release: threading.Event) -> None:
        try:
            from wakepy import keep

            with keep.running(on_fail="error"):
                release.wait()
        except Exception as error:  # Each system's method fails in a way of its own.
            self._has_failed = True
            problem = (
                f"This machine cannot be kept awake ({type(error).__name__}). If it is a laptop: {_ADVICE}"
            )
            log.warning("cannot_stay_awake", problem=problem)
