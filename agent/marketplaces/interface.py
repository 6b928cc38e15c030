"""What the planner and the loop need of a marketplace, in the requester's words.

A HIT here is any unit of work with fixed terms: a few items, a price, and a number of slots. Calls take
many HITs at once, because some marketplaces post and withdraw only in tranches.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Literal, Protocol

from agent.errors import FinishThemError
from agent.task_pages.bundle import Fields

Verdict = Literal["approved", "rejected"]
Lever = Literal["reward", "bonus", "bundle"]

MAX_ORDERS = 200
"""In one call to `post`. If there are so many, more may follow at once."""


class MarketplaceError(FinishThemError):
    pass


class Unavailable(MarketplaceError):
    """No usable reply came. The call may or may not have taken effect."""


class Overdue(Unavailable):
    """The call was not made, because its `send_by` had passed. Check that at the last moment."""


class Refused(MarketplaceError):
    """The marketplace said no, and this call changed nothing."""


class Busy(Refused):
    """Nothing is wrong with the call, but none is being taken for now."""


class ListingThrottled(Busy):
    """No new listing is being taken for now. Terms that were listed before may still be offered."""


class OutOfFunds(Refused):
    pass


class AlreadySent(Refused):
    """A call with this key has been seen before. It may itself have been refused."""


@dataclass(frozen=True)
class Fees:
    """For one assignment. `max_cost_cents` is both together under the costliest reading of the schedule."""

    reward_cents: int
    bonus_cents: int
    max_cost_cents: int


@dataclass(frozen=True)
class Listing:
    """What a worker sees before accepting. The title and description already state the bonus and bundle."""

    title: str
    description: str
    keywords: tuple[str, ...]
    reward_cents: int
    time_allowed: timedelta
    work_time: timedelta = timedelta(0)
    bonus_cents: int = 0
    work_title: str = ""
    """The same for every offer on one kind of work, and for no other kind in its campaign."""


@dataclass(frozen=True)
class Order:
    """A HIT to post. Sending the same order again must not post it twice within `Rules.idempotency_window`.

    The key is the campaign's key, a dash and a serial number.
    """

    key: str
    listing: Listing
    page: str
    slots: int
    lifetime: timedelta
    barred_workers: tuple[str, ...]
    send_by: datetime

    @property
    def campaign_key(self) -> str:
        return self.key.rpartition("-")[0]


@dataclass(frozen=True)
class PostedHit:
    key: str
    id: str
    group: str


@dataclass(frozen=True)
class KnownHit:
    """A posted HIT, and what is known of it so far."""

    key: str
    id: str
    group: str
    slots: int
    submitted: int
    in_progress: int
    withdrawn: bool


@dataclass(frozen=True)
class Submission:
    id: str
    worker: str
    accepted_at: datetime
    submitted_at: datetime
    raw: str
    fields: Fields
    verdict: Verdict | None


@dataclass(frozen=True)
class Report:
    """News of one HIT. `submissions` may repeat ones already reported.

    `closed` promises that no more work can arrive and that all of it has been reported.
    `lost` means that the marketplace does not know the HIT.
    `left_by` names the workers known to have opened the HIT and left it, and may repeat them.
    """

    key: str
    in_progress: int = 0
    submissions: tuple[Submission, ...] = ()
    closed: bool = False
    lost: bool = False
    left_by: tuple[str, ...] = ()


@dataclass(frozen=True)
class Visit:
    """A worker came for work on the terms of this HIT, which may be closed, and could not do it."""

    key: str
    id: str
    worker: str
    at: datetime
    had_begun: bool = False
    """Whether the worker had the task, and lost it through no fault of their own."""


@dataclass(frozen=True)
class NotOnOffer:
    """Workers could not reach the work for some of the time since the last look, whatever was posted."""


@dataclass(frozen=True)
class Amendment:
    """A worker's full answers, which came after a draft had been reported as this submission."""

    id: str
    at: datetime
    raw: str
    fields: Fields


@dataclass(frozen=True)
class TakenBack:
    """A worker has withdrawn this submission, which was reported and is not yet paid."""

    id: str


News = Report | Visit | Amendment | TakenBack | NotOnOffer


@dataclass(frozen=True)
class Bonus:
    """`key` names the debt for good; `attempt` rises only after a try that is known to have paid nothing."""

    key: str
    attempt: int
    submission_id: str
    worker: str
    cents: int
    send_by: datetime
    reason: str = "The bonus that this HIT offered."


