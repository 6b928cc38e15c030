"""What the Prolific emulator keeps. Times are epoch seconds."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any, Literal

LIVE = ("RESERVED", "ACTIVE")
HOLDS_A_PLACE = (*LIVE, "AWAITING REVIEW", "APPROVED")


class Refusal(Exception):
    def __init__(self, detail: str | dict[str, list[str]], status: int = 400) -> None:
        super().__init__(detail)
        self.detail, self.status = detail, status


@dataclass(frozen=True)
class Switches:
    """Behaviour that Prolific does not document, or documents both ways."""

    publishing_seconds: float = 0
    bonus_lag_seconds: float = 0
    approval_lag_seconds: float = 0
    """A study goes live, a bonus is listed, or a bulk approval is carried out, so much later."""
    repeated_transition_fails: bool = True
    """Pausing a paused study is an error."""
    places_revive_stopped: bool = True
    """Adding places reopens a stopped study."""
    places_restart_paused: bool = False
    """Adding places starts a paused one."""
    freed_place_shows_paused: bool = False
    """A full study that loses a submission shows as paused."""
    reservations_listed: bool = True
    """Reservations are listed, as well as counted."""
    reservations_vanish: bool = False
    """One that runs out is no longer listed or counted."""
    last_page_link: Literal["none", "next", "self"] = "none"
    """A list's last page links to a page that is not there (`next`), or to itself (`self`)."""
    forecasts: bool = True
    """The calls for recommended pay and recruitment time exist."""
    paused_after_submissions: int | None = None
    """Prolific itself pauses each study after so many."""
    publishes_per_hour: int | None = None
    """Publishing more often gets a 429."""
    approves_timed_out: bool = True
    """A timed-out submission can be approved."""
    link_names_child_study: bool = False
    """A quota study's link holds the id of the participant's child study."""
    error_shape: Literal["wrapped", "bare", "message"] = "wrapped"


@dataclass(eq=False)
class Study:
    id: str
    serial: int
    fields: dict[str, Any]
    """As the requester sent them."""
    created_at: float
    status: str = "UNPUBLISHED"
    stopped: bool = False
    paused_on_site: bool = False
    """By a person or by Prolific, and not started since."""
    submissions: list["Submission"] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)

    @property
    def places(self) -> int:
        return int(self.fields["total_available_places"])

    @property
    def reward_cents(self) -> int:
        return int(self.fields["reward"])

    @property
    def allowed_seconds(self) -> float:
        return 60 * float(self.fields.get("maximum_allowed_time", 1439))

    @property
    def completion_code(self) -> str:
        return str(self.fields["completion_codes"][0]["code"])

    @property
    def child_id(self) -> str | None:
        """A quota study has a child for each of its cells. One stands for them all here."""
        return self.id[::-1] if self.fields.get("study_type") == "QUOTA" else None

    @property
    def taken(self) -> int:
        return sum(self.counts[status] for status in HOLDS_A_PLACE)

    @property
    def open_places(self) -> int:
        return max(0, self.places - self.taken) if self.status == "ACTIVE" else 0


@dataclass(eq=False)
class Submission:
    id: str
    study: Study
    participant: str
    started_at: float
    status: str = "RESERVED"
    completed_at: float | None = None
    timed_out: bool = False
    """It stays true of one that is completed afterwards."""
    code: str | None = None
    return_requested: float | None = None
    bonuses: list[int] = field(default_factory=list)
    """Those that have reached the participant."""
    answers: list[tuple[str, str]] | None = None
    acknowledged: bool = False
    """What the participant sent to the task server, and whether they saw it taken. Prolific never knows."""


@dataclass(frozen=True)
class Charge:
    kind: Literal["reward", "bonus"]
    submission_id: str
    amount_cents: int
    fee_cents: int
    """With VAT."""
    bulk_id: str | None = None
