"""What a SQLite database has on its disk: free space, and writes that wait in its write-ahead log."""

import shutil
from pathlib import Path

from sqlalchemy import text
from sqlalchemy.orm import Session

from storage.database import Database


def free_bytes(database: Database) -> int | None:
    """The room on the disk and inside the file. None for Postgres, which does not tell, and in memory."""
    if not _is_file(database):
        return None
    with database.session(writing=False) as session:
        reusable = _pragma(session, "freelist_count") * _pragma(session, "page_size")
    return shutil.disk_usage(Path(str(database.location)).parent).free + reusable


def checkpoint(database: Database) -> int:
    """Moves SQLite's log into the database without holding up a writer.

    Returns the bytes that must stay in the log for now, because an older reader is still at work.
    """
    if not _is_file(database):
        return 0
    with database.session(writing=False) as session:
        _, logged, moved = session.execute(text("PRAGMA wal_checkpoint(PASSIVE)")).one()
        return int(logged - moved) * _pragma(session, "page_size")


def _is_file(database: Database) -> bool:
    return database.location is not None and "://" not in database.location


def _pragma(session: Session, name: str) -> int:
    return int(session.scalar(text(f"PRAGMA {name}")))
