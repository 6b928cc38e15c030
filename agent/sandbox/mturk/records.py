"""What the emulator keeps of HIT types, HITs and assignments, and how each looks on the wire."""

from dataclasses import dataclass, field
from functools import cached_property

from agent.sandbox.crowd.workers import Worker
from agent.sandbox.mturk.account import write_cents
from agent.sandbox.mturk.errors import Json
from agent.sandbox.mturk.ids import make_id
from agent.sandbox.mturk.qualifications import MASTERS
from agent.sandbox.mturk.questions import answer_xml
from agent.sandbox.mturk.quirks import Switches


@dataclass(frozen=True)
class HitType:
    """A listing. Equal values make the same id."""

    title: str
    description: str
    keywords: str
    reward_cents: int
    duration: int
    approval_delay: int
    requirements: tuple[Json, ...]

    @cached_property
    def id(self) -> str:
        return make_id(self)

    @cached_property
    def group_id(self) -> str:
        return make_id("group", self.id)

    @cached_property
    def qualification_ids(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(each["QualificationTypeId"] for each in self.requirements))

    @cached_property
    def for_masters(self) -> bool:
        return any(
            each["QualificationTypeId"] in MASTERS and each["Comparator"] != "DoesNotExist"
            for each in self.requirements
        )


@dataclass(eq=False, slots=True)
class Hit:
    serial: int
    created: float
    id: str
    type: HitType
    question: str
    annotation: str | None
    max_assignments: int
    expiration: float
    status: str = "Assignable"
    expired: bool = False
    on_offer: bool = False
    settled: float | None = None
    """Since when nothing has been open, in progress or undecided."""
    held_cents: int = 0
    claims: dict[str, "Claim"] = field(default_factory=dict)
    """By worker: work in progress or submitted."""
    submitted: list["Assignment"] = field(default_factory=list)
    spare_ids: tuple[str, ...] = ()
    """Of work that was returned or abandoned. MTurk hands them out again."""
    decided: int = 0
    freed: int = 0
    """Slots that a rejection put back on offer."""
    places: tuple[tuple[str, ...], ...] = ()
    """The board's lists that hold it."""

    @property
    def in_progress(self) -> int:
        return len(self.claims) - len(self.submitted)

    @property
    def undecided(self) -> int:
        return len(self.submitted) - self.decided

    @property
    def unclaimed(self) -> int:
        return max(0, self.max_assignments - len(self.claims) + self.freed)


@dataclass(frozen=True, eq=False, slots=True)
class Claim:
    """One worker's acceptance, on the terms of that moment."""

    id: str
    hit: Hit
    worker: Worker
    terms: HitType
    fee_cents: int
    accepted: float

    @property
    def deadline(self) -> float:
        return self.accepted + self.terms.duration


@dataclass(eq=False, slots=True)
class Assignment:
    """A claim that was submitted, at `created`."""

    serial: int
    created: float
    claim: Claim
    fields: tuple[tuple[str, str], ...]
    status: str = "Submitted"
    approved: float | None = None
    rejected: float | None = None
    feedback: str | None = None


@dataclass(frozen=True, slots=True)
class Bonus:
    serial: int
    created: float
    claim: Claim
    cents: int
    reason: str


def _present(**values: object) -> Json:
    return {name: value for name, value in values.items() if value is not None}


def show_hit(hit: Hit, switches: Switches) -> Json:
    previews = min(switches.previews_pending, hit.unclaimed) if hit.status == "Assignable" else 0
    counted = not (hit.expired and switches.expiry_zeroes_counters)
    return _present(
        HITId=hit.id,
        HITTypeId=hit.type.id,
        HITGroupId=hit.type.group_id,
        CreationTime=hit.created,
        Expiration=hit.expiration,
        Title=hit.type.title,
        Description=hit.type.description,
        Keywords=hit.type.keywords or None,
        Reward=write_cents(hit.type.reward_cents),
        AssignmentDurationInSeconds=hit.type.duration,
        AutoApprovalDelayInSeconds=hit.type.approval_delay,
        QualificationRequirements=[dict(each) for each in hit.type.requirements],
        Question=hit.question or None,
        RequesterAnnotation=hit.annotation,
        MaxAssignments=hit.max_assignments,
        HITStatus=hit.status,
        HITReviewStatus="NotReviewed",
        NumberOfAssignmentsPending=(hit.in_progress + previews) * counted,
        NumberOfAssignmentsAvailable=(hit.unclaimed - previews) * counted,
        NumberOfAssignmentsCompleted=hit.decided,
    )


def show_assignment(assignment: Assignment, switches: Switches) -> Json:
    claim = assignment.claim
    return _present(
        AssignmentId=claim.id,
        WorkerId=claim.worker.id,
        HITId=claim.hit.id,
        AssignmentStatus=assignment.status,
        AcceptTime=claim.accepted,
        SubmitTime=assignment.created,
        Deadline=claim.deadline,
        AutoApprovalTime=assignment.created + claim.terms.approval_delay,
        ApprovalTime=assignment.approved,
        RejectionTime=assignment.rejected,
        RequesterFeedback=assignment.feedback,
        Answer=answer_xml(assignment.fields, switches),
    )


def show_bonus(bonus: Bonus) -> Json:
    return {
        "WorkerId": bonus.claim.worker.id,
        "AssignmentId": bonus.claim.id,
        "BonusAmount": write_cents(bonus.cents),
        "Reason": bonus.reason,
        "GrantTime": bonus.created,
    }
