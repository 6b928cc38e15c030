"""Connects a campaign to a Turkle server."""

import os
import re
from collections.abc import Iterator, Sequence

from agent.campaign.settings import Settings
from agent.clock import SystemClock
from agent.errors import BadInput, FinishThemError
from agent.marketplaces.connection import Connection, Finding
from agent.marketplaces.interface import Busy, Listing, Refused
from agent.marketplaces.rate_limit import shared_limiter
from agent.marketplaces.turkle.access import Access
from agent.marketplaces.turkle.adapter import Turkle
from agent.marketplaces.turkle.api import TOKEN_FIX, Api
from agent.marketplaces.turkle.clock import ServerClock
from agent.marketplaces.turkle.rules import config_of
from agent.net.addresses import is_loopback
from agent.units import pluralise
from storage.database import Database

# Turkle is often a small server that workers are using too.
_CALLS_PER_SECOND = 10.0


def connect(settings: Settings, database: Database) -> Connection:
    api = _reach(settings)
    try:
        Access(api, config_of(settings).groups).group_ids()
    except Busy:
        raise
    except Refused as error:
        raise BadInput(f"{settings.name}: {error}") from None
    return Connection(Turkle(api, settings), api.clock, has_funds=False)


def check(settings: Settings, items: int = 0, listings: Sequence[Listing] = ()) -> Iterator[Finding]:
    try:
        api = _reach(settings)
        exposed = api.url.startswith("http:") and not is_loopback(api.url)
        warning = ", which crosses the network unencrypted. Use https if you can" if exposed else ""
        yield Finding("Account", True, f"{api.url} takes the token{warning}")
        yield _accents(api)
        yield _workers(api, settings)
    except FinishThemError as error:
        yield Finding("Account", False, str(error))
        return
    seconds = round(api.clock.ahead_by.total_seconds())
    gap = f"{pluralise(abs(seconds), 'second')} {'ahead of' if seconds > 0 else 'behind'}"
    yield Finding("Clock", True, f"{gap if seconds else 'the same as'} this machine's; Turkle's is followed")


def _reach(settings: Settings) -> Api:
    config, token = config_of(settings), os.environ.get("TURKLE_TOKEN", "").strip()
    if not re.fullmatch(r"[!-~]+", token):
        raise BadInput(f"TURKLE_TOKEN {'is not a token' if token else 'is not set'}. {TOKEN_FIX}")
    rate = config.calls_per_second or (None if is_loopback(config.url) else _CALLS_PER_SECOND)
    api = Api(
        config.url, token, ServerClock(SystemClock()), shared_limiter(config.url, rate) if rate else None
    )
    if "batches" not in api.call("GET", ""):
        raise api.silent("it lists no batches")
    return api


def _accents(api: Api) -> Finding:
    """Judged from the headers, since trying it would leave a project that the API cannot delete."""
    headers = api.reply("GET", "users/").headers
    if headers.get("content-encoding") == "gzip":
        return Finding("Accents", True, "replies are compressed; that must be Django's doing, not a proxy's")
    if headers.get("server", "").startswith("WSGIServer"):
        return Finding("Accents", True, "Django's own server sends results whole")
    fix = "Put django.middleware.gzip.GZipMiddleware first in Turkle's MIDDLEWARE."
    return Finding("Accents", False, f"This server may cut results short when they hold accents. {fix}")


def _workers(api: Api, settings: Settings) -> Finding:
    try:
        there = len(Access(api, config_of(settings).groups).workers())
    except Refused as error:
        return Finding("Workers", False, str(error))
    needed = max(work.answers_per_item for work in settings.work)
    short = f", and each item needs {needed}. Add users, or ask for fewer answers" * (there < needed)
    return Finding("Workers", not short, f"{pluralise(there, 'user')} may take the work{short}")
