"""The marketplace interface on Turkle.

A claimed task looks like an untouched one, so no task is ever reposted. The price is in its batch's name,
which is all that can be changed.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress

from agent.campaign.settings import Settings
from agent.marketplaces.interface import KnownHit, Listing, Order, PostedHit, Report
from agent.marketplaces.turkle.access import Access
from agent.marketplaces.turkle.api import Api, Missing
from agent.marketplaces.turkle.payroll import PaidByPayroll
from agent.marketplaces.turkle.polling import Watcher, by_batch
from agent.marketplaces.turkle.posting import Poster
from agent.marketplaces.turkle.project import Project
from agent.marketplaces.turkle.rules import config_of


class Turkle(PaidByPayroll):
    """Serves one campaign."""

    def __init__(self, api: Api, settings: Settings) -> None:
        self._api, self._settings, self._watcher = api, settings, Watcher(api)
        self._groups = config_of(settings).groups
        self._posters: dict[str, Poster] = {}

    def _project(self, campaign_key: str) -> Project:
        return Project(self._api, campaign_key, self._settings.name, self._groups)

    def _poster(self, key: str) -> Poster:
        campaign_key = key.rpartition("-")[0]
        if campaign_key not in self._posters:
            # Turkle has no place for a description, so it heads each page.
            about = {work.title or "": work.description or "" for work in self._settings.work}
            self._posters[campaign_key] = Poster(self._api, self._project(campaign_key), self._name, about)
        return self._posters[campaign_key]

    def _name(self, listing: Listing) -> str:
        """The title states any bonus. Turkle trims a name, and this must equal what it gives back."""
        return f"{self._settings.money(listing.reward_cents)} a task: {listing.title}".strip()

    def check_clock(self) -> None:
        self._api.call("GET", "")

    def observe(self, hits: Sequence[KnownHit], *, thorough: bool) -> Iterator[Report]:
        return self._watcher.observe(hits, thorough=thorough)

    def post(self, orders: Sequence[Order]) -> Iterator[PostedHit]:
        if orders:
            yield from self._poster(orders[0].key).post(orders, Access(self._api, self._groups))

    def find(self, keys: Sequence[str]) -> Iterator[PostedHit]:
        if keys:
            yield from self._poster(keys[0]).find(keys)

    def withdraw(self, hits: Sequence[KnownHit]) -> Iterator[str]:
        """Takes each one's whole batch off offer."""
        for batch, members in by_batch(hits).items():
            self._change(batch, active=False)
            yield from (hit.key for hit in members)

    def reprice(self, hits: Sequence[KnownHit], listing: Listing) -> None:
        for batch in by_batch(hits):
            self._change(batch, name=self._name(listing), active=True)

    def _change(self, batch: str, **fields: object) -> None:
        # A batch that was deleted is on offer to nobody, and the next look reports it.
        with suppress(Missing):
            self._api.call("PATCH", f"batches/{batch}/", None, **fields)

    def bar(self, campaign_key: str, workers: Sequence[str]) -> None:
        self._project(campaign_key).bar(workers)

    def wind_up(self, campaign_key: str) -> None:
        self._posters.pop(campaign_key, None)
        self._project(campaign_key).close()

    def archive(self, hits: Sequence[KnownHit]) -> None:
        """A poll costs the same however many of a batch's tasks are watched."""
