"""Copies a campaign's media into the database, in steps so short that other campaigns hardly wait.

The campaign is stored first, marked as `storing`, and no loop takes it up until the last step clears that.
Every step is committed, so a run after a kill copies only the files that are not yet whole.
"""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from time import monotonic, sleep

from agent.campaign.file_progress import FileProgress
from agent.campaign.load import Campaign
from agent.campaign.media import LocalFiles, Stamp
from agent.clock import Clock
from agent.errors import FinishThemError
from agent.quality.page_files import files_named
from agent.units import format_bytes
from storage import disk
from storage.database import Database
from storage.queries.files import PIECE_BYTES, FileStore, Piece
from storage.tables import State
from storage.unit_of_work import UnitOfWork

_STEP_BYTES = 2 * PIECE_BYTES
_STEP_PIECES = 200
# SQLite keeps no queue. A waiting writer looks again every 0.1 s, so only a longer pause surely lets it in.
_WRITE_SECONDS, _PAUSE_SECONDS = 0.1, 0.11
_MAX_LOG_BYTES = 32_000_000
_SPARE_BYTES = 200_000_000
_OVERHEAD = 1.02


@dataclass(frozen=True)
class _Source:
    """A file to copy."""

    files: LocalFiles
    name: str
    size: int


def media_of(campaign: Campaign) -> list[dict[str, Stamp]]:
    """For each batch, the files that its pages name."""
    return [
        {name: batch.files.stamp(name) for name in files_named(campaign, batch)} for batch in campaign.batches
    ]


def total_bytes(campaign: Campaign, media: list[dict[str, Stamp]]) -> int:
    """The size of the media. A file that several batches name counts once."""
    sizes = {
        batch.files.found[name]: stamp.size
        for batch, stamps in zip(campaign.batches, media, strict=True)
        for name, stamp in stamps.items()
    }
    return sum(sizes.values())


def check_space(database: Database, campaign: Campaign) -> None:
    """Refuses a new campaign whose media would not fit. What an earlier try stored need not fit again."""
    needed = total_bytes(campaign, media_of(campaign))
    if not needed:
        return
    with database.repository() as repository:
        earlier = repository.named(campaign.settings.name)
    if earlier:
        with database.queries(earlier.id) as queries:
            if not queries.has_reached_marketplace():
                needed -= FileStore(queries.session, earlier.id).media_bytes()
    _require_space(database, campaign.settings.name, needed)


def _require_space(database: Database, name: str, size: int) -> None:
    # The spare room is for SQLite's log, and for the answers of campaigns that are running.
    needed = size * _OVERHEAD + min(size, _SPARE_BYTES)
    if size > 0 and (free := disk.free_bytes(database)) is not None and free < needed:
        raise FinishThemError(
            f"{name} has {format_bytes(size)} of files to store in {database.label}, which takes "
            f"{format_bytes(needed)} with room to work, and that disk has {format_bytes(free)} free. "
            f"Nothing was posted. Free {format_bytes(needed - free)} and run the campaign again, "
            "or use --db to name a database on another disk."
        )


