"""Opens the database, and hands out transactions and the right to run a campaign."""

import sqlite3
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, Engine, create_engine, event, exc, func, make_url, select
from sqlalchemy.orm import Session
from sqlalchemy.pool import StaticPool

from storage.errors import BadDatabase, NoDatabase, StorageError
from storage.locks import AdvisoryLocks, FileLocks
from storage.queries.campaign import CampaignQueries
from storage.queries.campaigns import CampaignRepository
from storage.unit_of_work import UnitOfWork
from storage.upgrade import upgrade

MEMORY = ":memory:"
_SQLITE_WAIT_SECONDS = 60.0


class Database:
    """`address` is a SQLite path, or a sqlite:// or postgresql:// URL.

    On Postgres, a process that is silent for `lease_seconds` loses its campaigns and its transaction.
    """

    def __init__(self, address: str, *, create: bool = True, lease_seconds: float = 30.0) -> None:
        url = _url(address)
        self._sqlite = url.get_backend_name() == "sqlite"
        self._file = Path(url.database) if self._sqlite and url.database not in (None, "", MEMORY) else None
        self.label = str(self._file or url.set(query={}).render_as_string(hide_password=True))
        self.location = str(self._file.resolve()) if self._file else None if self._sqlite else self.label
        """How a process in any folder would name the database, without a password. None in memory."""
        if self._file and not self._file.exists() and not (create and self._file.parent.is_dir()):
            fix = (
                "Make its folder first."
                if create
                else "Run a campaign first, or name its database with --db."
            )
            raise NoDatabase(f"{self.label}: there is no such database. {fix}")
        self._engine = _sqlite_engine(url, self._file) if self._sqlite else _postgres_engine(url)
        self._reader = self._engine.execution_options(reading=True)
        self._hurried = self._engine.execution_options(hurried=True)
        if not self._sqlite:
            self._reader = self._engine.execution_options(isolation_level="REPEATABLE READ")
        self.before_commit: dict[int, Callable[[UnitOfWork], None]] = {}
        """By campaign: what to add to each transaction that its loop makes."""
        # A frozen process must not keep a campaign's row locked against the one that takes over.
        self._lease = select(
            func.set_config("idle_in_transaction_session_timeout", str(round(1000 * lease_seconds)), True)
        )
        self._locks = FileLocks(self._file) if self._sqlite else AdvisoryLocks(self._engine, lease_seconds)
        # SQLite has one writer, and threads that queue here need not poll for it.
        self._lock: AbstractContextManager[object] = threading.RLock() if self._sqlite else nullcontext()
        try:
            upgrade(self._engine, self._reader, create=create)
        except NoDatabase as error:
            raise NoDatabase(f"{self.label}: {error}") from None
        except BadDatabase as error:
            raise BadDatabase(f"{self.label}: {error}") from None
        except exc.DBAPIError as error:
            if not self._sqlite:
                raise StorageError(f"{self.label}: {_cause(error)}") from None
            raise BadDatabase(
                f"{self.label}: {_cause(error)}. Name a finishthem database with --db."
            ) from None

    def close(self) -> None:
        self._locks.close()
        self._engine.dispose()

    @contextmanager
    def session(self, *, writing: bool) -> Iterator[Session]:
        """A transaction, for this package's own queries."""
        engine = self._engine if writing else self._reader
        try:
            with (
                self._lock if writing or not self._file else nullcontext(),
                Session(engine, expire_on_commit=False) as session,
            ):
                if writing and not self._sqlite:
                    session.execute(self._lease)
                yield session
                if writing:
                    session.commit()
        except exc.DBAPIError as error:
            raise StorageError(f"{self.label}: {_cause(error)}") from error

    @contextmanager
    def connection(self, *, writing: bool) -> Iterator[Connection]:
        """A transaction for one plain statement, in a fraction of a session's time.

        On SQLite a power cut can undo its write, so it is for what the sender keeps too, such as a draft.
        """
        engine = self._hurried if writing else self._reader
        try:
            with self._lock if writing or not self._file else nullcontext(), engine.begin() as connection:
                yield connection
        except exc.DBAPIError as error:
            raise StorageError(f"{self.label}: {_cause(error)}") from error

    @contextmanager
    def transaction(self, campaign_id: int, owner: str | None = None) -> Iterator[UnitOfWork]:
        """A transaction on one campaign, which it locks. It commits unless the block raises."""
        with self.session(writing=True) as session:
            uow = UnitOfWork(session, campaign_id)
            if owner is not None:
                uow.require_owner(owner)
            yield uow
            if owner is not None and (hook := self.before_commit.get(campaign_id)):
                hook(uow)

    @contextmanager
    def queries(self, campaign_id: int) -> Iterator[CampaignQueries]:
        """A consistent view of one campaign that holds up no writer."""
        with self.session(writing=False) as session:
            yield CampaignQueries(session, campaign_id)

    @contextmanager
    def repository(self, *, writing: bool = False) -> Iterator[CampaignRepository]:
        with self.session(writing=writing) as session:
            yield CampaignRepository(session)

    def clear_deleted(self, tables: Sequence[str]) -> bool:
        """Rewrites these tables on disk, without their old rows. False if a reader kept some from going."""
        try:
            with self._lock, closing(self._engine.raw_connection()) as connection:
                driver: Any = connection.driver_connection
                if self._sqlite:
                    driver.execute("VACUUM")
                    return not driver.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()[0]
                # The connection is not given back to the pool in this mode.
                connection.detach()
                driver.autocommit = True
                driver.execute(f"VACUUM FULL {', '.join(tables)}")
                return True
        except self._engine.dialect.loaded_dbapi.Error as error:
            raise StorageError(f"{self.label}: {str(error).strip().splitlines()[0]}") from error

    def own(self, name: str) -> AbstractContextManager[None]:
        """The sole right to run a campaign, or `AlreadyOwned`. It lapses when the process dies."""
        return self._locks.hold(name)

    def is_owned(self, name: str) -> bool | None:
        """Whether some process is running the campaign. None where that cannot be told."""
        return self._locks.is_held(name)


