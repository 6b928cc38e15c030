"""The life of HITs and assignments. Each method refuses before it changes anything."""

from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from functools import partial

from agent.sandbox.crowd.workers import Worker
from agent.sandbox.event_queue import DAY, Timeline
from agent.sandbox.mturk.account import LARGE_HIT, Account, Charge, Submission
from agent.sandbox.mturk.errors import Refusal, does_not_exist, request_error
from agent.sandbox.mturk.ids import make_id
from agent.sandbox.mturk.notifications import Notifications
from agent.sandbox.mturk.paging import add_row, remove_row
from agent.sandbox.mturk.qualifications import Qualifications
from agent.sandbox.mturk.questions import RESERVED_FIELDS
from agent.sandbox.mturk.quirks import Switches
from agent.sandbox.mturk.records import Assignment, Bonus, Claim, Hit, HitType

_KEPT_FOR = 120 * DAY
_FINISHED = ("Reviewable", "Reviewing")


class EmulatorState:
    def __init__(self, timeline: Timeline, account: Account, switches: Switches) -> None:
        self.timeline = timeline
        self.account = account
        self.switches = switches
        self.qualifications = Qualifications(timeline, switches, self._alert_watchers)
        self.notifications = Notifications(timeline, switches)
        self.watchers: list[Callable[[], None]] = []
        """Told whenever what some worker can accept may have changed."""
        self.types: dict[str, HitType] = {}
        self.hits: dict[str, Hit] = {}
        self.on_offer: dict[str, list[Hit]] = {}
        """Assignable HITs by type, oldest first. No list is empty."""
        self.workers: dict[str, Worker] = {}
        self.in_progress: dict[str, Claim] = {}
        self.assignments: dict[str, Assignment] = {}
        self.bonuses: dict[str, list[Bonus]] = {}
        """Under the HIT's id, and again under the assignment's."""
        self._lists: dict[tuple[str, ...], list[Hit]] = {}
        self._last_work: dict[str, float] = {}

    # Looking up

    def hit(self, hit_id: str, *, or_deleted: bool = False) -> Hit:
        hit = self.hits.get(hit_id)
        if hit is None or (hit.status == "Disposed" and not or_deleted):
            raise does_not_exist("Hit", hit_id)
        return hit

    def assignment(self, assignment_id: str, *, or_deleted: bool = False) -> Assignment:
        found = self.assignments.get(assignment_id)
        if found is None or (found.claim.hit.status == "Disposed" and not or_deleted):
            raise does_not_exist("Assignment", assignment_id)
        return found

    def claim(self, assignment_id: str) -> Claim:
        if assignment_id not in self.in_progress:
            raise request_error("InvalidAssignmentState", f"Assignment {assignment_id} is not in progress.")
        return self.in_progress[assignment_id]

    def listed(self, *key: str) -> Sequence[Hit]:
        """Undeleted HITs, oldest first: all, or by qualification, or by finished status and perhaps type."""
        return self._lists.get(key, ())

    def first_open(self, type_id: str, worker: Worker) -> Hit | None:
        """The oldest HIT of a listing that this worker may accept."""
        if not self.qualifications.admits(worker, self.types[type_id].requirements):
            return None
        return next((hit for hit in self.on_offer.get(type_id, ()) if worker.id not in hit.claims), None)

    def submissions(self) -> list[Submission]:
        return [_submission(assignment) for assignment in self.assignments.values()]

    # The requester's HITs

    def post(self, kind: HitType, question: str, annotation: str | None, slots: int, lifetime: int) -> Hit:
        self.account.require(slots * self._slot_hold(kind, slots))
        now, serial = self.timeline.now, len(self.hits)
        hit_id = make_id("hit", self.timeline.start, serial)
        kind = self.types.setdefault(kind.id, kind)
        hit = self.hits[hit_id] = Hit(serial, now, hit_id, kind, question, annotation, slots, now + lifetime)
        self.timeline.at(hit.expiration, partial(self._expire, hit))
        self.notifications.tell("HITCreated", hit)
        self._refresh(hit)
        return hit

    def set_expiration(self, hit: Hit, when: float) -> None:
        if when <= self.timeline.now:
            hit.expiration = min(hit.expiration, self.timeline.now)
            self._expire(hit)
            return
        self._require_registered(hit)
        self._require_hold(hit, hit.type, hit.unclaimed)
        extended = when > hit.expiration
        hit.expiration, hit.expired = when, False
        self.timeline.at(when, partial(self._expire, hit))
        if extended:
            self.notifications.tell("HITExtended", hit)
        self._refresh(hit)

    def add_slots(self, hit: Hit, more: int) -> None:
        self._require_registered(hit)
        if hit.max_assignments < LARGE_HIT <= hit.max_assignments + more:
            raise request_error(
                "InvalidMaximumAssignmentsIncrease",
                "A HIT created with fewer than 10 assignments cannot be extended to 10 or more.",
            )
        self._require_hold(hit, hit.type, (hit.unclaimed + more) * self._holds_unclaimed(hit))
        hit.max_assignments += more
        self.notifications.tell("HITExtended", hit)
        self._refresh(hit)

    def retype(self, hit: Hit, kind: HitType) -> None:
        self._require_registered(hit)
        taken, repriced = bool(hit.claims), kind.reward_cents != hit.type.reward_cents
        if repriced and self.switches.retyping == "never_reward":
            raise request_error("InvalidHITState", "The reward of a HIT cannot be changed.")
        if taken and (repriced or self.switches.retyping == "until_taken"):
            raise _wrong_state(hit, "a HIT that no worker has accepted")
        self._require_hold(hit, kind, hit.unclaimed * self._holds_unclaimed(hit))
        self._withdraw(hit)
        hit.type = kind
        self._refresh(hit)

    def mark_reviewing(self, hit: Hit, reviewing: bool) -> None:
        before, after = _FINISHED if reviewing else _FINISHED[::-1]
        if hit.status != before:
            raise _wrong_state(hit, f"a HIT in the state '{before}'")
        hit.status = after
        self._refresh(hit)

    def delete(self, hit: Hit) -> None:
        if hit.status not in _FINISHED or hit.undecided:
            raise _wrong_state(hit, "a HIT in the state 'Reviewable'")
        hit.status, hit.question = "Disposed", ""
        self.notifications.tell("HITDisposed", hit)
        self._refresh(hit)

    # The requester's decisions

    def approve(self, assignment: Assignment, feedback: str | None, override: bool) -> None:
        claim = assignment.claim
        if override and assignment.status == "Rejected":
            if self.timeline.now > assignment.created + 30 * DAY:
                raise request_error("InvalidAssignmentState", "The work was submitted over 30 days ago.")
            held = 0
        else:
            self._require_status(assignment, "Submitted")
            held = self._slot_hold(claim.hit.type, claim.hit.max_assignments)
        self.account.require(claim.terms.reward_cents + claim.fee_cents, held)
        assignment.feedback = feedback
        self._pay(assignment)

    def reject(self, assignment: Assignment, feedback: str) -> None:
        self._require_status(assignment, "Submitted")
        hit = assignment.claim.hit
        assignment.status, assignment.rejected, assignment.feedback = "Rejected", self.timeline.now, feedback
        hit.decided += 1
        hit.freed += self.switches.rejection_frees_slot
        self.notifications.tell("AssignmentRejected", hit, assignment.claim)
        self._refresh(hit)

    def pay_bonus(self, assignment: Assignment, cents: int, reason: str) -> None:
        claim, now = assignment.claim, self.timeline.now
        undecided = () if self.switches.bonus_needs_decision else ("Submitted",)
        self._require_status(assignment, *undecided, "Approved", "Rejected")
        if now > self._last_work[claim.worker.id] + 183 * DAY:
            raise request_error("InvalidAssignmentState", "The worker's last work is over six months old.")
        fee = self.account.fee(cents)
        self.account.require(cents + fee)
        bonus = Bonus(len(self.account.charges), now, claim, cents, reason)
        for key in (claim.hit.id, claim.id):
            self.bonuses.setdefault(key, []).append(bonus)
        self.account.charge(Charge("bonus", claim.id, claim.worker.id, claim.hit.id, cents, fee, _utc(now)))

    # Workers

    def accept(self, worker: Worker, hit: Hit) -> Claim:
        if hit.status != "Assignable":
            raise _wrong_state(hit, "a HIT in the state 'Assignable'")
        if worker.id in hit.claims:
            raise request_error("AlreadyAccepted", f"Worker {worker.id} has already taken this HIT.")
        self._require_qualified(worker, hit.type)
        if hit.spare_ids:
            claim_id, hit.spare_ids = hit.spare_ids[0], hit.spare_ids[1:]
        else:
            claim_id = make_id("assignment", hit.id, len(hit.claims))
        claim = Claim(
            claim_id, hit, worker, hit.type, self._fee(hit.type, hit.max_assignments), self.timeline.now
        )
        self.workers[worker.id] = worker
        self.in_progress[claim_id] = hit.claims[worker.id] = claim
        self.timeline.at(claim.deadline, partial(self.release, claim, "AssignmentAbandoned"))
        self.notifications.tell("AssignmentAccepted", hit, claim)
        self._refresh(hit)
        return claim

    def is_live(self, claim: Claim) -> bool:
        # By identity, since the id may have gone to a later claim.
        return self.in_progress.get(claim.id) is claim

    def release(self, claim: Claim, event_type: str = "AssignmentReturned") -> None:
        if self.is_live(claim):
            del self.in_progress[claim.id], claim.hit.claims[claim.worker.id]
            claim.hit.spare_ids += (claim.id,)
            self.notifications.tell(event_type, claim.hit, claim)
            self._refresh(claim.hit)

    def submit(self, claim: Claim, fields: Sequence[tuple[str, str]]) -> None:
        own = tuple((name, value) for name, value in fields if name not in RESERVED_FIELDS)
        if not own and self.switches.empty_submission_refused:
            raise request_error("EmptySubmission", "A submission needs a field besides assignmentId.")
        if self.switches.grant_stops_accepted_work:
            self._require_qualified(claim.worker, claim.terms)
        del self.in_progress[claim.id]
        assignment = Assignment(len(self.assignments), self.timeline.now, claim, own)
        self.assignments[claim.id] = assignment
        claim.hit.submitted.append(assignment)
        self._last_work[claim.worker.id] = self.timeline.now
        self.timeline.after(claim.terms.approval_delay, partial(self._auto_approve, assignment))
        self.notifications.tell("AssignmentSubmitted", claim.hit, claim)
        self._refresh(claim.hit)

    # What time brings. Nothing is taken off the timeline, so each event checks that it still applies.

    def _expire(self, hit: Hit) -> None:
        if hit.expired or hit.expiration > self.timeline.now or hit.status == "Disposed":
            return
        if hit.status not in _FINISHED:
            self.notifications.tell("HITExpired", hit)
        hit.expired = True
        if lag := self.switches.hold_release_lag_seconds:
            self.timeline.at(hit.expiration + lag, partial(self._refresh, hit))
        self._refresh(hit)

    def _auto_approve(self, assignment: Assignment) -> None:
        if assignment.status == "Submitted":
            self._pay(assignment)

    def _auto_delete(self, hit: Hit, settled: float) -> None:
        if hit.settled == settled:
            self.delete(hit)

    # Keeping it all in step

    def _pay(self, assignment: Assignment) -> None:
        claim, hit, now = assignment.claim, assignment.claim.hit, self.timeline.now
        hit.decided += assignment.status == "Submitted"
        assignment.status, assignment.approved, assignment.rejected = "Approved", now, None
        reward = claim.terms.reward_cents
        self.account.charge(
            Charge("reward", claim.id, claim.worker.id, hit.id, reward, claim.fee_cents, _utc(now))
        )
        self.notifications.tell("AssignmentApproved", hit, claim)
        self._refresh(hit)

    def _refresh(self, hit: Hit) -> None:
        """Derives a HIT's status, hold and places in the lists from its counts. Every change ends here."""
        if hit.status != "Disposed":
            if hit.unclaimed and not hit.expired:
                hit.status = "Assignable"
            elif hit.in_progress:
                hit.status = "Unassignable"
            elif hit.status not in _FINISHED:
                hit.status = "Reviewable"
                self.notifications.tell("HITReviewable", hit)

        hold = self._hold(hit, hit.type, hit.unclaimed * self._holds_unclaimed(hit))
        self.account.held_cents += hold - hit.held_cents
        hit.held_cents = hold

        if hit.status not in _FINISHED or hit.undecided:
            hit.settled = None
        elif hit.settled is None:
            hit.settled = self.timeline.now
            since = hit.created if self.switches.deletion_counts_from == "creation" else hit.settled
            self.timeline.at(since + _KEPT_FOR, partial(self._auto_delete, hit, hit.settled))
        self._file(hit)

    def _file(self, hit: Hit) -> None:
        places: list[tuple[str, ...]] = []
        if hit.status != "Disposed":
            places += [(), *((type_id,) for type_id in hit.type.qualification_ids)]
        if hit.status in _FINISHED:
            places += [(hit.status,), (hit.status, hit.type.id)]
        for place in set(hit.places).difference(places):
            remove_row(self._lists[place], hit)
        for place in set(places).difference(hit.places):
            add_row(self._lists.setdefault(place, []), hit)
        hit.places = tuple(places)

        if hit.status != "Assignable":
            self._withdraw(hit)
            return
        if not hit.on_offer:
            hit.on_offer = True
            add_row(self.on_offer.setdefault(hit.type.id, []), hit)
        self._alert_watchers()

    def _withdraw(self, hit: Hit) -> None:
        if hit.on_offer:
            hit.on_offer = False
            remove_row(self.on_offer[hit.type.id], hit)
            if not self.on_offer[hit.type.id]:
                del self.on_offer[hit.type.id]
                self._alert_watchers()

    def _alert_watchers(self) -> None:
        for watcher in self.watchers:
            watcher()

    def _fee(self, kind: HitType, slots: int) -> int:
        return self.account.fee(kind.reward_cents, large=slots >= LARGE_HIT, masters=kind.for_masters)

    def _slot_hold(self, kind: HitType, slots: int) -> int:
        return kind.reward_cents + self._fee(kind, slots) * self.switches.holds_include_fees

    def _holds_unclaimed(self, hit: Hit) -> bool:
        released = self.timeline.now >= hit.expiration + self.switches.hold_release_lag_seconds
        return hit.status != "Disposed" and not released

    def _hold(self, hit: Hit, kind: HitType, unclaimed: int) -> int:
        return (unclaimed + hit.in_progress + hit.undecided) * self._slot_hold(kind, hit.max_assignments)

    def _require_hold(self, hit: Hit, kind: HitType, unclaimed: int) -> None:
        self.account.require(self._hold(hit, kind, unclaimed) - hit.held_cents)

    def _require_registered(self, hit: Hit) -> None:
        if self.timeline.now < hit.created + self.switches.new_hit_lag_seconds:
            raise request_error("InvalidHITState", f"Hit {hit.id} is still being created. Try again shortly.")

    def _require_status(self, assignment: Assignment, *allowed: str) -> None:
        lagging = self.timeline.now < assignment.created + self.switches.approval_lag_seconds
        if lagging or assignment.status not in allowed:
            wanted = "null" if lagging else ", ".join(allowed)
            raise request_error(
                "InvalidAssignmentState", f"This operation can be called with a status of: {wanted}"
            )

    def _require_qualified(self, worker: Worker, kind: HitType) -> None:
        if not self.qualifications.admits(worker, kind.requirements):
            raise request_error("NotQualified", f"Worker {worker.id} does not meet this HIT's requirements.")


def _wrong_state(hit: Hit, needed: str) -> Refusal:
    message = f"This HIT is currently in the state '{hit.status}'. This operation needs {needed}."
    return request_error("InvalidHITState", message)


def _utc(seconds: float) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)


def _submission(assignment: Assignment) -> Submission:
    claim = assignment.claim
    return Submission(
        assignment_id=claim.id,
        hit_id=claim.hit.id,
        worker_id=claim.worker.id,
        accepted_at=_utc(claim.accepted),
        submitted_at=_utc(assignment.created),
        fields=assignment.fields,
        status=assignment.status,
        reward_cents=claim.terms.reward_cents,
        title=claim.terms.title,
        description=claim.terms.description,
        annotation=claim.hit.annotation,
    )
