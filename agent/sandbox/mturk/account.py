"""The requester's account: MTurk's fees, the funds on hold, and every charge."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from agent.sandbox.mturk.errors import Json, bad_value, request_error
from agent.sandbox.mturk.quirks import Switches

LARGE_HIT = 10


@dataclass(frozen=True, slots=True)
class Charge:
    kind: Literal["reward", "bonus"]
    assignment_id: str
    worker_id: str
    hit_id: str
    amount_cents: int
    fee_cents: int
    at: datetime


@dataclass(frozen=True, slots=True)
class Submission:
    """Work handed in, with the listing as it stood when the worker accepted."""

    assignment_id: str
    hit_id: str
    worker_id: str
    accepted_at: datetime
    submitted_at: datetime
    fields: tuple[tuple[str, str], ...]
    status: str
    reward_cents: int
    title: str
    description: str
    annotation: str | None


def read_cents(params: Json, name: str) -> int:
    """From a string of dollars that has passed the API's pattern."""
    whole, _, part = params[name].partition(".")
    if len(whole) > 12:
        raise bad_value(name, params[name], "It is too large.")
    return int(whole) * 100 + int(part.ljust(2, "0"))


def write_cents(cents: int) -> str:
    return f"{cents // 100}.{cents % 100:02d}"


class Account:
    def __init__(self, balance_cents: int, fees: bool, switches: Switches) -> None:
        self.balance_cents = balance_cents
        self.held_cents = 0
        self.charged_cents = 0
        self.charges: list[Charge] = []
        self._fees = fees
        self._switches = switches

    @property
    def available_cents(self) -> int:
        return max(0, self.balance_cents - self.held_cents)

    def fee(self, cents: int, *, large: bool = False, masters: bool = False) -> int:
        """On one payment. The surcharges apply to rewards only."""
        if not self._fees:
            return 0
        percents = [20, 20 * large, 5 * masters]
        if not self._switches.fee_parts_rounded_apart:
            percents = [sum(percents)]
        return max(1, sum((cents * percent + 50) // 100 for percent in percents))

    def require(self, cents: int, already_held: int = 0) -> None:
        if cents > max(0, min(self.balance_cents, self.available_cents + already_held)):
            raise request_error(
                "InsufficientFunds",
                "This Requester has insufficient funds in their account to complete this transaction.",
            )

    def charge(self, charge: Charge) -> None:
        self.charges.append(charge)
        self.charged_cents += charge.amount_cents + charge.fee_cents
        self.balance_cents -= charge.amount_cents + charge.fee_cents
