"""What the task server needs of a campaign, and the addresses that it gives out."""

from collections.abc import Mapping, Sequence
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


@dataclass(frozen=True)
class Finished:
    url: str
    """Where the marketplace takes note of it. Only someone whose answers are stored is shown this."""


class ParticipantGateway(Protocol):
    """Every call is safe to repeat. Any may raise `TurnedAway`, `MarketplaceError` or `StorageError`."""

    def visitor(self, query: Mapping[str, str]) -> str:
        """Who an arrival claims to be, for the limit on their rate."""

    def arrive(self, query: Mapping[str, str]) -> Admitted | Finished: ...

    def page(self, ticket: str) -> str | Finished: ...

    def hand_in(self, ticket: str, fields: Sequence[tuple[str, str]]) -> Finished:
        """Returns once the answers are on disk. The first that are sent stand."""


def entrance(public_url: str, campaign_key: str) -> str:
    return f"{public_url}/start/{campaign_key}"
