"""Where the sources on MTurk are silent or disagree, the emulator can behave either way."""

import math
from dataclasses import dataclass, fields
from typing import Literal, get_args


@dataclass(frozen=True)
class Switches:
    """The defaults are the likeliest reading, with no lag and no throttling."""

    # Lag
    listing_lag_seconds: float = 0
    """New HITs and qualification types are missing from lists for so long."""
    new_hit_lag_seconds: float = 0
    """A new HIT can be expired, but not extended or retyped."""
    approval_lag_seconds: float = 0
    """New work cannot be approved, rejected or given a bonus."""
    bonus_listing_lag_seconds: float = 0
    """A bonus is missing from `ListBonusPayments`."""
    grant_lag_seconds: float = 0
    """A grant or revocation does not yet gate accepting."""
    hold_release_lag_seconds: float = 0
    """An expired HIT's unused slots stay on hold."""
    name_release_lag_seconds: float = 0
    """A deleted qualification type's name stays taken."""

    # Throttling
    calls_per_second: float = 0
    """The rate limit, by the emulator's clock; 0 is none."""
    throttle_status: Literal[400, 429, 503] = 400

    # Request tokens
    refusal_spends_token: bool = False
    """A refused call uses up its token, so its retry reads as a duplicate."""
    tokens_per_operation: bool = True
    """Each operation has its own tokens."""
    token_checks_parameters: bool = False
    """A token reused with other parameters gets a different error."""
    duplicate_hit_code: Literal["HitAlreadyExists", "HITAlreadyExists"] = "HitAlreadyExists"
    duplicate_call_code: Literal["DuplicateCall", "DuplicateRequest"] = "DuplicateCall"
    repeated_past_expiry_refused: bool = False
    """Expiring twice with one past time is a duplicate, as one future time always is."""

    # Bonuses
    bonus_needs_decision: bool = True
    """Work must be approved or rejected before its bonus."""
    zero_bonus_refused: bool = True
    """A bonus of `0.00` is refused."""
    max_bonus_cents: int = 0
    max_reason_length: int = 0
    """Limits on a bonus; 0 is none."""
    bonuses_listed_after_deletion: bool = True
    """A deleted HIT's bonuses can still be listed."""

    # HITs
    retyping: Literal["until_taken", "reward_until_taken", "never_reward"] = "until_taken"
    """No change of type once a worker has the HIT. `reward_until_taken` fixes only the reward then, and
    `never_reward` always fixes it."""
    rejection_frees_slot: bool = False
    """Rejected work goes back on offer."""
    expiry_zeroes_counters: bool = False
    """An expired HIT shows 0 available and 0 pending."""
    previews_pending: int = 0
    """So many of each open HIT's free slots count as pending."""
    deleted_hit_readable: bool = True
    """`GetHIT` gives `Disposed`; otherwise `HITDoesNotExist`."""
    deletion_counts_from: Literal["settlement", "creation"] = "settlement"
    """The 120 days start when nothing is open or undecided, or at `creation`."""
    grant_stops_accepted_work: bool = False
    """A worker who no longer qualifies cannot submit."""

    # Lists
    reviewable_ids_only: bool = True
    """`ListReviewableHITs` gives only ids."""
    newest_first: bool = False
    """The order of lists."""
    pages_by_offset: bool = False
    """A list that changes between pages skips or repeats rows."""

    # Money
    fee_parts_rounded_apart: bool = False
    """Each surcharge is rounded before the sum."""
    holds_include_fees: bool = True
    """Otherwise only rewards are held, and an approval can lack funds."""
    balance_net_of_holds: bool = True
    """`AvailableBalance` leaves out what is held."""

    # Text
    four_byte_text_refused: bool = False
    """Emoji are refused in titles and reasons, as they always are in questions."""
    bare_ampersand_refused: bool = False
    """`AT&T` in a question's HTML is refused."""
    repeated_fields: Literal["first", "last", "joined"] = "first"
    """Which value of a repeated name is kept; or `last`, or `joined` with a bar."""
    empty_submission_refused: bool = False
    """A submission needs a field of its own."""
    control_characters_kept: bool = False
    """They reach the answer XML, which then does not parse."""

    # Notifications
    event_copies: int = 1
    """How often each notification is delivered; 0 loses them all."""
    events_stop_at_expiry: bool = False
    """An expired HIT sends no more events."""

    def __post_init__(self) -> None:
        for field in fields(self):
            value, choices = getattr(self, field.name), get_args(field.type)
            if choices and value not in choices:
                raise ValueError(f"{field.name} must be one of {choices}, not {value!r}")
            if not choices and not 0 <= value < math.inf:
                raise ValueError(f"{field.name} must be finite and 0 or more, not {value!r}")
