"""A campaign's media and its workers' uploads. They are kept in pieces, so that none is held whole."""

from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from sqlalchemy import delete, func, insert, select
from sqlalchemy.orm import Session

from storage.tables import FilePiece

PIECE_BYTES = 1 << 20


class Piece(NamedTuple):
    address: str
    position: int
    data: bytes


class FileStore:
    def __init__(self, session: Session, campaign_id: int) -> None:
        self._session, self._id = session, campaign_id
        self._own = FilePiece.campaign_id == campaign_id

    def add(self, address: str, pieces: Iterable[bytes], sender: str | None = None) -> None:
        """All but the last piece are `PIECE_BYTES` long. A file that is there already is left."""
        if self.size(address) is not None:
            return
        row = {"campaign_id": self._id, "address": address, "sender": sender}
        for position, data in enumerate(pieces):
            self._session.execute(
                insert(FilePiece), row | {"position": position, "size": len(data), "data": data}
            )

    def add_pieces(self, pieces: Sequence[Piece]) -> None:
        """Stores pieces of the campaign's own media. One file's pieces may take many transactions."""
        rows = [piece._asdict() | {"campaign_id": self._id, "size": len(piece.data)} for piece in pieces]
        self._session.execute(insert(FilePiece), rows)

    def size(self, address: str) -> int | None:
        total = self._session.scalar(
            select(func.sum(FilePiece.size)).where(self._own, FilePiece.address == address)
        )
        return None if total is None else int(total)

    def piece(self, address: str, position: int) -> bytes:
        where = self._own, FilePiece.address == address, FilePiece.position == position
        return self._session.scalars(select(FilePiece.data).where(*where)).one()

    def bytes_from(self, sender: str) -> int:
        query = select(func.sum(FilePiece.size)).where(self._own, FilePiece.sender == sender)
        return int(self._session.scalar(query) or 0)

    def media_bytes(self) -> int:
        """How much of the campaign's own media is stored. Uploads do not count."""
        query = select(func.sum(FilePiece.size)).where(self._own, FilePiece.sender.is_(None))
        return int(self._session.scalar(query) or 0)

    def media_sizes(self) -> dict[str, int]:
        """How many bytes are stored of each of the campaign's own files, by address."""
        query = select(FilePiece.address, func.sum(FilePiece.size)).group_by(FilePiece.address)
        rows = self._session.execute(query.where(self._own, FilePiece.sender.is_(None)))
        return {address: int(size) for address, size in rows}

    def places_of(self, addresses: Collection[str]) -> list[tuple[str, int]]:
        """The address and position of each stored piece of these files."""
        rows = self._session.execute(select(FilePiece.address, FilePiece.position).where(self._own))
        return [(address, position) for address, position in rows if address in addresses]

    def drop_pieces(self, places: Iterable[tuple[str, int]]) -> None:
        for address, position in places:
            where = self._own, FilePiece.address == address, FilePiece.position == position
            self._session.execute(delete(FilePiece).where(*where))

    def uploads(self) -> dict[str, str]:
        """The sender of each upload, by the upload's address."""
        query = select(FilePiece.address, FilePiece.sender).where(self._own, FilePiece.sender.is_not(None))
        return {address: str(sender) for address, sender in self._session.execute(query.distinct())}

    def drop_from(self, sender: str) -> None:
        self._session.execute(delete(FilePiece).where(self._own, FilePiece.sender == sender))
