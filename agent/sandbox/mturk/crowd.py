"""A simulated crowd on the MTurk emulator. It knows only what a worker can see: the listing and the page."""

import re
from collections.abc import Iterable
from contextlib import suppress
from random import Random

from agent.sandbox.crowd.answers import Known
from agent.sandbox.crowd.behaviour import PAPER, Habits, Terms, Visitors
from agent.sandbox.crowd.conduct import Conduct, answers_of
from agent.sandbox.crowd.listings import terms_of
from agent.sandbox.crowd.workers import Worker
from agent.sandbox.mturk.emulator import Emulator
from agent.sandbox.mturk.errors import Refusal
from agent.sandbox.mturk.questions import parse_question
from agent.sandbox.mturk.records import Claim, Hit
from agent.sandbox.mturk.state import EmulatorState
from policies.market import Market

__all__ = ["PAPER", "Crowd", "Habits"]

_DEFAULT_HABITS = Habits()


class Crowd:
    """Works on `emulator` from now on, which is time 0 of `market`.

    Its events run, each at its own time, whenever the emulator is next called or its records are read.
    With `titled`, it sees only that task's listings, so that each kind of work can have its own market.
    """

    def __init__(
        self,
        emulator: Emulator,
        market: Market,
        *,
        seed: int,
        habits: Habits = _DEFAULT_HABITS,
        titled: str | None = None,
        known: Known | None = None,
    ) -> None:
        with emulator.board() as board:
            visitors = Visitors(board.timeline, _WorkerSite(board, titled, known), market, habits, seed)
            board.watchers.append(visitors.reconsider)
            visitors.reconsider()
        self.conducts = visitors.conducts


class _WorkerSite:
    def __init__(self, board: EmulatorState, titled: str | None, known: Known | None) -> None:
        self._board, self._known = board, known
        # A listing's title may end with its offer, in brackets.
        self._title = None if titled is None else re.compile(rf"{re.escape(titled)}( \([^()]*\))?")

    def open_listings(self) -> Iterable[str]:
        if (title := self._title) is None:
            return self._board.on_offer
        return [each for each in self._board.on_offer if title.fullmatch(self._board.types[each].title)]

    def terms(self, listing: str) -> Terms:
        kind = self._board.types[listing]
        return terms_of(kind.description, kind.reward_cents, kind.duration)

    def first_open(self, listing: str, worker: Worker) -> Hit | None:
        return self._board.first_open(listing, worker)

    def accept(self, worker: Worker, task: Hit) -> Claim:
        return self._board.accept(worker, task)

    def finish(self, taken: Claim, random: Random, conduct: Conduct) -> None:
        if conduct is Conduct.DRAFT or not self._board.is_live(taken):
            return
        page = parse_question(taken.hit.question).html
        fields = answers_of(conduct, page, random, taken.worker.id, self._known)
        if fields:
            with suppress(Refusal):
                self._board.submit(taken, fields)
        # Work that could not be handed in is returned.
        self._board.release(taken)

    def save_draft(self, taken: Claim, random: Random) -> None:
        """A draft stays in the worker's browser."""

    def give_back(self, taken: Claim) -> None:
        self._board.release(taken)
