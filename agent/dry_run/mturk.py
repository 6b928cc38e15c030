"""The real MTurk adapter and real boto3, on the emulator with a simulated crowd."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

from botocore.handlers import disable_signing

from agent.campaign.settings import Settings
from agent.clock import ManualClock
from agent.dry_run.journal import Journal
from agent.marketplaces.connection import Connection
from agent.marketplaces.mturk.adapter import MTurk
from agent.marketplaces.mturk.api import Api, make_client
from agent.marketplaces.mturk.qualifications import requirements
from agent.quality.gold import known_answers
from agent.sandbox.crowd.forecast import habits_of
from agent.sandbox.mturk.crowd import Crowd
from agent.sandbox.mturk.emulator import READS, Emulator, Refusal
from agent.sandbox.mturk.in_process import attach
from agent.state.snapshot import CampaignSnapshot
from agent.task_pages.bundle import join
from agent.task_pages.survey import CODE_FIELD
from storage.database import Database

_NOWHERE = "http://127.0.0.1:9"
_BOTTOMLESS_CENTS = 10**12


def connect(database: Database, campaign_id: int, speed: float = math.inf) -> Connection:
    """The emulator is rebuilt from the calls that it was sent. Its time stands still between runs."""
    with database.queries(campaign_id) as queries:
        # An edit to the forecast must not change the crowd that has already been met.
        snapshot, campaign = CampaignSnapshot.read(queries, revision=1), queries.campaign
        settings, clock = snapshot.settings, ManualClock(campaign.started_at, speed)
        emulator = Emulator(clock, balance_cents=_BOTTOMLESS_CENTS, fees=settings.marketplace.fees != "none")
        known = known_answers(queries, snapshot)
        for n, batch in enumerate(snapshot.batches):
            market, habits = batch.market, habits_of(settings, batch.work)
            if batch.work.is_survey:
                market, habits = replace(market, items_per_visit=1), replace(habits, workers=None)
                page = join(batch.template.parts, batch.template.values([batch.work.url or ""]))
                known = {page: (CODE_FIELD, settings.completion_code)}
            Crowd(
                emulator,
                market,
                seed=campaign.seed + n,
                habits=habits,
                titled=batch.work.title,
                known=known,
            )
        for call in queries.sandbox_calls():
            clock.head_for(call.at)
            with suppress(Refusal):
                emulator.call(call.operation, call.parameters)
        clock.head_for(campaign.as_of)
    return Connection(_adapter(_Journalled(emulator, Journal(database, campaign_id)), settings), clock)


def _adapter(emulator: Any, settings: Settings) -> MTurk:
    client = make_client(_NOWHERE)
    attach(client, emulator)
    # The emulator reads no signature, and making one is a good part of each call.
    client.meta.events.register("choose-signer.mturk", disable_signing)
    # The requester's own qualification types do not exist here.
    standard = settings.qualifications.model_copy(update={"custom": ()})
    return MTurk(Api(client, emulator.clock), requirements(standard, live=False), bars=settings.bars_workers)


class _Journalled:
    def __init__(self, emulator: Emulator, journal: Journal) -> None:
        self.clock = emulator.clock
        self._emulator, self._journal = emulator, journal

    def call(self, operation: str, params: dict[str, Any]) -> dict[str, Any]:
        if operation not in READS:
            self._journal.record(self.clock.now(), operation, params)
        return self._emulator.call(operation, params)
