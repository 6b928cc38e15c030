"""How long the work on each listing has taken."""

from bisect import insort
from collections import defaultdict
from dataclasses import dataclass, field

from storage.queries import pay
from storage.unit_of_work import UnitOfWork


@dataclass
class Times:
    work_ids: list[int] = field(default_factory=list)
    seconds: list[float] = field(default_factory=list)
    """In rising order."""

    @property
    def median(self) -> float:
        middle = len(self.seconds) // 2
        return (self.seconds[middle] + self.seconds[-1 - middle]) / 2


class ListingTimes:
    """Reads only the work that is new, to save time. A new one finds the same."""

    def __init__(self) -> None:
        self._listings: dict[tuple[int, pay.Terms], Times] = defaultdict(Times)
        self._last_id = 0
        self._rejected: set[int] = set()
        self._uncommitted: UnitOfWork | None = None

    def read(self, uow: UnitOfWork) -> dict[tuple[int, pay.Terms], Times]:
        """By batch and terms, for work that holds an answer and is not rejected."""
        rejected, rolled_back = pay.rejected(uow), self._uncommitted not in (None, uow)
        if rolled_back or rejected != self._rejected:
            self._listings.clear()
            self._last_id, self._rejected = 0, rejected
        self._uncommitted = uow
        uow.after_commit(lambda: setattr(self, "_uncommitted", None))
        for work_id, batch_id, terms, seconds in pay.timed_work(uow, self._last_id):
            self._last_id = work_id
            if work_id not in rejected:
                times = self._listings[batch_id, terms]
                times.work_ids.append(work_id)
                insort(times.seconds, seconds)
        return self._listings
