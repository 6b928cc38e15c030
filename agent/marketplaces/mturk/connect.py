"""Connects a campaign to MTurk, or to anything that speaks its protocol."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache
from urllib.parse import urlsplit

from agent.campaign.marketplaces.mturk import MTurkSettings
from agent.campaign.settings import Settings
from agent.clock import CorrectedClock, FastClock, SystemClock
from agent.errors import FinishThemError
from agent.marketplaces.connection import Connection, Finding
from agent.marketplaces.interface import Listing
from agent.marketplaces.mturk.adapter import MTurk
from agent.marketplaces.mturk.api import Api, make_client
from agent.marketplaces.mturk.notifications import Inbox
from agent.marketplaces.mturk.qualifications import requirements
from agent.marketplaces.rate_limit import shared_limiter
from agent.net.addresses import is_loopback
from storage.database import Database

# MTurk publishes no limit. A throttled call is tried again, so this need only be polite.
_CALLS_PER_SECOND = 10.0
_CONCURRENCY = 4


def connect(settings: Settings, database: Database) -> Connection:
    return _connect(settings)


def check(settings: Settings, items: int = 0, listings: Sequence[Listing] = ()) -> Iterator[Finding]:
    try:
        cents = _connect(settings).marketplace.balance_cents()
    except FinishThemError as error:
        yield Finding("Account", False, str(error))
        return
    yield Finding("Account", True, f"{settings.marketplace.url} takes the credentials")
    short = f", less than max_spend of {settings.money(settings.cap_cents)}" * (cents < settings.cap_cents)
    yield Finding("Balance", cents > 0, f"{settings.money(cents)}{short}")


def _connect(settings: Settings) -> Connection:
    """Checks that the marketplace answers. A sandbox that runs in fast time shares its clock."""
    assert isinstance(settings.marketplace, MTurkSettings)
    url = settings.marketplace.url
    rate = settings.marketplace.calls_per_second or (None if is_loopback(url) else _CALLS_PER_SECOND)
    limiter = shared_limiter(url, rate) if rate else None
    # Overlapping hides the network's delay, of which loopback has none.
    api = Api(
        _client(url),
        CorrectedClock(SystemClock()),
        limiter,
        concurrency=1 if is_loopback(url) else _CONCURRENCY,
    )
    if is_loopback(url):
        headers = api.call("get_account_balance")["ResponseMetadata"]["HTTPHeaders"]
        with suppress(KeyError, ValueError):
            api.clock = FastClock.from_header(headers[FastClock.HEADER])
    queue = settings.marketplace.notifications
    wanted = requirements(settings.qualifications, live=settings.marketplace.spends_real_money)
    marketplace = MTurk(api, wanted, _inbox(queue) if queue else None, bars=settings.bars_workers)
    marketplace.balance_cents()
    return Connection(marketplace, api.clock)


# A client is safe to share between threads, and takes megabytes.
_client = cache(make_client)


@cache
def _inbox(queue_url: str) -> Inbox:
    parts = urlsplit(queue_url)
    region = re.search(r"sqs\.([a-z0-9-]+)\.amazonaws", parts.netloc)
    return Inbox(
        make_client(f"{parts.scheme}://{parts.netloc}", "sqs", region[1] if region else "us-east-1"),
        queue_url,
    )
