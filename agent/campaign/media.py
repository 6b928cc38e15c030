"""The files beside a campaign that its pages name."""

import hashlib
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from agent.errors import BadInput
from agent.task_pages.media import address_of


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

    def address(self, name: str) -> str:
        """It follows from the content, so it shows a change and says nothing of the name."""
        digest = hashlib.sha256()
        for piece in self._read(name, 1 << 20):
            digest.update(piece)
        return address_of(digest.hexdigest(), name)

    def pieces(self, name: str, address: str, size: int) -> Iterator[bytes]:
        digest = hashlib.sha256()
        for piece in self._read(name, size):
            digest.update(piece)
            yield piece
        if address_of(digest.hexdigest(), name) != address:
            raise BadInput(f"{self.found[name]} changed while it was being read. Run the campaign again.")

    def _read(self, name: str, size: int) -> Iterator[bytes]:
        try:
            with self.found[name].open("rb") as file:
                while piece := file.read(size):
                    yield piece
        except OSError as error:
            raise BadInput(f"{self.found[name]} cannot be read: {error.strerror}. Put it right.") from None
