"""The answers on which a page recorded how they were given."""

from collections.abc import Iterator
from typing import Any

from sqlalchemy import String, cast, select

from storage.queries.campaign import CampaignQueries
from storage.tables import Answer, Assignment


def recorded(queries: CampaignQueries, batch_id: int) -> Iterator[tuple[str, str, dict[str, Any]]]:
    """(assignment, worker, fields), with each submission's together."""
    query = (
        select(Assignment.external_id, Assignment.worker, Answer.fields)
        .join(Answer.assignment)
        .where(Answer.batch_id == batch_id, cast(Answer.fields, String).contains('"ft.seconds_in_view"'))
        .order_by(Assignment.id)
    )
    return (
        (row[0], row[1], row[2]) for row in queries.session.execute(query.execution_options(yield_per=1000))
    )
