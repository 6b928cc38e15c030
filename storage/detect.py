"""Looks at a file that may be a database of past campaigns."""

from pathlib import Path

from sqlalchemy import URL, create_engine, exc, inspect

from storage.errors import BadDatabase
from storage.upgrade import VERSION_TABLE


def check_is_ours(file: Path) -> None:
    """Opening a `Database` would add this product's tables to any other program's SQLite file."""
    engine = create_engine(URL.create("sqlite", database=str(file)))
    try:
        ours = inspect(engine).has_table(VERSION_TABLE)
    except exc.DBAPIError as error:
        raise BadDatabase(f"{file}: {error.orig}. Name a finishthem database, or a CSV file.") from None
    finally:
        engine.dispose()
    if not ours:
        raise BadDatabase(f"{file}: this is another program's database. Export its history as CSV.")
