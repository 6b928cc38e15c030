"""What Turkle allows. It charges nothing."""

import math
from datetime import timedelta

from agent.campaign.marketplaces.turkle import TurkleSettings
from agent.campaign.sections.qualifications import Qualifications
from agent.campaign.settings import Settings
from agent.marketplaces.interface import Fees, Lever, Listing
from agent.marketplaces.listing import unused_limit_notes
from agent.units import format_duration

# Turkle sets no limit on a row, but nginx by default refuses a request of over a megabyte.
_PAGE_BYTES = 200_000
# A batch's name has 1,024 characters, and must hold the price too.
_TITLE_CHARACTERS = 950


def whole_hours(time_allowed: timedelta) -> int:
    return math.ceil(time_allowed / timedelta(hours=1))


class TurkleRules:
    shortest_time_allowed = timedelta(hours=1)
    # Turkle expires no task, so these bind nothing.
    shortest_lifetime = timedelta(0)
    longest_lifetime = timedelta(days=365)
    # A call that gave no reply may still be adding rows, so it is searched for and never simply resent.
    idempotency_window = timedelta(0)
    # A call that adds rows takes seconds. This is how long one is given before its rows count as absent.
    max_listing_delay = timedelta(minutes=10)
    # Turkle approves nothing. Work that nobody has reviewed by then goes on the payroll.
    auto_approval = timedelta(days=3)
    # A task's page cannot be changed, and so neither can its items.
    levers: frozenset[Lever] = frozenset({"reward", "bonus"})
    max_offers: int | None = None
    max_listings: int | None = None
    max_open_slots: int | None = None
    pilot = 0
    shortest_interval = timedelta(0)
    reprices_in_place = True
    embeds_page = True
    without_daemon = "The tasks on offer stay there at their present price, and no more are posted."

    def __init__(self, config: TurkleSettings, qualifications: Qualifications) -> None:
        self._expire_every = config.expire_every
        self.notes: tuple[str, ...] = (
            "Turkle moves no money: pay the workers from `finishthem export --payroll worker`.",
            "An abandoned task is freed only by Turkle's `expire_assignments`, which is taken to run every "
            f"{format_duration(config.expire_every)} (marketplace.expire_every).",
        )
        if qualifications != Qualifications():
            self.notes += ("[qualifications] has no effect on Turkle. Use marketplace.groups.",)

    def fees(self, reward_cents: int, bonus_cents: int, slots: int) -> Fees:
        return Fees(0, 0, 0)

    def min_reward_cents(self, work_time: timedelta) -> int:
        return 0

    def time_limit(self, work_time: timedelta, time_allowed: timedelta) -> timedelta:
        return timedelta(hours=whole_hours(time_allowed))

    def held_for(self, work_time: timedelta, time_allowed: timedelta) -> timedelta:
        return self.time_limit(work_time, time_allowed) + self._expire_every

    def listing_problem(self, listing: Listing) -> tuple[str, str] | None:
        if (over := len(listing.title) - _TITLE_CHARACTERS) > 0:
            return "title", f"with the offer's wording it is too long to name a Turkle batch. Cut {over}."
        if "\0" in listing.title:
            return "title", "Turkle refuses the character U+0000 here. Remove it."
        return None

    def excess_bytes(self, page: str) -> int:
        return max(0, len(page.encode()) - _PAGE_BYTES)


def config_of(settings: Settings) -> TurkleSettings:
    assert isinstance(settings.marketplace, TurkleSettings)
    return settings.marketplace


def rules_of(settings: Settings) -> TurkleRules:
    rules = TurkleRules(config_of(settings), settings.qualifications)
    rules.notes += unused_limit_notes(settings, "Turkle")
    return rules
