"""The paper's default experiment. Its arrivals series is not to be had; this flat rate gives its c₀."""

from policies.goals import Job
from policies.market import Arrivals, LogitTake, Market
from policies.offers import Offer

ITEMS = 200
ARRIVALS_PER_HOUR = 5100.0
FLAT = Arrivals((ARRIVALS_PER_HOUR,))
TAKE = LogitTake(s=15, b=-0.39, M=2000)
MENU = tuple(Offer(cents) for cents in range(1, 101))


def paper_job(
    items: int = ITEMS,
    *,
    arrivals: Arrivals = FLAT,
    take: LogitTake = TAKE,
    hours: float = 24,
    interval_minutes: float = 20,
) -> Job:
    return Job(items, MENU, Market(arrivals, take), hours, interval_minutes / 60)


def scaled_job(items: int) -> Job:
    """More items, in a market that is larger in proportion."""
    return paper_job(items, arrivals=Arrivals((ARRIVALS_PER_HOUR * items / ITEMS,)))
