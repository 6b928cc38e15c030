"""A Turkle in memory, with a simulated team."""

from agent.clock import ManualClock
from agent.dry_run.journal import Journal
from agent.marketplaces.connection import Connection
from agent.quality.gold import known_answers
from agent.sandbox.turkle.emulator import TurkleEmulator
from agent.state.snapshot import CampaignSnapshot
from storage.database import Database


def connect(database: Database, campaign_id: int, speed: float) -> Connection:
    with database.queries(campaign_id) as queries:
        # An edit to the forecast must not change the team that has already been met.
        snapshot, campaign = CampaignSnapshot.read(queries, revision=1), queries.campaign
        clock = ManualClock(campaign.started_at, speed)
        turkle = TurkleEmulator(snapshot, clock, campaign.seed, known_answers(queries, snapshot))
        for call in queries.sandbox_calls():
            clock.head_for(call.at)
            turkle.step(call.operation, call.parameters)
        clock.head_for(campaign.as_of)
    turkle.on_step = Journal(database, campaign_id).record
    return Connection(turkle, clock, has_funds=False)
