"""Who may run a campaign: a file lock beside SQLite, or an advisory lock in Postgres."""

import hashlib
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock
from sqlalchemy import Connection, Engine, exc, func, select, text

from storage.errors import AlreadyOwned, StorageError


def _digest(name: str) -> bytes:
    return hashlib.sha256(name.encode()).digest()[:8]


def _taken(name: str) -> AlreadyOwned:
    return AlreadyOwned(
        f"another process is running {name}. Follow it with `finishthem status {name}`, "
        "or hand it an edited file with `finishthem apply`."
    )


class FileLocks:
    """With no file the database is in memory, where no other process can reach it."""

    def __init__(self, database: Path | None) -> None:
        self._folder = database and Path(f"{database.resolve()}.locks")

    def is_held(self, name: str) -> bool | None:
        """None where that cannot be told."""
        if self._folder is None:
            return None
        path = self._folder / _digest(name).hex()
        if not path.exists():
            return False
        try:
            with filelock.FileLock(path, timeout=0):
                return False
        except filelock.Timeout:
            return True
        except OSError:
            return None

    @contextmanager
    def hold(self, name: str) -> Iterator[None]:
        if self._folder is None:
            yield
            return
        lock = filelock.FileLock(self._folder / _digest(name).hex(), thread_local=False)
        try:
            self._folder.mkdir(exist_ok=True)
            # Long enough to outwait `is_held`.
            lock.acquire(timeout=0.05, poll_interval=0.01)
        except filelock.Timeout:
            raise _taken(name) from None
        except OSError as error:
            raise StorageError(f"{self._folder}: {error.strerror}. Its folder must be writable.") from None
        try:
            yield
        finally:
            lock.release()

    def close(self) -> None:
        """Each lock is released by its holder."""


class AdvisoryLocks:
    """All of a process's locks on one connection, which a heartbeat keeps busy.

    Postgres ends the connection when the process dies or falls silent, and the locks go with it. So a
    takeover rests on the server's clock alone.
    """

    def __init__(self, engine: Engine, lease_seconds: float) -> None:
        self._engine, self._lease_seconds = engine, lease_seconds
        self._connection: Connection | None = None
        self._held: set[int] = set()
        self._lock, self._closed = threading.Lock(), threading.Event()
        self._heartbeat = threading.Thread(target=self._beat, daemon=True)

    def is_held(self, name: str) -> bool | None:
        """Postgres lists a 64-bit key as two halves."""
        high, low = divmod(int.from_bytes(_digest(name)), 2**32)
        query = text(
            "SELECT 1 FROM pg_locks JOIN pg_database ON pg_database.oid = database "
            "WHERE locktype = 'advisory' AND granted AND datname = current_database() "
            "AND classid::bigint = :high AND objid::bigint = :low AND objsubid = 1"
        )
        try:
            with self._engine.connect() as connection:
                return connection.scalar(query, {"high": high, "low": low}) is not None
        except exc.DBAPIError:
            return None

    @contextmanager
    def hold(self, name: str) -> Iterator[None]:
        key = int.from_bytes(_digest(name), signed=True)
        with self._lock:
            try:
                if key in self._held or not self._connected().scalar(select(func.pg_try_advisory_lock(key))):
                    raise _taken(name)
            except exc.DBAPIError as error:
                self._drop()
                raise StorageError(
                    f"the database did not answer: {str(error.orig).splitlines()[0]}"
                ) from None
            self._held.add(key)
            if self._heartbeat.ident is None:
                self._heartbeat.start()
        try:
            yield
        finally:
            with self._lock:
                self._held.discard(key)
                try:
                    if self._connection:
                        self._connection.scalar(select(func.pg_advisory_unlock(key)))
                except exc.DBAPIError:
                    self._drop()

    def _connected(self) -> Connection:
        if self._connection is None:
            self._connection = self._engine.connect().execution_options(isolation_level="AUTOCOMMIT")
            self._connection.execute(
                select(func.set_config("idle_session_timeout", str(round(1000 * self._lease_seconds)), False))
            )
            # Any that another process has taken meanwhile are found out when its loop claims them.
            for key in self._held:
                self._connection.execute(select(func.pg_try_advisory_lock(key)))
        return self._connection

    def _drop(self) -> None:
        if self._connection is not None:
            with suppress(exc.SQLAlchemyError):
                self._connection.invalidate()
                self._connection.close()
            self._connection = None

    def _beat(self) -> None:
        while not self._closed.wait(self._lease_seconds / 5):
            with self._lock:
                try:
                    if not self._closed.is_set():
                        self._connected().execute(select(1))
                except exc.DBAPIError:
                    self._drop()

    def close(self) -> None:
        self._closed.set()
        with self._lock:
            self._drop()
