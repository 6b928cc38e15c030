"""Where the sources on MTurk are silent or disagree, the emulator can behave either way."""

import math
from dataclasses import dataclass, fields
from typing import Literal, get_args


@dataclass(frozen=True)
class Switches:
    """The defaults are the likeliest reading, with no lag and no throttling. docs/sandbox.md has a table."""

    # Lag
    listing_lag_seconds: float = 0
    new_hit_lag_seconds: float = 0
    approval_lag_seconds: float = 0
    bonus_listing_lag_seconds: float = 0
    grant_lag_seconds: float = 0
    hold_release_lag_seconds: float = 0
    name_release_lag_seconds: float = 0

    # Throttling
    calls_per_second: float = 0
    throttle_status: Literal[400, 429, 503] = 400

    # Request tokens
    refusal_spends_token: bool = False
    tokens_per_operation: bool = True
    token_checks_parameters: bool = False
    duplicate_hit_code: Literal["HitAlreadyExists", "HITAlreadyExists"] = "HitAlreadyExists"
    duplicate_call_code: Literal["DuplicateCall", "DuplicateRequest"] = "DuplicateCall"
    repeated_past_expiry_refused: bool = False

    # Bonuses
    bonus_needs_decision: bool = True
    zero_bonus_refused: bool = True
    max_bonus_cents: int = 0
    max_reason_length: int = 0
    bonuses_listed_after_deletion: bool = True

    # HITs
    retyping: Literal["until_taken", "reward_until_taken", "never_reward"] = "until_taken"
    rejection_frees_slot: bool = False
    expiry_zeroes_counters: bool = False
    previews_pending: int = 0
    deleted_hit_readable: bool = True
    deletion_counts_from: Literal["settlement", "creation"] = "settlement"
    grant_stops_accepted_work: bool = False

    # Lists
    reviewable_ids_only: bool = True
    newest_first: bool = False
    pages_by_offset: bool = False

    # Money
    fee_parts_rounded_apart: bool = False
    holds_include_fees: bool = True
    balance_net_of_holds: bool = True

    # Text
    four_byte_text_refused: bool = False
    bare_ampersand_refused: bool = False
    repeated_fields: Literal["first", "last", "joined"] = "first"
    empty_submission_refused: bool = False
    control_characters_kept: bool = False

    # Notifications
    event_copies: int = 1
    events_stop_at_expiry: bool = False

    def __post_init__(self) -> None:
        for field in fields(self):
            value, choices = getattr(self, field.name), get_args(field.type)
            if choices and value not in choices:
                raise ValueError(f"{field.name} must be one of {choices}, not {value!r}")
            if not choices and not 0 <= value < math.inf:
                raise ValueError(f"{field.name} must be finite and 0 or more, not {value!r}")