class Rules(Protocol):
    """What a marketplace allows and charges. Asking needs no connection."""

    shortest_time_allowed: timedelta
    shortest_lifetime: timedelta
    longest_lifetime: timedelta
    idempotency_window: timedelta
    """How long a repeated key is sure to be recognised."""
    max_listing_delay: timedelta
    """How long a HIT or a payment can exist without being listed."""
    auto_approval: timedelta
    levers: frozenset[Lever]
    """What may change during a run. For each of the others, the planner picks one value."""
    max_offers: int | None
    """How many different offers a plan may use."""
    max_listings: int | None
    """Where each change of price needs a new listing: how many one kind of work should keep to."""
    max_open_slots: int | None
    """How many slots of one kind of work may be on offer and untaken at once."""
    pilot: int
    """How many tasks are timed before the rest are offered. With 0, the requester's estimate stands."""
    shortest_interval: timedelta
    """The least time between planned price changes."""
    reprices_in_place: bool
    """For a marketplace that hides accepted work. A HIT is never reposted there: it is given new terms."""
    embeds_page: bool
    """The marketplace puts the page inside a form of its own."""
    notes: tuple[str, ...]
    """What `plan` should say about this campaign on this marketplace."""
    without_daemon: str
    """What becomes of a running campaign's work while no daemon has it."""

    def fees(self, reward_cents: int, bonus_cents: int, slots: int) -> Fees: ...

    def min_reward_cents(self, work_time: timedelta) -> int:
        """The marketplace's own pay floor, for a HIT that takes so long. A bonus does not count."""

    def time_limit(self, work_time: timedelta, time_allowed: timedelta) -> timedelta:
        """The time that a worker really gets, where the marketplace rounds up what is asked for."""

    def held_for(self, work_time: timedelta, time_allowed: timedelta) -> timedelta:
        """For how long work can still arrive on a HIT that has been taken or withdrawn."""

    def listing_problem(self, listing: Listing) -> tuple[str, str] | None:
        """The campaign key at fault and what is wrong, if the listing would be refused."""

    def excess_bytes(self, page: str) -> int:
        """By how much a page is too large, if it is."""


class Marketplace(Protocol):
    """Any call may raise `Unavailable` or `Refused`. One that yields has done what it yielded."""

    def balance_cents(self) -> int: ...

    def check_clock(self) -> None:
        """Makes sure that a recent reply vouches for the clock. An `observe` that completes has done so."""

    def observe(self, hits: Sequence[KnownHit], *, thorough: bool) -> Iterator[News]:
        """Reports on HITs with news. Unless `thorough`, it need not notice work that is only accepted."""

    def post(self, orders: Sequence[Order]) -> Iterator[PostedHit]:
        """Posts in order. A refusal is of the next order, and the rest were not sent."""

    def find(self, keys: Sequence[str]) -> Iterator[PostedHit]:
        """The HITs that exist with these keys. It may be slow."""

    def withdraw(self, hits: Sequence[KnownHit]) -> Iterator[str]:
        """Stops new workers from accepting, and yields keys. Safe to repeat. Accepted work goes on."""

    def reprice(self, hits: Sequence[KnownHit], listing: Listing) -> None:
        """Puts HITs on offer on these terms, withdrawn or not. Safe to repeat. See `reprices_in_place`."""

    def bar(self, campaign_key: str, workers: Sequence[str]) -> None:
        """Stops offering the campaign's work to these workers. Safe to repeat. Accepted work goes on."""

    def wind_up(self, campaign_key: str) -> None:
        """Releases whatever a campaign with no live HIT still holds. Safe to repeat."""

    def archive(self, hits: Sequence[KnownHit]) -> None:
        """Says that these closed HITs are recorded, so that polls need not pass them again."""

    def verdict_on(self, submission_id: str) -> Verdict | None:
        """What has been decided on the marketplace's own site, if anything."""

    def approve_in_bulk(self, submission_ids: Sequence[str]) -> set[str]:
        """May begin to approve any of these. Returns those under way, which `approve` should wait for."""

    def approve(self, submission_id: str) -> Verdict:
        """Pays the reward, unless it is paid, or the work is rejected or taken back. Safe to repeat."""

    def reject(self, submission_id: str, reason: str) -> Verdict:
        """On a person's word. Returns "approved" if the work had been paid already. Safe to repeat."""

    def send_bonus(self, bonus: Bonus) -> None: ...

    def has_paid(self, bonus: Bonus) -> bool:
        """Whether the marketplace lists this bonus, from any attempt."""
