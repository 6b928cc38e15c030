"""MTurk's fees and limits."""

from datetime import timedelta

from agent.campaign.sections.qualifications import Qualifications
from agent.campaign.settings import Settings
from agent.marketplaces.interface import Fees, Lever, Listing, Rules
from agent.marketplaces.listing import unused_limit_notes
from agent.marketplaces.mturk.qualifications import requirements
from agent.marketplaces.mturk.question_xml import question_xml
from agent.task_pages.escaping import UNSENDABLE

_QUESTION_BYTES = 65_535
# Of MTurk's ten, one is kept for workers who have answered an item, and one for those who are barred.
_MAX_REQUIREMENTS = 8


def _share(cents: int, percent: int) -> int:
    """Rounded half up."""
    return (cents * percent + 50) // 100


class MTurkRules:
    shortest_time_allowed = timedelta(seconds=30)
    shortest_lifetime = timedelta(seconds=30)
    longest_lifetime = timedelta(days=365)
    # Tokens last 24 hours; the difference allows for clocks that disagree.
    idempotency_window = timedelta(hours=23)
    # No bound is documented. The longest reported is 7 minutes.
    max_listing_delay = timedelta(hours=1)
    # Workers get their reward by then even if the daemon never comes back.
    auto_approval = timedelta(days=3)
    levers: frozenset[Lever] = frozenset(["reward", "bonus", "bundle"])
    max_offers: int | None = None
    max_listings: int | None = None
    max_open_slots: int | None = None
    pilot = 0
    shortest_interval = timedelta(0)
    reprices_in_place = False
    embeds_page = False
    notes: tuple[str, ...] = ()
    without_daemon = (
        "The HITs on offer stay there at their present price. No more are posted, and work is paid only by "
        "auto-approval, without its bonus."
    )

    def __init__(self, qualifications: Qualifications, *, charged: bool = True) -> None:
        self._qualifications = qualifications
        self._charged = charged

    def fees(self, reward_cents: int, bonus_cents: int, slots: int) -> Fees:
        if not self._charged:
            return Fees(0, 0, 0)
        percents = [20, 20 * (slots >= 10), 5 * self._qualifications.masters]
        flat = sum(custom.fee for custom in self._qualifications.custom)
        on_reward = max(1, _share(reward_cents, sum(percents))) + flat
        on_bonus = max(1, _share(bonus_cents, 20)) if bonus_cents else 0
        # It is not known whether the parts are rounded together or one by one.
        base, *extras = (_share(reward_cents, percent) for percent in percents)
        one_by_one = max(1, base) + sum(extras) + flat
        return Fees(on_reward, on_bonus, max(on_reward, one_by_one) + on_bonus)

    def min_reward_cents(self, work_time: timedelta) -> int:
        return 0

    def time_limit(self, work_time: timedelta, time_allowed: timedelta) -> timedelta:
        return time_allowed

    def held_for(self, work_time: timedelta, time_allowed: timedelta) -> timedelta:
        return time_allowed

    def listing_problem(self, listing: Listing) -> tuple[str, str] | None:
        for key, text, limit in [
            ("title", listing.title, 128),
            ("description", listing.description, 2000),
            ("keywords", ",".join(listing.keywords), 1000),
        ]:
            if len(text) > limit:
                return (
                    key,
                    f"with the offer's wording it is over MTurk's {limit:,} characters. "
                    f"Cut {len(text) - limit}.",
                )
            if found := UNSENDABLE.search(text):
                return key, f"MTurk may refuse the character U+{ord(found[0]):04X} here. Remove it."
        if listing.time_allowed < self.shortest_time_allowed:
            return "time_allowed", 'MTurk allows no less than 30 seconds. Write "30s" or more.'
        for custom in self._qualifications.custom:
            if not (custom.id.isascii() and custom.id.isalnum() and custom.id == custom.id.upper()):
                return (
                    "qualifications.custom",
                    f"{custom.id!r} is not an id. Ids are capital letters and digits.",
                )
        if len(requirements(self._qualifications, live=True)) > _MAX_REQUIREMENTS:
            return "qualifications", f"MTurk has room for {_MAX_REQUIREMENTS} requirements. Remove some."
        return None

    def excess_bytes(self, page: str) -> int:
        return max(0, len(question_xml(page).encode()) - _QUESTION_BYTES)


def rules_of(settings: Settings) -> Rules:
    rules = MTurkRules(settings.qualifications, charged=settings.marketplace.fees != "none")
    rules.notes = unused_limit_notes(settings, "MTurk")
    if settings.survey:
        rules.notes += (f"The survey must end by showing the completion code {settings.completion_code}.",)
    return rules
