"""Watches the task server's public address, and records when participants could not reach it.

While the address is dead, no study recruits. When it changes, the studies that name the old one are retired.
"""

from collections.abc import Callable
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Protocol

import structlog

from agent.campaign.marketplaces.prolific import ProlificSettings
from agent.errors import FinishThemError
from agent.marketplaces.interface import MarketplaceError
from agent.marketplaces.prolific.account import Account
from agent.marketplaces.prolific.task_server.hosting import Site
from storage.prolific.queries import ProlificStore
from storage.prolific.tables import Address
from storage.tables import State

log = structlog.get_logger()

# A page retries by itself, so a shorter break than this costs nobody their work.
_HARMLESS = timedelta(minutes=1)


class Probe(Protocol):
    def url(self, config: ProlificSettings) -> str:
        """The public address. Raises `FinishThemError` if none leads to the task server."""

    def interruptions(self) -> int:
        """How often the task server has stood still, or failed a participant."""


class SiteProbe:
    """`on_url` is told each address that has answered."""

    def __init__(self, site: Site, on_url: Callable[[str], None] = lambda url: None) -> None:
        self._site, self._on_url = site, on_url

    def url(self, config: ProlificSettings) -> str:
        if config.tunnel:
            url = self._site.tunnel(config.public_url, confirmed=config.check_address)
        else:
            url = config.task_url
            if config.check_address:
                self._site.confirm(url)
        self._on_url(url)
        return url

    def interruptions(self) -> int:
        return self._site.interruptions()


class AddressWatch:
    def __init__(self, account: Account, probe: Probe) -> None:
        self._account, self._probe = account, probe
        self._recorded: int | None = None
        """The interruptions up to the last look. None in a new process, whose server was down till now."""

    def look(self) -> bool:
        """Returns whether participants could reach the task server all the time since the last look."""
        account, url, problem = self._account, None, None
        # A look that fails half-way may be a database that is away, which participants would meet too.
        recorded, self._recorded = self._recorded, None
        with account.store(writing=False) as store:
            config = ProlificSettings.model_validate(store.marketplace_keys())
        try:
            url = self._probe.url(config)
        except FinishThemError as error:
            problem = str(error)
        interruptions = self._probe.interruptions()
        with suppress(MarketplaceError):
            account.api.check_time()
        with account.store() as store:
            now = account.now()
            address = store.address() or store.add(_first_address(store, now))
            was_away = (
                interruptions != recorded and now - address.answered_at > account.settings.poll + _HARMLESS
            )
            reachable = bool(url) and not (was_away or address.is_dead or url != address.url)
            if url:
                _note_answer(store, address, url, now, after_outage=was_away or address.is_dead)
            address.is_dead = url is None
            is_ending = store.campaign.state == State.SETTLING
            account.alert(store, "address", _advice(problem, config) if problem and not is_ending else None)
        self._recorded = interruptions
        return reachable


def _first_address(store: ProlificStore, now: datetime) -> Address:
    """Any studies that a campaign has from before addresses were recorded name the one that it began with."""
    url = ProlificSettings.model_validate(store.marketplace_keys(at_first=True)).task_url
    return Address(url=url, answered_at=now, is_dead=False, outages=[])


def _note_answer(
    store: ProlificStore, address: Address, url: str, now: datetime, *, after_outage: bool
) -> None:
    name = store.campaign.name
    if after_outage:
        address.outages = [*address.outages, [address.answered_at.timestamp(), now.timestamp()]]
        log.warning("reachable_again", campaign=name, since=address.answered_at.isoformat(timespec="seconds"))
    if url != address.url:
        for study in store.studies():
            study.retired = study.moved = True
        log.info("public_address", campaign=name, url=url)
    address.url, address.answered_at = url, now


def _advice(problem: str, config: ProlificSettings) -> str:
    fix = "Check the network and ngrok's dashboard."
    if not config.tunnel:
        fix = (
            "Check the network and the tunnel or proxy. If the address has changed, put the new one in "
            "marketplace.public_url and apply the file. If it works for others but not from this machine, "
            "add check_address = false there."
        )
    return f"{problem} Recruiting is paused, and resumes by itself once the address answers. {fix}"
