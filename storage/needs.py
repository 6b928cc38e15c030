"""Records what quality control asks for, at a cost that does not grow with the batch."""

from collections.abc import Mapping

from sqlalchemy import update

from storage.tables import BatchRow, Item
from storage.unit_of_work import UnitOfWork


def set_needs(
    uow: UnitOfWork,
    batch: BatchRow,
    changes: Mapping[int, int],
    *,
    items_done: int,
    answers_left: int,
    spare: int,
) -> None:
    """`changes` has the answers to ask for now, by item number. The whole may yet take `answers_left`."""
    if changes:
        rows = [{"batch_id": batch.id, "number": number, "needed": now} for number, now in changes.items()]
        uow.session.execute(update(Item), rows)
    batch.items_done = items_done
    batch.answers_wanted, batch.answers_spare = batch.answers_done + answers_left, spare
