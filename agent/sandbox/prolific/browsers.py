"""How a simulated participant reaches the task server: in this process, or over HTTP on loopback."""

import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Protocol
from urllib.parse import parse_qsl, urlencode, urlsplit

import httpx

from agent.marketplaces.interface import MarketplaceError
from agent.marketplaces.prolific.task_server.interface import Finished, ParticipantGateway, TurnedAway
from agent.net.addresses import is_loopback
from storage.errors import StorageError

_SUBMIT = "/mturk/externalSubmit"


class Down(Exception):
    """The task server may answer later."""


@dataclass(frozen=True)
class Form:
    page: str
    action: str


class Browser(Protocol):
    """Any call may raise `Down` or `TurnedAway`."""

    def open(self, url: str) -> Form: ...

    def send(self, form: Form, fields: Sequence[tuple[str, str]]) -> str:
        """Returns the completion URL."""

    def save(self, form: Form, fields: Sequence[tuple[str, str]]) -> None:
        """Saves a draft."""


def query_of(url: str) -> dict[str, str]:
    return dict(parse_qsl(urlsplit(url).query))


class DirectBrowser:
    """Calls the task server's logic, and leaves out only HTTP."""

    def __init__(self, gateway: Callable[[], ParticipantGateway]) -> None:
        self._gateway = gateway

    @contextmanager
    def _server(self) -> Iterator[ParticipantGateway]:
        try:
            yield self._gateway()
        except (MarketplaceError, StorageError):
            raise Down from None

    def open(self, url: str) -> Form:
        with self._server() as gateway:
            admitted = gateway.arrive(query_of(url))
            if isinstance(admitted, Finished) or isinstance(page := gateway.page(admitted.ticket), Finished):
                raise TurnedAway("The work is done already.")
            return Form(page, admitted.ticket)

    def send(self, form: Form, fields: Sequence[tuple[str, str]]) -> str:
        with self._server() as gateway:
            return gateway.hand_in(form.action, fields).url

    def save(self, form: Form, fields: Sequence[tuple[str, str]]) -> None:
        with self._server() as gateway:
            gateway.save_draft(form.action, None, fields)


class HttpBrowser:
    """A study can name any address, and this goes only to loopback."""

    def __init__(self, client: httpx.Client) -> None:
        self._client = client

    def _fetch(self, url: str, expected: int, body: str | None = None) -> httpx.Response:
        if not is_loopback(url):
            raise TurnedAway("The simulated crowd stays on this machine.")
        try:
            if body is None:
                response = self._client.get(url)
            else:
                kind = {"content-type": "application/x-www-form-urlencoded"}
                response = self._client.post(url, content=body, headers=kind)
        except (httpx.HTTPError, httpx.InvalidURL):
            raise Down from None
        if response.status_code == 429 or response.is_server_error:
            raise Down
        if response.status_code != expected:
            raise TurnedAway(response.text)
        return response

    def open(self, url: str) -> Form:
        page = self._fetch(url, 303).headers.get("location", "")
        return Form(self._fetch(page, 200).text, f"{query_of(page).get('turkSubmitTo')}{_SUBMIT}")

    def send(self, form: Form, fields: Sequence[tuple[str, str]]) -> str:
        return str(self._fetch(form.action, 303, urlencode(fields)).headers.get("location", ""))

    def save(self, form: Form, fields: Sequence[tuple[str, str]]) -> None:
        url = f"{form.action.removesuffix(_SUBMIT)}/draft"
        self._fetch(url, 204, json.dumps({"draft": None, "fields": fields}))
