"""Times the dashboard on a campaign of 100,000 items: python -m benchmarks.dashboard [EMPTY_DATABASE]

The campaign is really planned. Its history is made up, and written straight to the tables.
"""

import sys
import tempfile
import time
from contextlib import closing
from datetime import timedelta
from pathlib import Path

from sqlalchemy import insert, select, text, update

from agent.campaign.load import load_campaign
from agent.dashboard.dashboard import Dashboard
from agent.planning.planner import make_plan
from agent.services.create import StoredPlan, create_campaign
from storage import tables
from storage.database import Database
from tests.support.files import write_campaign
from tests.support.world import START

ITEMS, DONE, WORKERS, STEPS = 100_000, 95_000, 5_000, 68
INTERVAL = timedelta(minutes=20)
TERMS = {"reward_cents": 12, "bonus_cents": 0}


def add(runner, table, rows):
    """A column that a row leaves out gets its default, or else an empty value of its type."""
    empty = {"INTEGER": 0, "BIGINT": 0, "TEXT": "", "JSON": [], "BOOLEAN": False, "DATETIME": START}
    blanks = {
        column.name: empty[str(column.type)]
        for column in table.__table__.columns
        if not (column.nullable or column.default or column.name == "id")
    }
    runner.execute(insert(table), [blanks | row for row in rows])


def fill(database, folder):
    file = write_campaign(
        folder,
        items=ITEMS,
        goal={"deadline": "24h", "interval": "20m"},
        pricing={"reward": {"min": "0.01", "max": "1.00"}, "policy": "adaptive"},
        limits={"max_spend": "60000.00", "min_hourly_wage": "3.00"},
        market={"arrivals": 2_550_000},
    )
    campaign = load_campaign(file)
    plan = make_plan(campaign, START)
    campaign_id = create_campaign(database, campaign, StoredPlan.of(plan), START, seed=0)
    belief, end = plan.batches[0].policy.prior(1)[0].tolist(), START + STEPS * INTERVAL
    times = {n: START + (end - START) * n / DONE for n in range(1, DONE + 1)}
    with database.transaction(campaign_id) as uow:
        runner, batch = uow.runner, uow.batches[0]
        own, kind = {"campaign_id": campaign_id}, {"batch_id": batch.id}
        looks = [START + n * INTERVAL / 10 for n in range(10 * STEPS + 1)]
        add(runner, tables.Observation, [own | {"at": at, "state": "running"} for at in looks])
        seen = {"observation_id": runner.scalar(select(tables.Observation.id).limit(1))}
        offer = kind | seen | TERMS | {"bundle": 1, "revision": 1, "reason": "policy", "belief": belief}
        lefts = [ITEMS - DONE * step // STEPS for step in range(STEPS + 1)]
        decisions = [
            offer | {"step": n, "at": START + n * INTERVAL, "answers_left": left, "cents_left": 50 * left}
            for n, left in enumerate(lefts)
        ]
        add(runner, tables.Decision, decisions)
        hit = own | kind | {"state": "closed"}
        add(runner, tables.Hit, [hit | {"id": n, "serial": n, "item_numbers": [n]} for n in times])
        work = [
            {"id": n, "hit_id": n, "worker": f"A{n % WORKERS}", "submitted_at": at}
            | {"accepted_at": at - timedelta(seconds=30 + n % 61)}
            for n, at in times.items()
        ]
        add(runner, tables.Assignment, [seen | each for each in work])
        answers = [kind | {"assignment_id": n, "item_number": n, "counted": True} for n in times]
        add(runner, tables.Answer, answers)
        paid = own | {"kind": "reward", "amount_cents": 12, "fee_cents": 2, "state": "paid"}
        add(runner, tables.Payment, [paid | {"assignment_id": n, "paid_at": at} for n, at in times.items()])
        runner.execute(update(tables.Item).where(tables.Item.number <= DONE).values(needed=0))
        batch.items_done = batch.answers_done = batch.hits_done = DONE
        uow.campaign.observed_at, uow.campaign.spent_cents = end, 14 * DONE
        if runner.get_bind().dialect.name == "postgresql":
            # Autovacuum would have done this in the course of a real run.
            runner.execute(text("ANALYZE"))
    return campaign_id


def timed(label, make):
    began, cpu = time.perf_counter(), time.process_time()
    status, page = make()
    assert status == 200, page
    seconds, cpu = time.perf_counter() - began, time.process_time() - cpu
    print(f"{label:<28}{seconds:6.2f} s ({cpu:.2f} s of CPU here), {len(page) // 1000} KB")
    return page


def main():
    with tempfile.TemporaryDirectory() as folder:
        address = sys.argv[1] if len(sys.argv) > 1 else str(Path(folder) / "large.db")
        with closing(Database(address)) as database:
            with database.repository() as repository:
                if repository.campaigns():
                    sys.exit("Give an empty database: this fills it with made-up rows.")
            campaign_id = fill(database, Path(folder))
            dashboard = Dashboard(address)
            page = timed("First view", lambda: dashboard.campaign("job"))
            while "still being worked out" in page:
                page = dashboard.campaign("job")[1]
            timed("Refresh, nothing new", lambda: dashboard.campaign("job"))
            with database.transaction(campaign_id) as uow:
                uow.batches[0].hits_done += 1
                uow.batches[0].answers_done += 1
                uow.batches[0].items_done += 1
            timed("Refresh, after new answers", lambda: dashboard.campaign("job"))


if __name__ == "__main__":
    main()
