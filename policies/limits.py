"""The largest problems that are attempted. The checks take no time at any size."""

from policies.goals import Job, TooLarge
from policies.offers import Menu

MAX_OFFERS = 5_000
MAX_STEPS = 5_000
MAX_ITEMS = 2_000_000
# The policy table has an entry for each state, and the time to fill it grows with the menu too.
MAX_STATES = 200_000_000
MAX_STATE_OFFERS = 50_000_000_000


def check_batch(items: int, menu: Menu) -> None:
    """Raise `TooLarge` if the batch or the menu is past its limit."""
    if items < 1 or not menu:
        raise ValueError("a batch needs at least one item and one offer")
    _check(len(menu), MAX_OFFERS, "offers on the menu", "list fewer rewards, bonuses or bundles")
    _check(items, MAX_ITEMS, "items", "split the batch")


def check_size(job: Job) -> None:
    """Raise `TooLarge` if a deadline problem is past any limit."""
    check_batch(job.items, job.menu)
    states = job.items * job.steps
    _check(job.steps, MAX_STEPS, "intervals", "use a longer interval or a nearer deadline")
    _check(states, MAX_STATES, "items × intervals", "use a longer interval or split the batch")
    _check(states * len(job.menu), MAX_STATE_OFFERS, "items × intervals × offers", "list fewer offers")


def _check(size: int, limit: int, what: str, mend: str) -> None:
    if size > limit:
        raise TooLarge(f"{size:,} {what} is past the limit of {limit:,}: {mend}")
