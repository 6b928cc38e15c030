"""Takes a campaign file in: checks it, plans it, and stores it or its edits. It posts nothing."""

from dataclasses import dataclass
from datetime import datetime

import structlog

from agent.campaign.load import Campaign
from agent.clock import SystemClock
from agent.marketplaces.connection import Link
from agent.planning.planner import make_plan
from agent.services.create import Storable, enrol
from agent.services.edit import Begun, find_begun, revise
from policies.goals import Progress
from storage.database import Database

log = structlog.get_logger()


@dataclass(frozen=True)
class Checked:
    """There is no `plan` for a campaign that is unchanged, and no `link` to the built-in sandbox."""

    campaign: Campaign
    link: Link | None
    begun: Begun | None
    plan: Storable | None

    def store(self, database: Database, *, seed: int) -> int:
        """Returns the campaign's id."""
        campaign, begun, plan = self.campaign, self.begun, self.plan
        if plan is None:
            assert begun
            if begun.has_ended:
                log.warning(
                    "already_ended",
                    campaign=campaign.settings.name,
                    note="Nothing is posted. A new name starts another.",
                )
            return begun.id
        if begun:
            revise(database, campaign_id := begun.id, campaign, plan)
        else:
            # A deadline of "24h" counts from when there is a plan to follow.
            fixed_end = isinstance(campaign.settings.goal.deadline, datetime)
            start = plan.start if fixed_end else (self.link.clock if self.link else SystemClock()).now()
            campaign_id = enrol(database, campaign, plan, start, seed=seed)
        log.info(
            "planned",
            campaign=campaign.settings.name,
            **({"changed": begun.changed} if begun else {}),
            database=database.label,
            policy=plan.summary["policy"],
            expected_cost=campaign.settings.money(plan.summary["expected_cost_cents"]),
            on_time_probability=plan.summary["on_time_probability"],
        )
        for note in plan.summary["notes"]:
            log.warning("note", campaign=campaign.settings.name, note=note)
        return campaign_id


def check(
    database: Database, campaign: Campaign, link: Link | None, progress: Progress | None = None
) -> Checked:
    begun = find_begun(database, campaign)
    if begun and not begun.changed:
        return Checked(campaign, link, begun, None)
    # The built-in sandbox's time stands where the loop left it.
    now = link.clock.now() if link else begun.last_seen if begun else SystemClock().now()
    plan = make_plan(
        campaign, now, history=database, progress=progress, so_far=begun.so_far if begun else None
    )
    return Checked(campaign, link, begun, Storable.of(plan))
