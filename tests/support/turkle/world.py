"""A campaign, the real loop and the real adapter, on the real Turkle and a fake clock, with faults to order.

Import the `turkle` fixture from here. A Turkle serves one `World` at a time: making one clears it.
"""

import json
import re
from collections import Counter
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import datetime, timedelta

import httpx
import pytest

from agent.campaign.load import load_campaign
from agent.clock import ManualClock
from agent.loop.loop import Loop
from agent.marketplaces.turkle.adapter import Turkle
from agent.marketplaces.turkle.api import Api
from agent.marketplaces.turkle.clock import ServerClock
from tests.support import world as mturk
from tests.support.files import merged, write_campaign
from tests.support.turkle.server import running
from tests.support.world import START, Crash, Skewed

__all__ = ["START", "Crash", "World", "lost_reply", "turkle"]

_started = []


@pytest.fixture(scope="session")
def turkle(tmp_path_factory):
    # Each module that imports this fixture gets a copy of it, and they share one server.
    with ExitStack() as stack:
        if not _started:
            _started.append(stack.enter_context(running(tmp_path_factory.mktemp("turkle"))))
            stack.callback(_started.clear)
        yield _started[0]


def lost_reply():
    return httpx.ReadTimeout("timed out")


class _SharedClock(ManualClock):
    """Turkle's clock moves with it."""

    def __init__(self, server):
        super().__init__(START)
        self._server = server
        server.set(now=self.time)

    def advance(self, by):
        super().advance(by)
        self._server.set(now=self.time)

    def head_for(self, when):
        self.advance(max(timedelta(0), when - self.time))
        return 0.0


@dataclass
class _Renaming:
    at: datetime
    cents: int
    answered: bool = False


class _WatchedApi(Api):
    def __init__(self, world):
        super().__init__(world.turkle.url, world.turkle.token, ServerClock(world.local_clock))
        self._world = world

    def send(self, method, path, fields, *, whole):
        world, operation = self._world, f"{method} {re.sub(r'[0-9]+', 'N', path.partition('?')[0])}"
        given = {"path": path, **(fields or {})}
        price = cents_in(given["name"]) if "$" in given.get("name", "") else None
        if price is not None:
            world.renamings.append(renaming := _Renaming(world.clock.now(), price))
        world._hooks(world.before, operation, given)
        world.sent.append(operation)
        reply = super().send(method, path, fields, whole=whole)
        if world.auditing and method != "GET":
            world.check_limits()
        world._hooks(world.after, operation, given)
        if price is not None:
            renaming.answered = True
        return reply


