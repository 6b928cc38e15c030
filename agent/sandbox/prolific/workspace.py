"""One Prolific workspace: its studies, submissions, groups and wallet, and the rules that move them."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from fractions import Fraction
from functools import partial
from typing import Any

from agent.sandbox.event_queue import DAY, Timeline
from agent.sandbox.prolific.records import HOLDS_A_PLACE, LIVE, Charge, Refusal, Study, Submission, Switches

WORKSPACE_ID, PROJECT_ID = "5f" + "0" * 21 + "1", "5f" + "0" * 21 + "2"
_RESERVED_SECONDS = 600
_AUTO_APPROVAL_SECONDS = 21 * DAY
_FINISHED = ("AWAITING REVIEW", "COMPLETED")
_NO_FUNDS = "Insufficient funds in the workspace."


def object_id(*parts: object) -> str:
    """Looks like one of Prolific's, and comes out the same on every run."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]


class Workspace:
    def __init__(
        self,
        timeline: Timeline,
        *,
        balance_cents: int,
        currency: str,
        fee: Fraction,
        vat: Fraction,
        switches: Switches,
    ) -> None:
        self.timeline, self.switches = timeline, switches
        self.balance_cents, self.currency, self.fee, self.vat = balance_cents, currency, fee, vat
        self.studies: dict[str, Study] = {}
        self.submissions: dict[str, Submission] = {}
        self.groups: dict[str, set[str]] = {}
        self.group_names: dict[str, str] = {}
        self.bulk_bonuses: dict[str, list[tuple[Submission, int]]] = {}
        self.charges: list[Charge] = []
        self.watchers: list[Callable[[], None]] = []
        """Told whenever what some participant can take may have changed."""
        self._publishings: list[float] = []
        self._made = 0

    def new_id(self) -> str:
        while True:
            self._made += 1
            made = object_id(self.timeline.start, self._made)
            if not any(made in known for known in (self.studies, self.submissions, self.groups)):
                return made

    def changed(self) -> None:
        for watcher in self.watchers:
            watcher()

    # Money

    def fee_and_vat(self, cents: int) -> tuple[int, int]:
        """Each is rounded half up."""
        fee = int(cents * self.fee + Fraction(1, 2))
        return fee, int(fee * self.vat + Fraction(1, 2))

    def cost(self, cents: int) -> int:
        return cents + sum(self.fee_and_vat(cents))

    @property
    def available_cents(self) -> int:
        return self.balance_cents - sum(map(self._locked, self.studies.values()))

    def _locked(self, study: Study) -> int:
        if study.status == "UNPUBLISHED":
            return 0
        places = study.taken if study.stopped else max(study.places, study.taken)
        return (places - study.counts["APPROVED"]) * self.cost(study.reward_cents)

    def _require(self, cents: int) -> None:
        if cents > max(0, self.available_cents):
            raise Refusal(_NO_FUNDS)

    def _charge(self, charge: Charge) -> None:
        self.charges.append(charge)
        self.balance_cents -= charge.amount_cents + charge.fee_cents

    def pay_bonuses(self, bonuses: list[tuple[Submission, int]], bulk_id: str | None = None) -> None:
        """Pays again each time that it is asked."""
        self._require(sum(self.cost(cents) for _, cents in bonuses))
        for submission, cents in bonuses:
            self._charge(Charge("bonus", submission.id, cents, self.cost(cents) - cents, bulk_id))
            self.timeline.after(self.switches.bonus_lag_seconds, partial(submission.bonuses.append, cents))

    # Studies

    def add_study(self, fields: dict[str, Any], study_id: str | None = None) -> Study:
        study = Study(study_id or self.new_id(), len(self.studies), fields, self.timeline.now)
        self.studies[study.id] = study
        return study

    def transition(self, study: Study, action: str) -> None:
        status = study.status
        if action == "PUBLISH" and status == "UNPUBLISHED":
            self._publish(study)
        elif action == "PAUSE" and status == "ACTIVE":
            study.status = "PAUSED"
        elif action == "START" and not study.stopped and self._can_start(study):
            study.status, study.paused_on_site = "ACTIVE", False
        elif action == "STOP" and status in ("ACTIVE", "PAUSED"):
            study.stopped = True
        else:
            done = {"PUBLISH": ("ACTIVE",), "START": ("ACTIVE",), "PAUSE": ("PAUSED",), "STOP": _FINISHED}
            if self.switches.repeated_transition_fails or status not in done.get(action, ()):
                raise Refusal(f"A study that is {status} cannot {action}.")
        self._review(study)

    def pause_on_site(self, study: Study) -> None:
        if study.status == "ACTIVE":
            study.paused_on_site = True
            self.transition(study, "PAUSE")

    def _can_start(self, study: Study) -> bool:
        return study.status == "PAUSED" or (study.status == "AWAITING REVIEW" and study.taken < study.places)

    def _publish(self, study: Study) -> None:
        now, most = self.timeline.now, self.switches.publishes_per_hour
        if most and sum(at > now - 3600 for at in self._publishings) >= most:
            raise Refusal("Too many studies have been published. Try again later.", 429)
        self._require(study.places * self.cost(study.reward_cents))
        self._publishings.append(now)
        study.status = "PUBLISHING"

        def go_live() -> None:
            study.status = "ACTIVE"
            self.changed()

        self.timeline.after(self.switches.publishing_seconds, go_live)

    def set_places(self, study: Study, places: int) -> None:
        if places < study.places:
            raise Refusal({"total_available_places": ["Places on a published study can only be increased."]})
        if places == study.places:
            return
        if study.stopped and not self.switches.places_revive_stopped:
            raise Refusal("A stopped study cannot be given more places.")
        already = study.taken if study.stopped else max(study.places, study.taken)
        self._require((places - already) * self.cost(study.reward_cents))
        study.fields["total_available_places"] = places
        if study.status in _FINISHED or (study.status == "PAUSED" and self.switches.places_restart_paused):
            study.status, study.stopped, study.paused_on_site = "ACTIVE", False, False
        self._review(study)

    def _review(self, study: Study) -> None:
        """A study that has filled does not refill by itself."""
        counts = study.counts
        full = counts["AWAITING REVIEW"] + counts["APPROVED"] >= study.places
        if study.stopped or (full and study.status in ("ACTIVE", "PAUSED", *_FINISHED)):
            study.status = "AWAITING REVIEW" if study.taken > counts["APPROVED"] else "COMPLETED"
        elif study.status in _FINISHED and self.switches.freed_place_shows_paused:
            study.status = "PAUSED"
        self.changed()

    # Participants

    def may_take(self, participant: str, study: Study) -> bool:
        """Of the filters, only those on ids and on this workspace's groups are applied."""
        if not study.open_places:
            return False
        for each in study.fields.get("filters") or ():
            kind, named = each["filter_id"], set(each.get("selected_values", ()))
            if kind.startswith("participant_group_") and named & self.groups.keys():
                listed = any(participant in self.groups.get(group, ()) for group in named)
            elif kind.startswith("custom_"):
                listed = participant in named
            else:
                continue
            if listed if kind.endswith("_blocklist") else kind.endswith("_allowlist") and not listed:
                return False
        limits = study.fields.get("submissions_config", {})
        if 0 < limits.get("max_concurrent_submissions", -1) <= sum(study.counts[status] for status in LIVE):
            return False
        most = limits.get("max_submissions_per_participant", 1)
        return most == -1 or sum(each.participant == participant for each in study.submissions) < int(most)

    def reserve(self, participant: str, study: Study) -> Submission:
        if not self.may_take(participant, study):
            raise Refusal("This study has no place for you.")
        submission = self.add_submission(Submission(self.new_id(), study, participant, self.timeline.now))
        self.timeline.after(_RESERVED_SECONDS, partial(self._time_out, submission, "RESERVED"))
        self.changed()
        return submission

    def add_submission(self, submission: Submission) -> Submission:
        self.submissions[submission.id] = submission
        submission.study.submissions.append(submission)
        submission.study.counts[submission.status] += 1
        return submission

    def start(self, submission: Submission) -> str:
        """The address that the participant is sent to."""
        study = submission.study
        if submission.status == "RESERVED":
            submission.started_at = self.timeline.now
            self._move(submission, "ACTIVE")
            self.timeline.after(study.allowed_seconds, partial(self._time_out, submission, "ACTIVE"))
        study_id = (self.switches.link_names_child_study and study.child_id) or study.id
        values = {"PROLIFIC_PID": submission.participant, "STUDY_ID": study_id, "SESSION_ID": submission.id}
        url = str(study.fields["external_study_url"])
        for name, value in values.items():
            url = url.replace(f"{{{{%{name}%}}}}", value)
        return url

    def complete(self, submission: Submission, code: str) -> None:
        """Any code is taken, as on Prolific, and so is one that comes after the time limit."""
        if submission.status not in ("ACTIVE", "TIMED-OUT"):
            return
        submission.code, submission.completed_at = code, self.timeline.now
        self._move(submission, "AWAITING REVIEW")
        self.timeline.after(_AUTO_APPROVAL_SECONDS, partial(self._approve_unreviewed, submission))
        completed = sum(each.completed_at is not None for each in submission.study.submissions)
        if completed == self.switches.paused_after_submissions:
            self.pause_on_site(submission.study)

    def give_back(self, submission: Submission) -> None:
        if submission.status in (*LIVE, "AWAITING REVIEW"):
            self._move(submission, "RETURNED")

    def _time_out(self, submission: Submission, if_still: str) -> None:
        if submission.status == if_still:
            submission.timed_out = True
            self._move(submission, "TIMED-OUT")
            if if_still == "RESERVED" and self.switches.reservations_vanish:
                submission.study.submissions.remove(self.submissions.pop(submission.id))
                submission.study.counts["TIMED-OUT"] -= 1

    def _move(self, submission: Submission, status: str) -> None:
        counts = submission.study.counts
        counts[submission.status] -= 1
        counts[status] += 1
        submission.status = status
        self._review(submission.study)

    # Review

    def _approve_unreviewed(self, submission: Submission) -> None:
        if submission.status == "AWAITING REVIEW":
            self.approve(submission)

    def approve(self, submission: Submission) -> None:
        if submission.status == "APPROVED":
            return
        timed_out = submission.status == "TIMED-OUT" and self.switches.approves_timed_out
        if not (timed_out or submission.status in ("AWAITING REVIEW", "REJECTED")):
            raise Refusal(f"A submission that is {submission.status} cannot be approved.")
        reward = submission.study.reward_cents
        if submission.status not in HOLDS_A_PLACE:
            self._require(self.cost(reward))
        self._charge(Charge("reward", submission.id, reward, self.cost(reward) - reward))
        self._move(submission, "APPROVED")

    def approve_later(self, submissions: list[Submission]) -> None:
        """A bulk approval says nothing of those that it could not approve."""

        def approve() -> None:
            for submission in submissions:
                with suppress(Refusal):
                    self.approve(submission)

        self.timeline.after(self.switches.approval_lag_seconds, approve)

    def reject(self, submission: Submission) -> None:
        if submission.status not in ("AWAITING REVIEW", "REJECTED"):
            raise Refusal(f"A submission that is {submission.status} cannot be rejected.")
        self._move(submission, "REJECTED")
