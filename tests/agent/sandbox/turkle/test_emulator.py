"""The Turkle in memory that dry runs use."""

import math
from contextlib import closing

from agent.campaign.load import load_campaign
from agent.clock import ManualClock
from agent.dry_run.turkle import connect
from agent.loop.loop import Loop
from agent.marketplaces.connection import Connection
from agent.services import submit
from storage.database import MEMORY, Database
from tests.support.files import write_campaign
from tests.support.world import START


def rehearse(campaign, restart_every):
    with closing(Database(MEMORY)) as database:
        stored = submit.check(database, campaign, Connection(None, ManualClock(START))).store(
            database, seed=3
        )
        seen = {}
        for ticks in range(1000):
            if ticks % restart_every == 0:
                link = connect(database, stored, math.inf)
                loop, observe = Loop(stored, link.marketplace, database, link.clock), link.marketplace.observe

                def noting(hits, thorough, observe=observe):
                    for report in observe(hits, thorough=thorough):
                        seen.update({work.id: (work.worker, work.accepted_at) for work in report.submissions})
                        yield report

                link.marketplace.observe = noting
            if (result := loop.tick()).next_at is None:
                return result.state, seen
            if (ticks + 1) % restart_every:
                link.clock.head_for(result.next_at)


def test_restarts_meet_the_same_team_and_abandoned_tasks_come_back(tmp_path):
    file = write_campaign(
        tmp_path,
        items=8,
        work={"answers_per_item": 2},
        goal={"deadline": "24h"},
        pricing={"reward": "0.10"},
        market={"abandon_rate": 0.3},
        marketplace={"kind": "turkle", "poll": "1h"},
    )
    state, work = rehearse(load_campaign(file), restart_every=1000)
    assert state == "finished"
    assert len({(name.partition("-")[0], worker) for name, (worker, _) in work.items()}) == len(work) == 16
    assert rehearse(load_campaign(file), restart_every=3) == (state, work)
