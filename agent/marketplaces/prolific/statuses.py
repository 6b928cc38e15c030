"""Prolific's statuses, by what they mean here. One that is not known is given the reading that costs most."""

from agent.marketplaces.interface import Verdict

# Studies. The first and the last are our own.
UNSENT, DRAFT, ACTIVE, PAUSED, DELETED = "UNSENT", "UNPUBLISHED", "ACTIVE", "PAUSED", "DELETED"
AWAITING_REVIEW, COMPLETED = "AWAITING REVIEW", "COMPLETED"
NOT_RECRUITING = (UNSENT, DRAFT, PAUSED, AWAITING_REVIEW, COMPLETED, DELETED)

# Submissions, which can also be ACTIVE or AWAITING REVIEW.
RESERVED, RETURNED, TIMED_OUT, APPROVED, REJECTED = (
    "RESERVED",
    "RETURNED",
    "TIMED-OUT",
    "APPROVED",
    "REJECTED",
)
LIVE = (RESERVED, ACTIVE)
PAYABLE = (AWAITING_REVIEW, APPROVED)
LAPSED = (RETURNED, TIMED_OUT, REJECTED)
"""These give their place back."""
VERDICTS: dict[str, Verdict] = {APPROVED: "approved", REJECTED: "rejected"}

_ALIKE = {"PARTIALLY APPROVED": APPROVED, "SCREENED OUT": RETURNED}


def submission_status(theirs: str) -> str:
    status = _ALIKE.get(theirs, theirs)
    return status if status in (*LIVE, *PAYABLE, *LAPSED) else ACTIVE
