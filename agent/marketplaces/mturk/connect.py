"""Connects a campaign to MTurk, to anything that speaks its protocol, or to the built-in sandbox."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from typing import Any
from urllib.parse import urlsplit

from agent.campaign.marketplaces.mturk import MTurkSettings
from agent.campaign.settings import Settings
from agent.clock import CorrectedClock, FastClock, ManualClock, SystemClock
from agent.errors import FinishThemError
from agent.marketplaces.connection import Connection, Finding
from agent.marketplaces.mturk.adapter import MTurk
from agent.marketplaces.mturk.api import Api, make_client
from agent.marketplaces.mturk.notifications import Inbox
from agent.marketplaces.mturk.qualifications import requirements
from agent.marketplaces.rate_limit import shared_limiter
from agent.net.addresses import is_loopback
from agent.quality.gold import known_answers
from agent.sandbox.mturk.crowd import Crowd, Habits
from agent.sandbox.mturk.emulator import READS, Emulator, Refusal
from agent.sandbox.mturk.in_process import attach
from agent.state.snapshot import CampaignSnapshot
from storage.database import Database

_NOWHERE = "http://127.0.0.1:9"
# MTurk publishes no limit. A throttled call is tried again, so this need only be polite.
_CALLS_PER_SECOND = 10.0
_CONCURRENCY = 4
_BOTTOMLESS_CENTS = 10**12


def connect(settings: Settings, database: Database) -> Connection:
    return _connect(settings)


def check(settings: Settings) -> Iterator[Finding]:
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


def emulated(emulator: Any, settings: Settings) -> MTurk:
    """The real adapter and real boto3, answered in this process."""
    client = make_client(_NOWHERE)
    attach(client, emulator)
    # The requester's own qualification types do not exist here.
    standard = settings.qualifications.model_copy(update={"custom": ()})
    return MTurk(Api(client, emulator.clock), requirements(standard, live=False), bars=settings.bars_workers)


def built_in(database: Database, campaign_id: int, speed: float = math.inf) -> Connection:
    """The built-in sandbox, with a crowd that behaves as the campaign forecasts.

    It lives in this process, so it is rebuilt from the calls that it was sent. Its time stands still
    while nothing is running it.
    """
    with database.queries(campaign_id) as queries:
        # An edit to the forecast must not change the crowd that has already been met.
        snapshot, campaign = CampaignSnapshot.read(queries, revision=1), queries.campaign
        settings, clock = snapshot.settings, ManualClock(campaign.started_at, speed)
        emulator = Emulator(clock, balance_cents=_BOTTOMLESS_CENTS, fees=settings.marketplace.fees != "none")
        for n, batch in enumerate(snapshot.batches):
            market = settings.market_of(batch.work)
            habits = Habits(
                seconds_per_item=batch.work.seconds_per_item,
                return_rate=market.return_rate,
                abandon_rate=market.abandon_rate,
                workers=max(500, 4 * batch.work.answers_per_item),
            )
            Crowd(
                emulator,
                batch.market,
                seed=campaign.seed + n,
                habits=habits,
                titled=batch.work.title,
                known=known_answers(queries, snapshot),
            )
        for call in queries.sandbox_calls():
            clock.head_for(call.at)
            with suppress(Refusal):
                emulator.call(call.operation, call.parameters)
        clock.head_for(campaign.as_of)
    return Connection(emulated(_Journal(emulator, database, campaign_id), settings), clock)


class _Journal:
    def __init__(self, emulator: Emulator, database: Database, campaign_id: int) -> None:
        self.clock = emulator.clock
        self._emulator = emulator
        self._calls = database.sandbox_journal(campaign_id)
        self._id = campaign_id

    def call(self, operation: str, params: dict[str, Any]) -> dict[str, Any]:
        if operation not in READS:
            self._calls.append(
                {
                    "campaign_id": self._id,
                    "at": self.clock.now(),
                    "operation": operation,
                    "parameters": params,
                }
            )
        return self._emulator.call(operation, params)
