"""A simulated crowd on the Prolific emulator. It knows only the listing, and the page that it is sent to."""

import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from html import unescape
from random import Random

from agent.marketplaces.prolific.task_server.interface import TurnedAway
from agent.sandbox.crowd.answers import Known
from agent.sandbox.crowd.behaviour import Habits, Terms, Visitors
from agent.sandbox.crowd.conduct import Conduct, answers_of, first_items
from agent.sandbox.crowd.listings import terms_of
from agent.sandbox.crowd.workers import Worker
from agent.sandbox.prolific.browsers import Browser, Down, Form, query_of
from agent.sandbox.prolific.emulator import Emulator
from agent.sandbox.prolific.fills import Arrival, replay_fill
from agent.sandbox.prolific.records import LIVE, Study, Submission
from agent.sandbox.prolific.workspace import Workspace
from agent.task_pages.bundle import item_pages
from policies.market import Market

Job = Callable[[], None]

_RETRY_SECONDS, _TRIES = 15, 6
_TASK_SERVER = re.compile(r"/start/ft-\w+\?")


@dataclass(frozen=True)
class Mistakes:
    """What only Prolific's participants can do, as shares of those who get that far."""

    dawdle: float = 0
    """Sit on the reservation, for up to a little longer than it lasts."""
    send_twice: float = 0
    never_finish: float = 0
    """Send answers, and then time out without going back to Prolific."""
    return_afterwards: float = 0
    skip_the_work: float = 0
    """Finish on Prolific without sending answers or, in a survey, without its code."""


_USUAL, _CAREFUL = Habits(), Mistakes()


@dataclass
class _Visit:
    submission: Submission
    form: Form | None = None
    tries: int = 0
    conduct: Conduct = Conduct.HONEST


