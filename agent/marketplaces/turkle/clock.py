"""Turkle's time, which decides what each worker is paid."""

from datetime import datetime, timedelta

from agent.clock import Clock


class ServerClock:
    """This machine's clock, held to within about a second of the server's.

    `CorrectedClock` allows five, in which a worker could accept a new price and seem to have come before it.
    """

    def __init__(self, local: Clock) -> None:
        self.local = local
        self.ahead_by = timedelta(0)

    def now(self) -> datetime:
        return self.local.now() + self.ahead_by

    def head_for(self, when: datetime) -> float:
        return self.local.head_for(when - self.ahead_by)

    def correct(self, theirs: datetime, asked_at: datetime) -> None:
        """`theirs` is a reply's date, in whole seconds. `asked_at` is the local time of the request."""
        least, most = theirs - self.local.now(), theirs + timedelta(seconds=1) - asked_at
        if not least <= self.ahead_by < most:
            self.ahead_by = least
