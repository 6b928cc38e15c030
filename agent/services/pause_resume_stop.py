"""Pause, resume and stop. Each stores the state that was asked for, and the loop carries it out."""

from agent.campaign.settings import Settings
from agent.errors import BadInput
from agent.state import lifecycle
from agent.state.lifecycle import Event
from storage.database import Database
from storage.queries import manual_review as review_queries
from storage.queries.campaign import CampaignQueries
from storage.tables import ACTIVE, State

_EVENTS = {"pause": Event.PAUSE, "resume": Event.RESUME, "stop": Event.STOP}


def request_state(database: Database, campaign_id: int, command: str) -> Settings:
    with database.transaction(campaign_id) as uow:
        campaign = uow.campaign
        if not lifecycle.apply(campaign, _EVENTS[command]) and command != "stop":
            raise BadInput(f"{campaign.name} is {campaign.state}, so there is nothing to {command}.")
        if command == "resume":
            uow.release_paused_listings()
        return Settings.model_validate(uow.plan().settings)


def has_taken_effect(queries: CampaignQueries, command: str) -> bool:
    state, now = queries.campaign.state, queries.campaign.as_of
    if command == "pause":
        return state != State.PAUSED or all(hit.withdrawn_at for hit in queries.live_hits())
    if state not in ACTIVE:
        return True
    if queries.has_live_hits() or not review_queries.count_unreviewed(queries, now):
        return False
    return review_queries.owes_only_after_review(queries, now)