class Crowd:
    """Works on `emulator` from now on, which is time 0 of `market`. With `titled`, on that task only.

    With `fill`, people come and go as in that record, whatever the pay. A survey's link is never opened.

    `dispatch` runs whatever waits on the task server, in order. Over HTTP that must be another thread, since
    the server calls the emulator back.
    """

    def __init__(
        self,
        emulator: Emulator,
        browser: Browser,
        market: Market,
        *,
        seed: int,
        habits: Habits = _USUAL,
        mistakes: Mistakes = _CAREFUL,
        titled: str | None = None,
        known: Known | None = None,
        fill: Sequence[Arrival] | None = None,
        dispatch: Callable[[Job], object] = lambda job: job(),
    ) -> None:
        self._emulator, self._browser, self._mistakes, self._dispatch = emulator, browser, mistakes, dispatch
        self._random, self._known = Random(f"{seed} slips"), known
        self._title = re.compile("(?s:.*)" if titled is None else rf"{re.escape(titled)}( \([^()]*\))?")
        self.conducts: dict[str, Conduct] = {}
        with emulator.workspace() as workspace:
            self._workspace: Workspace = workspace
            if fill is not None:
                replay_fill(workspace, self, fill, seed)
                return
            visitors = Visitors(workspace.timeline, self, market, habits, seed)
            self.conducts = visitors.conducts
            workspace.watchers.append(visitors.reconsider)
            visitors.reconsider()

    # The venue, as `Visitors` sees it

    def open_listings(self) -> Iterable[str]:
        studies = self._workspace.studies.values()
        return [
            each.id for each in studies if each.open_places and self._title.fullmatch(each.fields["name"])
        ]

    def terms(self, listing: str) -> Terms:
        study = self._workspace.studies[listing]
        return terms_of(unescape(study.fields["description"]), study.reward_cents, study.allowed_seconds)

    def first_open(self, listing: str, worker: Worker) -> Study | None:
        study = self._workspace.studies[listing]
        return study if self._workspace.may_take(worker.id, study) else None

    def accept(self, worker: Worker, task: Study) -> _Visit:
        visit = _Visit(self._workspace.reserve(worker.id, task))
        self._later(self._random.uniform(0, 660) if self._chance(self._mistakes.dawdle) else 0, visit)
        return visit

    def finish(self, taken: _Visit, random: Random, conduct: Conduct) -> None:
        taken.conduct = conduct
        if conduct is Conduct.DRAFT:
            self.save_draft(taken, random)
        else:
            self._dispatch(partial(self._go_on, taken, Random(random.random())))

    def save_draft(self, taken: _Visit, random: Random) -> None:
        self._dispatch(partial(self._save, taken, Random(random.random())))

    def give_back(self, taken: _Visit) -> None:
        self._workspace.give_back(taken.submission)

    # One participant

    def _chance(self, share: float) -> bool:
        return self._random.random() < share

    def _later(self, seconds: float, visit: _Visit, answering: Random | None = None) -> None:
        def go_on() -> None:
            self._dispatch(partial(self._go_on, visit, answering))

        self._workspace.timeline.after(seconds, go_on)

    def _go_on(self, visit: _Visit, answering: Random | None) -> None:
        """Opens the page and, once the work is done, hands it in."""
        with self._emulator.workspace() as workspace:
            # Someone whose answers may have arrived keeps trying, to learn whether they did.
            goes_on = visit.submission.answers is not None or visit.conduct is Conduct.LATE
            if visit.submission.status not in LIVE and not goes_on:
                return
            url = workspace.start(visit.submission)
            if not _TASK_SERVER.search(url):
                if answering:
                    self._end_survey(workspace, visit)
                return
        try:
            visit.form = visit.form or self._browser.open(url)
            if answering:
                self._hand_in(visit, visit.form, answering)
        except (Down, TurnedAway) as error:
            visit.tries += 1
            with self._emulator.workspace() as workspace:
                if isinstance(error, Down) and visit.tries < _TRIES:
                    self._later(_RETRY_SECONDS * 4**visit.tries, visit, answering)
                else:
                    workspace.give_back(visit.submission)

    def _save(self, visit: _Visit, random: Random) -> None:
        form, submission = visit.form, visit.submission
        if form is None or submission.status not in LIVE:
            return
        answers = answers_of(Conduct.HONEST, form.page, random, submission.participant, self._known)
        prefixes = [prefix for prefix, _ in item_pages(form.page)]
        draft = first_items(answers or [], form.page, random.randint(1, len(prefixes)))
        draft += [(f"{prefix}ft.seconds_in_view", "1.0") for prefix in prefixes]
        with suppress(Down, TurnedAway):
            self._browser.save(form, draft)

    def _end_survey(self, workspace: Workspace, visit: _Visit) -> None:
        submission, mistakes = visit.submission, self._mistakes
        if self._chance(mistakes.never_finish):
            return
        has_no_code = self._chance(mistakes.skip_the_work) or visit.conduct is Conduct.SKIP
        self._complete(workspace, submission, "NOCODE" if has_no_code else submission.study.completion_code)

    def _complete(self, workspace: Workspace, submission: Submission, code: str) -> None:
        workspace.complete(submission, code)
        if self._chance(self._mistakes.return_afterwards):
            workspace.timeline.after(self._random.uniform(0, 600), partial(workspace.give_back, submission))

    def _hand_in(self, visit: _Visit, form: Form, random: Random) -> None:
        submission, mistakes = visit.submission, self._mistakes
        is_on_time = submission.status in LIVE
        if is_on_time and submission.answers is None and self._chance(mistakes.skip_the_work):
            with self._emulator.workspace() as workspace:
                workspace.complete(submission, "NOCODE")
            return
        fields = submission.answers or answers_of(
            visit.conduct, form.page, random, submission.participant, self._known
        )
        if not fields:
            raise TurnedAway("The page cannot be read.")
        submission.answers = fields
        url = self._browser.send(form, fields)
        submission.acknowledged = True
        if self._chance(mistakes.send_twice):
            self._browser.send(form, fields)
        with self._emulator.workspace() as workspace:
            if self._chance(mistakes.never_finish):
                return
            self._complete(workspace, submission, query_of(url).get("cc", "NOCODE"))
