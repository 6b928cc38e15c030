"""All that the loop asks of quality control. This class serves campaigns with a fixed number of answers."""

from collections.abc import Callable, Sequence

from agent.loop.context import Tick
from agent.task_pages.bundle import Fields
from storage.tables import BatchRow, Hit, Item
from storage.unit_of_work import UnitOfWork

FillHit = Callable[[list[Item], int], tuple[list[Item], int]]
"""Takes one HIT's items from the front of a list, given the bundle. Returns them, and the HIT's slots."""


class QualityControl:
    estimates_answers = False
    """Whether the number of answers left is an estimate, which each answer can move either way."""

    def vote_of(self, fields: Fields) -> str | None:
        """The class that an answer chose."""
        return None

    def update(self, tick: Tick, uow: UnitOfWork, hits: Sequence[Hit], *, news: bool) -> None:
        """Decides which items need more answers, and who is offered no more work."""

    def fills_later(self, tick: Tick, uow: UnitOfWork) -> bool:
        """Whether items that do not fill a HIT may wait for others to need an answer."""
        return False

    def hit_filler(self, uow: UnitOfWork, batch: BatchRow, hits: Sequence[Hit]) -> FillHit:
        return _take_bundle


def _take_bundle(free: list[Item], bundle: int) -> tuple[list[Item], int]:
    items = free[:bundle]
    del free[:bundle]
    return items, min(item.needed for item in items)
