"""Finds out what has happened to posted HITs, in as few calls as is safe."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import UTC
from enum import Enum, auto
from itertools import islice
from typing import Any

import structlog

from agent.marketplaces.interface import KnownHit, Report, Submission, Verdict
from agent.marketplaces.mturk.api import Api, MTurkError
from agent.marketplaces.mturk.notifications import Hint, Inbox
from agent.marketplaces.mturk.question_xml import answer_fields
from agent.marketplaces.rate_limit import overlapped

log = structlog.get_logger()

VERDICTS: dict[str, Verdict] = {"Approved": "approved", "Rejected": "rejected"}
_NO_MORE_WORK = ("Reviewable", "Reviewing")


class _Look(Enum):
    AT_STATE = auto()
    AT_WORK = auto()
    """It is probably all submitted, so its state need not be asked first."""
    ACCEPTED = auto()
    """A hint says that it is being worked on, which needs no call."""


class Watcher:
    def __init__(self, api: Api, inbox: Inbox | None) -> None:
        self._api, self._inbox = api, inbox

    def observe(self, hits: Sequence[KnownHit], *, thorough: bool) -> Iterator[Report]:
        hints = self._inbox.hints(hit.id for hit in hits) if self._inbox and hits else None
        groups = defaultdict(list)
        for hit in hits:
            groups[hit.group].append(hit)
        looks = [
            look for group, members in groups.items() for look in self._looks(group, members, hints, thorough)
        ]
        yield from filter(None, overlapped(self._report, looks, self._api.concurrency))
        self._api.check_time()

    def _looks(
        self, group: str, hits: Sequence[KnownHit], hints: dict[str, set[Hint]] | None, thorough: bool
    ) -> Iterator[tuple[KnownHit, _Look]]:
        # The list of reviewable HITs misses work on open ones, and work that is only accepted.
        simple = [hit for hit in hits if hit.slots == 1 and not hit.withdrawn]
        if hints is None:
            reviewable = None if thorough else self._reviewable(group, simple)
        else:
            # Once an interval, whatever the hints have missed is polled for.
            reviewable = self._reviewable(group, simple) if thorough else set()
        for hit in hits:
            heard = (hints or {}).get(hit.id, set())
            if hit.withdrawn or reviewable is None:
                yield hit, _Look.AT_STATE
            elif hit.slots > 1:
                if hints is None or thorough or heard:
                    yield hit, _Look.AT_STATE
            elif hit.id in reviewable or "submitted" in heard:
                yield hit, _Look.AT_WORK
            elif "changed" in heard or (thorough and hit.in_progress):
                yield hit, _Look.AT_STATE
            elif heard:
                yield hit, _Look.ACCEPTED

    def _reviewable(self, group: str, hits: Sequence[KnownHit]) -> set[str] | None:
        """Ids in the group that can get no more work, or None where asking about each HIT is cheaper."""
        if len(hits) <= 2:
            return None
        # Other tools' HITs can share the type, and there may be thousands.
        most_pages = len(hits) // 100 + 3
        try:
            pages = list(
                islice(self._api.pages("list_reviewable_hits", "HITs", HITTypeId=group), most_pages + 1)
            )
        except MTurkError:
            return None
        return None if len(pages) > most_pages else {hit["HITId"] for page in pages for hit in page}

    def _report(self, task: tuple[KnownHit, _Look]) -> Report | None:
        hit, look = task
        try:
            if look is _Look.ACCEPTED:
                return Report(hit.key, 1)
            if look is _Look.AT_WORK and len(submissions := self._submissions(hit)) >= hit.slots:
                return Report(hit.key, 0, submissions, closed=True)
            return self._state(hit)
        except MTurkError as error:
            if error.code == "hitdoesnotexist":
                return Report(hit.key, lost=True)
            log.warning("hit_unreadable", hit=hit.id, problem=str(error))
            return None

    def _state(self, hit: KnownHit) -> Report:
        state = self._api.call("get_hit", HITId=hit.id).get("HIT", {})
        status = state.get("HITStatus")
        if status == "Disposed":
            return Report(hit.key, lost=True)
        expired = hit.withdrawn or ("Expiration" in state and state["Expiration"] <= self._api.clock.now())
        pending = state.get("NumberOfAssignmentsPending", 0)
        accounted_for = state.get("NumberOfAssignmentsAvailable", 0) + pending + hit.submitted
        over = status in _NO_MORE_WORK
        # The list must be read after the status, or work submitted in between would be missed.
        submissions = self._submissions(hit) if over or accounted_for < hit.slots else ()
        if len(submissions) >= hit.slots or (over and expired):
            return Report(hit.key, 0, submissions, closed=True)
        if over:
            # Every slot is submitted, and the list has yet to show it.
            return Report(hit.key, hit.slots - len(submissions), submissions)
        if status == "Assignable":
            # Previews count as pending too, but a HIT that can be accepted has a free slot.
            pending = min(pending, hit.slots - max(hit.submitted, len(submissions)) - 1)
        # On expiry the counters may read 0 with work still in progress.
        return Report(hit.key, max(pending, int(status == "Unassignable")), submissions)

    def _submissions(self, hit: KnownHit) -> tuple[Submission, ...]:
        found: dict[str, Submission] = {}
        for page in self._api.pages("list_assignments_for_hit", "Assignments", HITId=hit.id):
            found.update((each["AssignmentId"], self._submission(each)) for each in page)
            if len(found) >= hit.slots:
                break
        return tuple(found.values())

    def _submission(self, assignment: dict[str, Any]) -> Submission:
        submitted_at = assignment.get("SubmitTime", self._api.clock.now()).astimezone(UTC)
        raw = assignment.get("Answer", "")
        return Submission(
            id=assignment["AssignmentId"],
            worker=assignment.get("WorkerId", ""),
            accepted_at=assignment.get("AcceptTime", submitted_at).astimezone(UTC),
            submitted_at=submitted_at,
            raw=raw,
            fields=answer_fields(raw),
            verdict=VERDICTS.get(assignment.get("AssignmentStatus", "")),
        )