def _cause(error: exc.DBAPIError) -> str:
    """The driver's own words, without the statement or its values."""
    return str(error.orig).strip().splitlines()[0]


def _url(address: str) -> URL:
    if "://" not in address:
        return URL.create("sqlite", database=address)
    with suppress(exc.ArgumentError, ValueError):
        url = make_url(address)
        if url.get_backend_name() in ("postgres", "postgresql"):
            return url.set(drivername="postgresql+psycopg")
        if url.get_backend_name() == "sqlite":
            return url.set(drivername="sqlite")
    raise BadDatabase("the database must be a file's path, sqlite:///PATH or postgresql://USER@HOST/NAME.")


def _postgres_engine(url: URL) -> Engine:
    try:
        options = {"connect_timeout": 10, "tcp_user_timeout": 30_000}
        return create_engine(
            url, pool_pre_ping=True, pool_timeout=300, hide_parameters=True, connect_args=options
        )
    except ImportError:
        raise BadDatabase(
            'Postgres needs its driver. In the checkout, run: pip install ".[postgres]"'
        ) from None


def _sqlite_engine(url: URL, file: Path | None) -> Engine:
    pool: dict[str, Any] = {"pool_timeout": 300} if file else {"poolclass": StaticPool}
    engine = create_engine(
        url, connect_args={"timeout": _SQLITE_WAIT_SECONDS, "check_same_thread": False}, **pool
    )

    @event.listens_for(engine, "connect")
    def _configure(connection: Any, _: object) -> None:
        connection.isolation_level = None
        # An intent must be on disk before the call that it covers is made.
        for pragma in ("journal_mode = WAL", "synchronous = FULL", "foreign_keys = ON"):
            connection.execute(f"PRAGMA {pragma}")

    @event.listens_for(engine, "begin")
    def _begin(connection: Connection) -> None:
        # A writer that began as a reader would fail, not wait, if another had written meanwhile.
        options, driver = connection.get_execution_options(), connection.connection
        statement = "BEGIN" if options.get("reading") else "BEGIN IMMEDIATE"
        hurried = bool(options.get("hurried"))
        try:
            # Straight to the driver, since there are thousands of these.
            if not options.get("reading") and driver.info.get("hurried", False) != hurried:
                driver.cursor().execute(f"PRAGMA synchronous = {'NORMAL' if hurried else 'FULL'}")
                driver.info["hurried"] = hurried
            driver.cursor().execute(statement)
        except sqlite3.Error as error:
            raise exc.OperationalError(statement, None, error) from error

    return engine