class World(mturk.World):
    """Hooks see calls by names such as "POST batches/N/tasks/"."""

    def __init__(self, folder, database, turkle, **sections):
        turkle.reset()
        self.folder, self.database, self.turkle = folder, database, turkle
        self.sections = merged({"marketplace": {"kind": "turkle", "endpoint": turkle.url}}, sections)
        self.clock = _SharedClock(turkle)
        self.local_clock = Skewed(self.clock)
        self.campaign = load_campaign(write_campaign(folder, **self.sections))
        self.settings = self.campaign.settings
        self.before, self.after, self.sent, self.auditing = [], [], [], True
        self.rejected = set()
        self.claims = {}
        """Each that a worker has made, by assignment id."""
        self.renamings = []
        """Each try at naming a batch, which sets its price."""
        self._claimed_at = {}
        self.id = self._take_in()
        self.restart()

    def restart(self):
        self.dead = False
        api = _WatchedApi(self)
        self.marketplace = Turkle(api, self.settings)
        self.loop = Loop(self.id, self.marketplace, self, api.clock)

    def kind_of(self, operation, params):
        if operation == "PATCH batches/N/" and params.get("active") is False:
            return "withdraw"
        return {"POST batches/N/tasks/": "post", "GET batches/N/progress/": "read"}.get(operation)

    def server_error(self):
        return lost_reply()

    @property
    def writes(self):
        return [operation for operation in self.sent if not operation.startswith("GET")]

    def noted_orders(self):
        """A list that gains each order that the loop posts, until the next restart."""
        orders, post = [], self.marketplace.post
        self.marketplace.post = lambda given: post(orders.extend(given) or given)
        return orders

    def tick(self):
        for _ in range(200):
            began, result = self.loop._clock.now(), self.loop.tick()
            if result.next_at is None or result.next_at > max(began, self.loop._clock.now()):
                return result
        raise AssertionError("the loop is spinning")

    # Workers

    def hits(self):
        return self.turkle.tasks()

    def on_offer(self):
        return [task for task in self.hits() if task["active"] and task["claims"] < task["slots"]]

    def claim(self, hit=None, worker="A1"):
        """None if Turkle will not give this worker the task."""
        hit = hit or self.on_offer()[0]
        if claim := self.turkle.worker(worker).accept(hit["batch_id"], hit["id"]):
            self.claims[claim.id], self._claimed_at[claim.id] = claim, self.clock.now()
        return claim

    def accept(self, hit=None, worker="A1"):
        """Returns a function that submits the work."""
        claim = self.claim(hit, worker)
        assert claim, f"Turkle gave {worker} nothing"
        return claim.submit

    def may_accept(self, hit, worker):
        if claim := self.claim(hit, worker):
            claim.give_back()
        return bool(claim)

    def work_all(self):
        """Each free slot goes to the first of the team who may take it."""
        for hit in self.on_offer():
            team = (self.claim(hit, f"A{n}") for n in range(1, 13))
            for _, claim in zip(range(hit["slots"] - hit["claims"]), filter(None, team), strict=False):
                claim.submit()

    # Results

    def check_limits(self):
        """Promises 1 and 3, at this instant, from Turkle's own tables."""
        tasks = self.turkle.tasks()
        keys = Counter(json.loads(task["input_csv_fields"])["key"] for task in tasks)
        assert max(keys.values(), default=0) <= 1, "an order was posted twice"
        claimed = self.turkle.sql("SELECT id FROM turkle_taskassignment")
        exposure = sum(self.claims[str(each["id"])].cents_shown for each in claimed)
        for task in tasks:
            exposure += task["active"] * (task["slots"] - task["claims"]) * cents_in(task["name"])
        assert exposure <= self.settings.cap_cents, "work done and on offer could pass the cap"

    def paid(self):
        """Cents by assignment id, from the ledger."""
        rows = {row["AssignmentId"]: row for row in self.export()[0]}
        return {
            name: cents_in(row["Reward"] + row["RequesterAnnotation"].replace("Bonus:", "$"))
            for name, row in rows.items()
        }

    def _prices_around(self, assignment):
        """Those that the loop must allow for: the last one confirmed a minute before, and any tried since."""
        at = self._claimed_at[assignment]
        tried = [each for each in self.renamings if each.at <= at + timedelta(seconds=1)]
        settled = [n for n, each in enumerate(tried) if each.answered and each.at < at - timedelta(minutes=1)]
        return [each.cents for each in tried[settled[-1] if settled else 0 :]]

    def audit(self, *, repeats_possible=False, fees_known=True):
        """Checks the promises of a campaign that has ended, and returns its status."""
        status, exported, paid = self.status(), self.export()[0], self.paid()
        self.check_limits()
        finished = self.turkle.finished()
        bought = [
            (item, work["username"])
            for work in finished
            for item in self.claims[str(work["id"])].ids.values()
        ]
        most = max(Counter(item for item, _ in bought).values(), default=0)
        assert most <= self.most_answers, "an item was bought more often than asked"
        assert repeats_possible or len(set(bought)) == len(bought), "a worker answered an item twice"
        assert all(row["Input.id"] == row["Answer.id"] for row in exported), "an answer is misfiled"
        assert sorted((row["Input.id"], row["WorkerId"]) for row in exported) == sorted(bought), (
            "one was lost"
        )
        for name, cents in paid.items():
            shown = self.claims[name].cents_shown
            assert cents >= shown, "a worker was paid less than was shown"
            assert cents == shown or cents in self._prices_around(name), "a worker was overpaid"
        assert (status["spent_cents"], status["owed_cents"]) == (sum(paid.values()), 0)
        assert not self.on_offer(), "work is still on offer"
        return status


def cents_in(text):
    return sum(int(whole + cents) for whole, cents in re.findall(r"\$(\d+)\.(\d\d)", text))
