"""What the task server needs of a campaign, and the addresses and names that it gives out."""

import hashlib
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol


class TurnedAway(Exception):
    """The message is for the participant."""


class Stranger(TurnedAway):
    """The address names nobody's work."""


@dataclass(frozen=True)
class Admitted:
    ticket: str
    """A secret that opens this participant's page, and no other."""
    submission_id: str
    worker: str
    study_id: str


@dataclass(frozen=True)
class Finished:
    url: str
    """Where the marketplace takes note of it. Only someone whose answers are stored is shown this."""


@dataclass(frozen=True)
class File:
    size: int
    read: Callable[[int, int], Iterator[bytes]]
    """Gives the bytes from a start up to an end."""
    is_in_memory: bool = False

    @classmethod
    def of(cls, data: bytes) -> "File":
        return cls(len(data), lambda start, end: iter([data[start:end]]), is_in_memory=True)


class ParticipantGateway(Protocol):
    """Every call is safe to repeat. Any may raise `TurnedAway`, `MarketplaceError` or `StorageError`."""

    def visitor(self, query: Mapping[str, str]) -> str:
        """Who an arrival claims to be, for the limit on their rate."""

    def arrive(self, query: Mapping[str, str], *, trusted: bool = True) -> Admitted | Finished:
        """An arrival that is not `trusted` is looked for in a list that many share, to save calls."""

    def page(self, ticket: str) -> str | Finished: ...

    def standing(self, ticket: str, *, sending: bool = False) -> Finished | None:
        """None if the work is still open. To someone `sending` answers, so is a draft that was handed in."""

    def is_known_to_be_open(self, ticket: str) -> bool:
        """Whether `standing` lately found the work open. This never waits."""

    def file(self, ticket: str, address: str) -> File:
        """A file that this participant's page names."""

    def consent(self, ticket: str, version: str) -> str:
        """Records it, and returns when it was first given."""

    def save_draft(self, ticket: str, draft: object, fields: Sequence[tuple[str, str]]) -> Finished | None:
        """`draft` is the page's own record, and `fields` what it would send now. Says if the work is over."""

    def upload(self, ticket: str, name: str, data: bytes) -> str:
        """Keeps the file, and returns the name by which answers refer to it."""

    def hand_in(self, ticket: str, fields: Sequence[tuple[str, str]]) -> Finished:
        """Returns once the answers are on disk. The first that the participant sends stand."""


def entrance(public_url: str, campaign_key: str) -> str:
    return f"{public_url}/start/{campaign_key}"


def upload_name(sender: str, name: str, data: bytes) -> str:
    """Safe on any system. Only a plain suffix is kept of the name that it came with."""
    suffix = re.search(r"\.[a-z0-9]{1,8}\Z", name.lower())
    digest = hashlib.sha256(sender.encode())
    digest.update(data)
    return f"upload-{digest.hexdigest()[:24]}{suffix[0] if suffix else ''}"
