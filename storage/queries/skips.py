"""What has been skipped, and by whom."""

from sqlalchemy import select, text

from storage.queries.campaign import CampaignQueries
from storage.tables import Answer, Assignment, BatchRow, Item, is_blank


def set_aside(queries: CampaignQueries, batch: BatchRow) -> list[int]:
    """The numbers of the items that are no longer asked, because several people skipped them."""
    if not batch.answers_set_aside:
        return []
    query = select(Item.number).where(Item.batch_id == batch.id, text("set_aside"))
    return sorted(queries.session.scalars(query))


def share_skipped_by(queries: CampaignQueries, batch_id: int, worker: str) -> float:
    """The share of all the items that this worker has submitted which have no answer."""
    query = select(Answer.fields).join(Answer.assignment)
    query = query.where(Answer.batch_id == batch_id, Assignment.worker == worker)
    blanks = [is_blank(fields) for fields in queries.session.scalars(query)]
    return sum(blanks) / len(blanks)
