"""What is known of the pages that participants have open, so that most of their requests need no look-up."""

import time
from dataclasses import dataclass, field

# After so long the database is asked again, so a page that was closed elsewhere stops getting its files.
_GOOD_FOR_SECONDS = 60.0
_SWEEP_AT = 2000


@dataclass
class OpenPage:
    campaign_id: int
    files: frozenset[str]
    """The addresses of the files that the page names."""
    answered: int
    """How many items its last draft had answered."""
    checked_at: float = field(default_factory=time.monotonic)

    @property
    def is_fresh(self) -> bool:
        return time.monotonic() - self.checked_at < _GOOD_FOR_SECONDS


class OpenPages:
    """By ticket. Each step is one operation on a dict, so threads need no lock."""

    def __init__(self) -> None:
        self._pages: dict[str, OpenPage] = {}

    def get(self, ticket: str) -> OpenPage | None:
        page = self._pages.get(ticket)
        return page if page and page.is_fresh else None

    def keep(self, ticket: str, page: OpenPage) -> OpenPage:
        if len(self._pages) >= _SWEEP_AT:
            self._pages = {each: kept for each, kept in self._pages.copy().items() if kept.is_fresh}
        self._pages[ticket] = page
        return page

    def drop(self, ticket: str) -> None:
        self._pages.pop(ticket, None)
