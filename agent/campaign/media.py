"""The files beside a campaign that its pages name."""

import hashlib
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from agent.campaign.file_progress import FileProgress
from agent.errors import BadInput
from agent.task_pages.media import address_of

_READ_BYTES = 1 << 20


class Stamp(NamedTuple):
    """What shows, without reading a file, that the file has not changed."""

    size: int
    modified_ns: int


class LocalFiles:
    """Notes each file that a template asks for and that is there. Nothing is read until it must be."""

    def __init__(self, folders: Sequence[Path]) -> None:
        self._folders = folders
        self.found: dict[str, Path] = {}

    def __call__(self, name: str) -> str | None:
        """An address as long as the real one, for checks and previews."""
        if name not in self.found:
            there = (folder / name for folder in self._folders)
            if not (
                path := next((each for each in there if os.path.isfile(each) and each.stat().st_size), None)
            ):
                return None
            self.found[name] = path
        return address_of(hashlib.sha256(name.encode()).hexdigest(), name)

    def stamp(self, name: str) -> Stamp:
        with self._reading(name) as path:
            details = path.stat()
        return Stamp(details.st_size, details.st_mtime_ns)

    def address(self, name: str, progress: FileProgress | None = None) -> str:
        """A file's address follows from its content, so it shows a change and says nothing of the name."""
        digest = hashlib.sha256()
        for piece in self._read(name, _READ_BYTES):
            digest.update(piece)
            if progress:
                progress.advance(len(piece))
        return address_of(digest.hexdigest(), name)

    def pieces(self, name: str, address: str, size: int, piece_bytes: int) -> Iterator[bytes]:
        """A file's content. Fewer than `size` bytes are given unless the content still has this address.

        So a stored copy of the full size is known to be right, whenever the copying was cut short.
        """
        digest, read, last = hashlib.sha256(), 0, b""
        for piece in self._read(name, piece_bytes):
            digest.update(piece)
            read += len(piece)
            if read < size:
                yield piece
            else:
                last = piece
        if read != size or address_of(digest.hexdigest(), name) != address:
            raise BadInput(f"{self.found[name]} changed while it was being read. Run the campaign again.")
        yield last

    def altered(
        self, campaign_name: str, addresses: Mapping[str, str], stamps: Mapping[str, Sequence[int]]
    ) -> Iterator[str]:
        """The names of the files that differ from their stored copies. Only those with a new stamp are read.

        A file that is gone does no harm, since the database has its copy.
        """
        present = {name: self.stamp(name) for name in addresses if self(name)}
        touched = [name for name, stamp in present.items() if stamp != tuple(stamps.get(name, ()))]
        progress = FileProgress("checking_files", campaign_name, sum(present[name].size for name in touched))
        for name in touched:
            if self.address(name, progress) != addresses[name]:
                yield name

    def _read(self, name: str, size: int) -> Iterator[bytes]:
        with self._reading(name) as path, path.open("rb") as file:
            while piece := file.read(size):
                yield piece

    @contextmanager
    def _reading(self, name: str) -> Iterator[Path]:
        try:
            yield self.found[name]
        except OSError as error:
            raise BadInput(
                f"{self.found[name]} cannot be read: {error.strerror}. "
                "Put that right, and run the campaign again."
            ) from None
