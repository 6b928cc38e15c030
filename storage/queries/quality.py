"""What quality control reads about one batch."""

from collections.abc import Iterable
from datetime import datetime
from typing import Any

from sqlalchemy import bindparam, select

from storage.queries.campaign import CampaignQueries
from storage.tables import Answer, Assignment, Bar, BatchRow, Item

VoteRows = list[tuple[int, str, str | None, bool]]
"""(item number, worker, vote, counted) for each answer, in the order recorded."""
CountedAnswer = tuple[int, str, datetime, dict[str, Any]]
"""The item's number, the worker, when the worker accepted the task, and the fields."""

_VOTES_AFTER = (
    select(Answer.assignment_id, Answer.item_number, Assignment.worker, Answer.vote, Answer.counted)
    .join(Answer.assignment)
    # Adding 0 keeps the database off the batch's index, which would take it through every answer.
    .where(Answer.assignment_id > bindparam("after"), Answer.batch_id + 0 == bindparam("batch"))
    .order_by(Answer.assignment_id, Answer.item_number)
)


def votes_after(queries: CampaignQueries, batch_id: int, assignment_id: int) -> tuple[VoteRows, int]:
    """Those of later assignments, and the id to go on from."""
    rows = queries.session.execute(_VOTES_AFTER, {"after": assignment_id, "batch": batch_id}).all()
    votes = [(item, worker, vote, counted) for _, item, worker, vote, counted in rows]
    return votes, rows[-1][0] if rows else assignment_id


def vote_rows(queries: CampaignQueries, batch_id: int) -> VoteRows:
    return votes_after(queries, batch_id, 0)[0]


def counted_answers(queries: CampaignQueries, batch: BatchRow) -> Iterable[CountedAnswer]:
    """The answers to the batch's own items, in the order recorded."""
    query = (
        select(Answer.item_number, Assignment.worker, Assignment.accepted_at, Answer.fields)
        .join(Answer.assignment)
        .where(Answer.batch_id == batch.id, Answer.counted, Answer.item_number <= batch.items)
        .order_by(Answer.assignment_id, Answer.item_number)
    )
    return queries.session.execute(query, execution_options={"yield_per": 1000})


def needed(queries: CampaignQueries, batch: BatchRow) -> list[int]:
    """How many answers each of the batch's own items is asked for."""
    query = select(Item.needed).where(Item.batch_id == batch.id, Item.number <= batch.items)
    return list(queries.session.scalars(query.order_by(Item.number)))


def gold_items(queries: CampaignQueries, batch: BatchRow) -> list[Item]:
    query = select(Item).where(Item.batch_id == batch.id, Item.number > batch.items).order_by(Item.number)
    return list(queries.session.scalars(query))


def bars(queries: CampaignQueries) -> dict[str, Bar]:
    query = select(Bar).where(Bar.campaign_id == queries.campaign.id).order_by(Bar.worker)
    return {bar.worker: bar for bar in queries.session.scalars(query)}