class MediaStorer:
    """Stores the media of one campaign, which `create_campaign` has just stored under `key`."""

    def __init__(self, database: Database, campaign: Campaign, campaign_id: int, key: str) -> None:
        self._database, self._campaign, self._id, self._key = database, campaign, campaign_id, key
        self._name = campaign.settings.name
        self._seconds_written = 0.0

    def store(self, media: list[dict[str, Stamp]], *, copy: bool, clock: Clock | None) -> None:
        """Without `copy`, only addresses are stored. With a `clock`, the campaign starts when all are."""
        addresses, sources = self._read_addresses(media)
        self._copy(sources if copy else {})
        with self._step() as uow:
            for batch, named, stamps in zip(uow.batches, addresses, media, strict=True):
                batch.files, batch.file_stamps = named, stamps
            if clock:
                _start_now(uow, clock)
            uow.campaign.storing = None

    def _read_addresses(
        self, media: list[dict[str, Stamp]]
    ) -> tuple[list[dict[str, str]], dict[str, _Source]]:
        """Each batch's addresses by name, and one file for each address."""
        total = sum(stamp.size for stamps in media for stamp in stamps.values())
        progress = FileProgress("reading_files", self._name, total)
        addresses: list[dict[str, str]] = []
        sources: dict[str, _Source] = {}
        for batch, stamps in zip(self._campaign.batches, media, strict=True):
            named = {name: batch.files.address(name, progress) for name in stamps}
            sources |= {named[name]: _Source(batch.files, name, stamps[name].size) for name in stamps}
            addresses.append(named)
        return addresses, sources

    def _copy(self, sources: Mapping[str, _Source]) -> None:
        """Leaves the campaign with whole copies of these files, and of no others."""
        with self._database.queries(self._id) as queries:
            stored = FileStore(queries.session, self._id).media_sizes()
        missing = {address: each for address, each in sources.items() if stored.get(address) != each.size}
        total, left = (sum(each.size for each in files.values()) for files in (sources, missing))
        progress = FileProgress("storing_files", self._name, total, total - left)
        self._drop({address for address in stored if address in missing or address not in sources}, progress)
        _require_space(self._database, self._name, left)
        for pieces in _in_steps(_pieces_of(missing)):
            with self._step() as uow:
                FileStore(uow.session, self._id).add_pieces(pieces)
            size = sum(len(piece.data) for piece in pieces)
            left -= size
            progress.advance(size)
            self._make_way(progress)
            # Another program may be filling the disk, and a full disk would stop every campaign.
            if (free := disk.free_bytes(self._database)) is not None and free < _SPARE_BYTES / 4:
                _require_space(self._database, self._name, left)

    def _drop(self, addresses: set[str], progress: FileProgress) -> None:
        """Deletes what an earlier try left: part of a file, or a file that is no longer named."""
        with self._database.queries(self._id) as queries:
            places = FileStore(queries.session, self._id).places_of(addresses)
        a_step = _STEP_BYTES // PIECE_BYTES
        for first in range(0, len(places), a_step):
            with self._step() as uow:
                FileStore(uow.session, self._id).drop_pieces(places[first : first + a_step])
            progress.wait("files of an earlier try to be deleted")
            self._make_way(progress)

    @contextmanager
    def _step(self) -> Iterator[UnitOfWork]:
        began = monotonic()
        with self._database.transaction(self._id) as uow:
            # On Postgres, a process that was frozen can wake to find that its lock has passed to another.
            if uow.campaign.key != self._key:
                raise FinishThemError(f"Another process has taken over storing {self._name}.")
            if uow.campaign.ending == State.STOPPED:
                raise FinishThemError(f"{self._name} was stopped while its files were being stored.")
            yield uow
        self._seconds_written += monotonic() - began

    def _make_way(self, progress: FileProgress) -> None:
        """Lets other writers in, and keeps SQLite's log from growing into a second copy of the files."""
        if self._seconds_written >= _WRITE_SECONDS:
            self._seconds_written = 0.0
            sleep(_PAUSE_SECONDS)
        while disk.checkpoint(self._database) > _MAX_LOG_BYTES:
            progress.wait("another program to finish reading the database")
            sleep(_PAUSE_SECONDS)


def _pieces_of(sources: Mapping[str, _Source]) -> Iterator[Piece]:
    for address, source in sources.items():
        for position, data in enumerate(source.files.pieces(source.name, address, source.size, PIECE_BYTES)):
            yield Piece(address, position, data)


def _in_steps(pieces: Iterable[Piece]) -> Iterator[list[Piece]]:
    """Each step's pieces are read before its transaction begins, so a slow drive holds up nobody."""
    step, size = [], 0
    for piece in pieces:
        step.append(piece)
        size += len(piece.data)
        if size >= _STEP_BYTES or len(step) >= _STEP_PIECES:
            yield step
            step, size = [], 0
    if step:
        yield step


def _start_now(uow: UnitOfWork, clock: Clock) -> None:
    """Moves the campaign's times on, so that storing takes nothing from a deadline such as "24h"."""
    plan = uow.plan()
    delay = clock.now() - plan.starts_at
    uow.campaign.started_at = plan.starts_at = plan.starts_at + delay
    plan.pricing_ends_at = plan.pricing_ends_at and plan.pricing_ends_at + delay
    plan.deadline_at = plan.deadline_at and plan.deadline_at + delay
