"""What quality control reads and writes about one batch."""

from collections.abc import Mapping, Sequence

from sqlalchemy import select, update

from storage.queries.campaign import CampaignQueries
from storage.tables import Answer, Assignment, Bar, BatchRow, Item
from storage.unit_of_work import UnitOfWork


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


def needs(queries: CampaignQueries, batch: BatchRow) -> Sequence[int]:
    """How many answers each of the batch's own items is being asked for."""
    query = select(Item.needed).where(Item.batch_id == batch.id, Item.number <= batch.items)
    return queries.session.scalars(query.order_by(Item.number)).all()


def set_needs(uow: UnitOfWork, batch: BatchRow, needed: Mapping[int, int]) -> None:
    if needed:
        uow.session.execute(
            update(Item),
            [{"batch_id": batch.id, "number": number, "needed": each} for number, each in needed.items()],
        )


def bars(queries: CampaignQueries) -> dict[str, Bar]:
    query = select(Bar).where(Bar.campaign_id == queries.campaign.id).order_by(Bar.worker)
    return {bar.worker: bar for bar in queries.session.scalars(query)}
