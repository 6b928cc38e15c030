"""Prolific's fees, pay floor and limits."""

import math
from collections.abc import Iterator
from datetime import timedelta
from fractions import Fraction

from agent.campaign.marketplaces.prolific import STUDY_LABELS, ProlificSettings
from agent.campaign.sections.qualifications import Qualifications
from agent.campaign.settings import Settings
from agent.marketplaces.interface import Fees, Lever, Listing

FEES = {"corporate": Fraction(428, 1000), "academic": Fraction(333, 1000), "none": Fraction(0)}
HOURLY_FLOOR_CENTS = {"USD": 800, "GBP": 600}

_MINUTE = timedelta(minutes=1)
_RESERVATION = timedelta(minutes=10)
_MAX_MINUTES = 24 * 60 - 1


def config_of(settings: Settings) -> ProlificSettings:
    assert isinstance(settings.marketplace, ProlificSettings)
    return settings.marketplace


def rules_of(settings: Settings) -> "ProlificRules":
    return ProlificRules(settings)


def completion_url(config: ProlificSettings, code: str) -> str:
    is_live = config.is_built_in or config.url.rstrip("/") == config.HOSTS["live"]
    site = "https://app.prolific.com" if is_live else config.url.rstrip("/")
    return f"{site}/submissions/complete?cc={code}"


def completion_note(settings: Settings) -> str:
    code = settings.completion_code
    return (
        f"The completion code is {code}, at every price. The survey must end by showing it, or by sending "
        f"people to {completion_url(config_of(settings), code)}"
    )


def _falling_pay_note(settings: Settings) -> str:
    cut = 1 - 1 / (1 + settings.limits.max_reward_rise)
    return (
        f"Pay may fall, by up to {cut:.0%}, if ten people are clearly quicker than seconds_per_item "
        "(pricing.may_fall). Later participants would then get less than earlier ones for the same work."
    )


def _notes_on_unsent_keys(config: ProlificSettings) -> Iterator[str]:
    if len(set(config.content_warnings or ())) > 1:
        yield f'marketplace.content_warnings: Prolific takes one, so "{config.content_warning}" is sent.'
    if config.study_labels and list(config.study_labels) != [config.study_label]:
        sent = f'only "{config.study_label}" is sent' if config.study_label else "none is sent"
        yield f"marketplace.study_labels: {sent}, since Prolific takes one of {', '.join(STUDY_LABELS)}."


def minutes_allowed(work_time: timedelta, time_allowed: timedelta) -> int:
    """Prolific will not set less than 2 + 2t + 2√t minutes for an estimate of t."""
    minutes = max(1, round(work_time / _MINUTE))
    return math.ceil(max(time_allowed / _MINUTE, 2 + 2 * minutes + 2 * math.sqrt(minutes)))


class ProlificRules:
    shortest_time_allowed = timedelta(minutes=6)
    shortest_lifetime = timedelta(seconds=30)
    longest_lifetime = timedelta(days=365)
    # Keys are kept in our own tables. A bonus with no reply must never come to count as unsent.
    idempotency_window = timedelta(days=36_500)
    max_listing_delay = timedelta(minutes=15)
    auto_approval = timedelta(days=21)
    levers: frozenset[Lever] = frozenset(["reward", "bonus", "bundle"])
    # Prolific limits how often small studies are published, and does not say to what.
    max_listings: int | None = 4
    reprices_in_place = False
    embeds_page = False
    without_daemon = (
        "Its task pages are down, so no work is being done or paid. "
        "The daemon pauses its studies as it exits: after a crash, check on Prolific that they are paused."
    )

    def __init__(self, settings: Settings) -> None:
        config = config_of(settings)
        self.max_offers: int | None = config.ladder
        self.max_open_slots = config.max_open_places
        self.shortest_interval, self.pilot = config.shortest_interval, config.pilot
        self.fee, self.vat = FEES[config.fees], Fraction(config.vat_percent, 100)
        self._floor = HOURLY_FLOOR_CENTS[config.currency]
        self.notes: tuple[str, ...] = ()
        if settings.qualifications != Qualifications():
            self.notes = ("[qualifications] has no effect on Prolific. Use marketplace.filters.",)
        if settings.pricing.may_fall and config.pilot:
            self.notes += (_falling_pay_note(settings),)
        self.notes += tuple(_notes_on_unsent_keys(config))
        if settings.survey:
            self.notes += (completion_note(settings),)
            self.without_daemon = "Its study goes on at its present price until it fills, and nobody is paid."

    def fees(self, reward_cents: int, bonus_cents: int, slots: int) -> Fees:
        """With VAT. Prolific does not say how it rounds, so the cap allows for each part rounded up."""

        def charged(cents: int) -> int:
            fee = int(cents * self.fee + Fraction(1, 2))
            return fee + int(fee * self.vat + Fraction(1, 2))

        def most(cents: int) -> int:
            return math.ceil(math.ceil(cents * self.fee) * (1 + self.vat))

        return Fees(charged(reward_cents), charged(bonus_cents), most(reward_cents) + most(bonus_cents))

    def min_reward_cents(self, work_time: timedelta) -> int:
        """No study can be estimated at under a minute."""
        return -(-self._floor * max(work_time, _MINUTE) // timedelta(hours=1))

    def estimated_minutes(self, listing: Listing) -> int:
        """The nearest whole minute, or the one below where rounding up would read as under the floor."""
        return max(1, min(round(listing.work_time / _MINUTE), listing.reward_cents * 60 // self._floor))

    def time_limit(self, work_time: timedelta, time_allowed: timedelta) -> timedelta:
        return minutes_allowed(work_time, time_allowed) * _MINUTE

    def held_for(self, work_time: timedelta, time_allowed: timedelta) -> timedelta:
        return _RESERVATION + self.time_limit(work_time, time_allowed)

    def listing_problem(self, listing: Listing) -> tuple[str, str] | None:
        if minutes_allowed(listing.work_time, timedelta(0)) > _MAX_MINUTES:
            return "seconds_per_item", "this is too long for one study on Prolific. Use a smaller bundle."
        if minutes_allowed(listing.work_time, listing.time_allowed) > _MAX_MINUTES:
            return "time_allowed", 'Prolific allows less than 24 hours. Write "23h" or less.'
        return None

    def excess_bytes(self, page: str) -> int:
        return 0
