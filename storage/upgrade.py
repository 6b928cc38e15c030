"""Brings a database to this version's schema."""

from pathlib import Path

from sqlalchemy import Connection, Engine, column, func, inspect, select, table

from storage.errors import BadDatabase, NoDatabase

VERSION_TABLE = "finishthem_version"
MIGRATIONS = Path(__file__).with_name("migrations")
REVISIONS = sorted(path.name.partition("_")[0] for path in (MIGRATIONS / "versions").glob("[0-9]*.py"))
_UPGRADE_LOCK = 0x66696E697368


def upgrade(engine: Engine, reader: Engine, *, create: bool = True) -> None:
    with reader.connect() as connection:
        revision = _revision(connection)
    if revision == REVISIONS[-1]:
        return
    if revision is None and not create:
        raise NoDatabase("it holds no campaigns. Run one first, or name its database with --db.")
    # Alembic takes a while to load, and is rarely needed.
    from alembic import command
    from alembic.config import Config

    with engine.begin() as connection:
        if engine.dialect.name == "postgresql":
            connection.execute(select(func.pg_advisory_xact_lock(_UPGRADE_LOCK)))
        config = Config(attributes={"connection": connection})
        config.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
        command.upgrade(config, "head")


def _revision(connection: Connection) -> str | None:
    if not inspect(connection).has_table(VERSION_TABLE):
        return None
    revision: str | None = connection.scalar(select(column("version_num")).select_from(table(VERSION_TABLE)))
    if revision is not None and revision not in REVISIONS:
        raise BadDatabase(
            f"a newer finishthem wrote this database (schema {revision}; this version knows up to "
            f"{REVISIONS[-1]}). Upgrade finishthem. Nothing was changed."
        )
    return revision
