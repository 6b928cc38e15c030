"""The two things that a participant's page asks for again and again. Each takes one statement."""

from datetime import datetime

from sqlalchemy import bindparam, func, select, update

from storage.database import Database
from storage.prolific.tables import Participation
from storage.tables import FilePiece, UtcTime

_PIECE = select(FilePiece.data).where(
    FilePiece.campaign_id == bindparam("campaign"),
    FilePiece.address == bindparam("address"),
    FilePiece.position == bindparam("position"),
)
_SAVE_DRAFT = (
    update(Participation)
    .where(Participation.ticket == bindparam("secret"), Participation.answers.is_(None), ~Participation.final)
    .values(
        draft=bindparam("saved"),
        progress_at=func.coalesce(bindparam("gained_at", type_=UtcTime), Participation.progress_at),
    )
)


def piece(database: Database, campaign_id: int, address: str, position: int) -> bytes | None:
    with database.connection(writing=False) as connection:
        return connection.scalar(_PIECE, {"campaign": campaign_id, "address": address, "position": position})


def save_draft(database: Database, ticket: str, draft: str, gained_at: datetime | None) -> bool:
    """Returns whether the page is still open. `gained_at` is given if the draft has gained an answer."""
    with database.connection(writing=True) as connection:
        return (
            connection.execute(
                _SAVE_DRAFT, {"secret": ticket, "saved": draft, "gained_at": gained_at}
            ).rowcount
            > 0
        )
