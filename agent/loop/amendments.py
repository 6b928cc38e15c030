"""Puts a worker's full answers in place of the draft that was handed in when their time ran out."""

from collections.abc import Sequence

from agent.loop import skipping
from agent.loop.context import Tick
from agent.loop.quality.interface import QualityControl
from agent.marketplaces.interface import Amendment
from storage.tables import Assignment, BatchRow, Hit, Item, is_blank
from storage.unit_of_work import UnitOfWork


def amend(
    tick: Tick, uow: UnitOfWork, quality: QualityControl, hits: Sequence[Hit], amendment: Amendment
) -> bool:
    """Every answer is kept. A new one counts unless another worker has its item. Returns if it was news."""
    works = [work for work in uow.assignments_known_as([amendment.id]) if _may_change(work)]
    for work in works:
        batch, stored = uow.batch(work.hit.batch_id), uow.answers_in(work)
        items = uow.items(batch.id, work.hit.item_numbers)
        work.raw = amendment.raw
        work.amendment = {
            "observation": tick.observation_id,
            "at": amendment.at.isoformat(),
            "draft": [answer.fields for answer in stored],
        }
        for answer, fields in zip(stored, skipping.answers_in(tick, work.hit, amendment.fields), strict=True):
            if is_blank(fields):
                continue
            item, is_new = items[answer.item_number], answer.is_blank
            answer.fields, answer.vote = fields, quality.vote_of(fields)
            if is_new and work.struck_in is None and _take_back(tick, batch, item, hits):
                answer.counted = True
                uow.count_answer(batch, item, amendment.at)
                batch.answers_skipped = max(0, batch.answers_skipped - 1)
    return bool(works)


def _may_change(work: Assignment) -> bool:
    return work.amendment is None and work.erased_after is None


def _take_back(tick: Tick, batch: BatchRow, item: Item, hits: Sequence[Hit]) -> bool:
    """Whether the item still lacks this answer. A HIT that offers the answer to someone else is withdrawn."""
    holder = next((hit for hit in hits if hit.batch_id == batch.id and item.number in hit.item_numbers), None)
    if item.needed <= (holder.in_progress if holder else 0):
        return False
    if holder and item.needed <= holder.slots - holder.submitted:
        holder.retired_at = holder.retired_at or tick.now
    return True
