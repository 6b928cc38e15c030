"""Takes a campaign file in: checks it, plans it, and stores it or its edits. It posts nothing."""

from dataclasses import dataclass, replace
from datetime import datetime

import structlog

from agent.campaign.load import Campaign
from agent.clock import SystemClock
from agent.marketplaces.connection import Connection
from agent.planning.planner import make_plan
from agent.services.create import StoredPlan, create_campaign
from agent.services.edit import StartedCampaign, find_started, revise
from agent.services.store_media import check_space
from agent.state.find_campaign import note_database
from policies.goals import Progress
from storage.database import Database

log = structlog.get_logger()


@dataclass(frozen=True)
class ValidatedCampaign:
    """There is no `plan` for a campaign that is unchanged, and no `connection` to the built-in sandbox."""

    campaign: Campaign
    connection: Connection | None
    started: StartedCampaign | None
    plan: StoredPlan | None

    def store(self, database: Database, *, seed: int) -> int:
        """Returns the campaign's id."""
        campaign, started, plan = self.campaign, self.started, self.plan
        if plan is None:
            assert started
            if started.has_ended:
                log.warning(
                    "already_ended",
                    campaign=campaign.settings.name,
                    note="Nothing is posted. A new name starts another, as does any edit to a rehearsal.",
                )
            note_database(database, campaign)
            return started.id
        if started:
            revise(database, campaign_id := started.id, campaign, plan)
        else:
            # A deadline of "24h" counts from when there is a plan to follow, and the files are stored.
            fixed_end = isinstance(campaign.settings.goal.deadline, datetime)
            clock = self.connection.clock if self.connection else SystemClock()
            campaign_id = create_campaign(
                database,
                campaign,
                plan,
                plan.start if fixed_end else clock.now(),
                seed=seed,
                # The built-in sandbox's simulated workers open no files.
                copy_media=self.connection is not None,
                clock=None if fixed_end else clock,
            )
        note_database(database, campaign)
        log.info(
            "planned",
            campaign=campaign.settings.name,
            **({"changed": started.changed} if started else {}),
            database=database.label,
            policy=plan.summary["policy"],
            expected_cost=campaign.settings.money(plan.summary["expected_cost_cents"]),
            on_time_probability=plan.summary["on_time_probability"],
        )
        for note in plan.summary["notes"]:
            log.warning("note", campaign=campaign.settings.name, note=note)
        return campaign_id


def check(
    database: Database, campaign: Campaign, connection: Connection | None, progress: Progress | None = None
) -> ValidatedCampaign:
    started = find_started(database, campaign)
    if started and not started.changed:
        return ValidatedCampaign(campaign, connection, started, None)
    if connection and not started:
        check_space(database, campaign)
    # The built-in sandbox's time stands where the loop left it.
    now = connection.clock.now() if connection else started.last_seen if started else SystemClock().now()
    campaign = replace(campaign, begun=started is not None)
    plan = make_plan(
        campaign, now, history=database, progress=progress, so_far=started.so_far if started else None
    )
    return ValidatedCampaign(campaign, connection, started, StoredPlan.of(plan))
