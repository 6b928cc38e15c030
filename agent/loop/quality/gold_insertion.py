"""Fills each new HIT with items, and slips gold ones in among them."""

from collections.abc import Sequence
from random import Random

from storage.queries import quality as quality_queries
from storage.tables import BatchRow, Hit, Item
from storage.unit_of_work import UnitOfWork


class GoldInserter:
    """Keeps gold at its share of the answers that have been given or are on offer."""

    def __init__(self, uow: UnitOfWork, batch: BatchRow, hits: Sequence[Hit], share: float) -> None:
        self._campaign, self._share = uow.campaign, share
        gold = quality_queries.gold_items(uow, batch)
        # The least used is taken first, from the end.
        self._free = sorted(
            (item for item in gold if item.needed and not item.reserved), key=lambda item: item.needed
        )
        self._all, self._gold = batch.answers_done, batch.gold_done
        for hit in hits:
            open_slots = hit.in_progress if hit.retired_at else hit.slots - hit.submitted
            self._all += open_slots * len(hit.item_numbers)
            self._gold += open_slots * sum(number > batch.items for number in hit.item_numbers)

    def take(self, free: list[Item], bundle: int) -> tuple[list[Item], int]:
        """One HIT's items, taken from the front of `free`, and how many workers it may be offered to."""
        slots = min(item.needed for item in free[:bundle])
        self._all += slots * min(bundle, len(free))
        gold: list[Item] = []
        while (
            self._free
            and len(gold) < max(1, bundle // 2)
            and self._gold + slots / 2 < self._share * self._all
        ):
            gold.append(self._free.pop())
            self._gold += slots
        items = [free.pop(0) for _ in range(min(len(free), bundle - len(gold)))]
        if gold:
            items += gold
            # Workers must not learn where the test is, and a replay must put it in the same place.
            Random(f"{self._campaign.key}-{self._campaign.hits_made}").shuffle(items)
        return items, min(slots, *(item.needed for item in items))
