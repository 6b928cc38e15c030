"""MTurk in memory: one requester's account, the workers' side of it, and records to check a client against.

Its state, ids included, follows from its arguments, the time it was made, its crowd's seed, and the calls
outside `READS` with their times. Replaying those calls rebuilds it.
"""

import re
import threading
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial

from agent.clock import Clock
from agent.sandbox.crowd.workers import Worker
from agent.sandbox.event_queue import Timeline
from agent.sandbox.mturk import validation
from agent.sandbox.mturk.account import Account, Charge, Submission
from agent.sandbox.mturk.errors import Json, Refusal, bad_value
from agent.sandbox.mturk.idempotency import Throttle, Tokens
from agent.sandbox.mturk.operations import OPERATIONS, Requester
from agent.sandbox.mturk.quirks import Switches
from agent.sandbox.mturk.state import EmulatorState

__all__ = ["READS", "Charge", "Emulator", "Refusal", "Submission"]

READS = frozenset(name for name in OPERATIONS if name.startswith(("Get", "List")))
_DEFAULT_SWITCHES = Switches()


class Emulator:
    """Safe to share between threads. `notify` is given each notification's destination and message body."""

    def __init__(
        self,
        clock: Clock,
        *,
        balance_cents: int = 1_000_000,
        fees: bool = True,
        switches: Switches = _DEFAULT_SWITCHES,
        notify: Callable[[str, str], object] | None = None,
    ) -> None:
        self.clock = clock
        self.notify = notify
        self.calls: Counter[str] = Counter()
        timeline = Timeline(clock.now().timestamp())
        self._board = EmulatorState(timeline, Account(balance_cents, fees, switches), switches)
        self._requester = Requester(self._board)
        self._tokens = Tokens(timeline, switches)
        self._throttle = Throttle(timeline, switches)
        self._lock = threading.RLock()

    @contextmanager
    def board(self) -> Iterator[EmulatorState]:
        """The state, locked and brought up to the clock's time."""
        with self._lock:
            self._board.timeline.run_until(self.clock.now().timestamp())
            try:
                yield self._board
            finally:
                outbox = self._board.notifications.outbox
                while outbox:
                    message = outbox.popleft()
                    if self.notify:
                        self.notify(*message)

    def catch_up(self) -> None:
        """Runs what has come due, as any call would. Only a listener to `notify` can tell."""
        with self.board():
            pass

    # The requester

    def call(self, operation: str, params: Json) -> Json:
        """One API call, with the wire's JSON both ways. Raises `Refusal`."""
        with self.board() as board:
            self.calls[operation] += 1
            self._throttle.admit()
            if operation not in OPERATIONS:
                raise Refusal("UnknownOperationException", f"The sandbox has no operation {operation!r}.")
            request = validation.checked(operation, params)
            try:
                return self._tokens.once(operation, request, partial(OPERATIONS[operation], self._requester))
            except Refusal as refusal:
                refusal.message += f" ({int(board.timeline.now * 1000)})"
                raise

    def deposit(self, cents: int) -> None:
        """A negative amount takes funds away."""
        with self.board() as board:
            board.account.balance_cents += cents

    # Workers

    def open_hits(self) -> list[str]:
        """The HITs that can be accepted now, oldest first."""
        with self.board() as board:
            hits = [hit for listing in board.on_offer.values() for hit in listing]
            return [hit.id for hit in sorted(hits, key=lambda hit: hit.serial)]

    def accept(self, worker_id: str, hit_id: str) -> str:
        """Returns the assignment's id. An unknown worker is an ordinary one from the US."""
        if not re.fullmatch("A[A-Z0-9]{1,63}", worker_id):
            raise bad_value("WorkerId", worker_id, "It must be an A and then capitals or digits.")
        with self.board() as board:
            return board.accept(board.workers.get(worker_id) or Worker(worker_id), board.hit(hit_id)).id

    def submit(self, assignment_id: str, fields: Sequence[tuple[str, str]]) -> None:
        with self.board() as board:
            board.submit(board.claim(assignment_id), fields)

    def give_back(self, assignment_id: str) -> None:
        with self.board() as board:
            board.release(board.claim(assignment_id))

    # The account's records

    @property
    def charges(self) -> list[Charge]:
        with self.board() as board:
            return list(board.account.charges)

    @property
    def charged_cents(self) -> int:
        """Rewards, bonuses and fees."""
        with self.board() as board:
            return board.account.charged_cents

    @property
    def held_cents(self) -> int:
        with self.board() as board:
            return board.account.held_cents

    @property
    def balance_cents(self) -> int:
        """Deposits less charges. What is on hold is still part of it."""
        with self.board() as board:
            return board.account.balance_cents

    @property
    def submissions(self) -> list[Submission]:
        """In order of submission, those of deleted HITs included."""
        with self.board() as board:
            return board.submissions()

    @property
    def emailed(self) -> list[str]:
        """A worker's id for each email about a granted qualification."""
        with self.board() as board:
            return list(board.qualifications.emailed)
