"""Pause, resume and stop. Each stores the state that was asked for, and the loop carries it out."""

from agent.campaign.settings import Settings
from agent.errors import BadInput
from storage.database import Database
from storage.queries import manual_review as review_queries
from storage.queries.campaign import CampaignQueries
from storage.tables import ACTIVE, State


def request_state(database: Database, campaign_id: int, command: str) -> Settings:
    with database.transaction(campaign_id) as uow:
        campaign = uow.campaign
        if campaign.state in (State.RUNNING, State.PAUSED):
            campaign.state = {"pause": State.PAUSED, "resume": State.RUNNING, "stop": State.SETTLING}[command]
            campaign.ending = State.STOPPED if command == "stop" else None
        elif command != "stop":
            raise BadInput(f"{campaign.name} is {campaign.state}, so there is nothing to {command}.")
        return Settings.model_validate(uow.plan().settings)


def has_taken_effect(queries: CampaignQueries, command: str) -> bool:
    state = queries.campaign.state
    if command == "stop":
        seen = queries.campaign.as_of
        waiting = review_queries.count_unreviewed(queries, seen) and review_queries.owes_only_after_review(
            queries, seen
        )
        return state not in ACTIVE or bool(waiting and not queries.has_live_hits())
    return state != State.PAUSED or all(hit.withdrawn_at for hit in queries.live_hits())
