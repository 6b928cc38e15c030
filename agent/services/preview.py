"""A campaign's first page, for its requester: as a file, or from the real task server with nothing stored."""

import secrets
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime

from fastapi import FastAPI

from agent.campaign.load import Campaign
from agent.marketplaces.prolific.address import SiteProbe
from agent.marketplaces.prolific.rules import config_of
from agent.marketplaces.prolific.task_server.app import Hosted, make_app
from agent.marketplaces.prolific.task_server.hosting import hosting, listening
from agent.marketplaces.prolific.task_server.interface import (
    Admitted,
    File,
    Finished,
    Stranger,
    entrance,
    upload_name,
)
from agent.marketplaces.prolific.task_server.rate_limits import MAX_UPLOAD_BYTES
from agent.task_pages.bundle import Fields, split_answers
from agent.task_pages.page import render_page, with_saved
from agent.task_pages.template import Template
from policies.offers import Offer

_KEY = "preview"


def page_file(campaign: Campaign, offer: Offer) -> str:
    """It reads its media from where they are on this machine."""
    batch = campaign.batches[0]
    assert batch.template

    def on_disk(name: str) -> str | None:
        return batch.files(name) and batch.files.found[name].resolve().as_uri()

    return _page(
        campaign, offer, Template(batch.template.source, batch.template.columns, batch.work.columns, on_disk)
    )


def _page(campaign: Campaign, offer: Offer, template: Template) -> str:
    batch, settings = campaign.batches[0], campaign.settings
    assert batch.table
    return render_page(
        template,
        batch.table.rows[: offer.bundle],
        offer,
        currency=settings.marketplace.currency,
        setting=settings.setting_of(batch.work, batch.guide),
    )


def preview_app(
    campaign: Campaign, offer: Offer, url: str, on_answers: Callable[[list[Fields]], None]
) -> tuple[FastAPI, str]:
    """The app to serve at `url`, and the address to open."""
    app = make_app({_KEY: Hosted(_Rehearsal(campaign, offer, f"{url}/done", on_answers), url)})
    return app, entrance(url, _KEY)


@contextmanager
def public_preview(
    campaign: Campaign, offer: Offer, on_answers: Callable[[list[Fields]], None]
) -> Iterator[str]:
    """Serves the first task at the campaign's public address, and gives a secret link to it."""
    config, key = config_of(campaign.settings), f"try-{secrets.token_hex(12)}"
    with listening(config.listen) as site:
        url = SiteProbe(site).url(config)
        with hosting(config.listen, key, Hosted(_Rehearsal(campaign, offer, f"{url}/done", on_answers), url)):
            yield entrance(url, key)


class _Rehearsal:
    """Each arrival is a new participant. The browser keeps the draft."""

    def __init__(
        self, campaign: Campaign, offer: Offer, done: str, on_answers: Callable[[list[Fields]], None]
    ) -> None:
        batch = campaign.batches[0]
        assert batch.template
        self._page, self._items = _page(campaign, offer, batch.template), min(offer.bundle, batch.count)
        self._paths = {batch.files(name): path for name, path in batch.files.found.items()}
        self._done, self._on_answers = Finished(done), on_answers
        self._finished: set[str] = set()
        self._consents: dict[str, dict[str, str]] = {}

    def visitor(self, query: Mapping[str, str]) -> str:
        return ""

    def arrive(self, query: Mapping[str, str], *, trusted: bool = True) -> Admitted:
        ticket = secrets.token_hex(12)
        return Admitted(ticket, ticket, worker=ticket, study_id=_KEY)

    def page(self, ticket: str) -> str | Finished:
        saved = {"consents": self._consents.get(ticket, {}), "maxUpload": MAX_UPLOAD_BYTES}
        return self.standing(ticket) or with_saved(self._page, saved)

    def standing(self, ticket: str, *, sending: bool = False) -> Finished | None:
        return self._done if ticket in self._finished else None

    def is_known_to_be_open(self, ticket: str) -> bool:
        return False

    def file(self, ticket: str, address: str) -> File:
        if (path := self._paths.get(address)) is None or not path.is_file():
            raise Stranger("This work has no such file.")

        def read(start: int, end: int) -> Iterator[bytes]:
            with path.open("rb") as file:
                file.seek(start)
                while piece := file.read(min(1 << 20, end - file.tell())):
                    yield piece

        return File(path.stat().st_size, read)

    def consent(self, ticket: str, version: str) -> str:
        now = datetime.now(UTC).isoformat(timespec="seconds")
        return self._consents.setdefault(ticket, {}).setdefault(version, now)

    def save_draft(self, ticket: str, draft: object, fields: Sequence[tuple[str, str]]) -> None:
        pass

    def upload(self, ticket: str, name: str, data: bytes) -> str:
        return upload_name(ticket, name, data)

    def hand_in(self, ticket: str, fields: Sequence[tuple[str, str]]) -> Finished:
        self._finished.add(ticket)
        self._on_answers(split_answers({name: [value] for name, value in fields}, self._items))
        return self._done
