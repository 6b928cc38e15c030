"""What quality control reads about one batch."""

from sqlalchemy import select

from storage.queries.campaign import CampaignQueries
from storage.tables import Answer, Assignment, Bar, BatchRow, Item


def vote_rows(queries: CampaignQueries, batch_id: int) -> list[tuple[int, str, str | None, bool]]:
    """(item number, worker, vote, counted) for every answer, in the order recorded."""
    query = (
        select(Answer.item_number, Assignment.worker, Answer.vote, Answer.counted)
        .join(Answer.assignment)
        .where(Answer.batch_id == batch_id)
        .order_by(Answer.assignment_id, Answer.item_number)
    )
    return [(item, worker, vote, counted) for item, worker, vote, counted in queries.session.execute(query)]


def gold_items(queries: CampaignQueries, batch: BatchRow) -> list[Item]:
    query = select(Item).where(Item.batch_id == batch.id, Item.number > batch.items).order_by(Item.number)
    return list(queries.session.scalars(query))


def bars(queries: CampaignQueries) -> dict[str, Bar]:
    query = select(Bar).where(Bar.campaign_id == queries.campaign.id).order_by(Bar.worker)
    return {bar.worker: bar for bar in queries.session.scalars(query)}
