"""A campaign, the real loop and real boto3, on the emulator and a fake clock, with faults to order."""

import csv
import io
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cache

from botocore.exceptions import ReadTimeoutError

from agent.campaign.load import load_campaign
from agent.campaign.market import market_of
from agent.clock import CorrectedClock, ManualClock
from agent.loop.loop import Loop
from agent.marketplaces.connection import Connection
from agent.marketplaces.mturk.adapter import MTurk
from agent.marketplaces.mturk.api import Api, make_client
from agent.marketplaces.mturk.qualifications import requirements
from agent.quality.gold import known_answers
from agent.reports.export import answers_sheet, describe_gaps
from agent.reports.sheets import write_csv
from agent.reports.status import status_of
from agent.sandbox.crowd.workers import Worker
from agent.sandbox.mturk.crowd import Crowd
from agent.sandbox.mturk.emulator import READS, Emulator
from agent.sandbox.mturk.errors import Refusal, request_error
from agent.sandbox.mturk.in_process import attach
from agent.sandbox.mturk.questions import parse_question
from agent.sandbox.mturk.quirks import Switches
from agent.services import submit
from agent.task_pages.bundle import item_pages
from tests.support import audit
from tests.support.files import merged, write_campaign
from tests.support.terminal import run_command

START = datetime(2027, 1, 4, tzinfo=UTC)
_KINDS = {
    "CreateHITWithHITType": "post",
    "UpdateExpirationForHIT": "withdraw",
    "ApproveAssignment": "decide",
    "RejectAssignment": "decide",
    "SendBonus": "bonus",
    "GetHIT": "read",
    "ListReviewableHITs": "read",
}


class Crash(BaseException):
    """The process dies here. Until it is restarted, nothing that it does has any effect."""


def lost_reply():
    return ReadTimeoutError(endpoint_url="http://127.0.0.1")


@dataclass(frozen=True)
class Work:
    """A submission, as the marketplace's own site shows it."""

    id: str
    worker: str
    items: list[str]
    verdict: str | None
    payable: bool
    """Whether it can be approved as it stands."""
    reward_paid: bool
    bonus_cents: int
    bonus_paid: bool
    late_items: tuple[str, ...] = ()
    """The `items` that came after a draft may have been handed in, and so may have been asked again."""


class Skewed:
    """The daemon's own clock, which can be wrong."""

    def __init__(self, true):
        self.true, self.error = true, timedelta(0)

    def now(self):
        return self.true.now() + self.error

    def head_for(self, when):
        return self.true.head_for(when - self.error)


class _Switchboard:
    """Making a client is slow, so one serves whichever world is calling."""

    world = None

    @property
    def clock(self):
        return self.world.clock

    def call(self, operation, params):
        return self.world.call(operation, params)


@cache
def _shared_client():
    client, switchboard = make_client("http://127.0.0.1:9"), _Switchboard()
    attach(client, switchboard)
    return client, switchboard


class World:
    """`before` and `after` hooks see each call, and each commit as "commit". They may raise."""

    def __init__(
        self,
        folder,
        database,
        *,
        habits=None,
        truth=None,
        seed=0,
        switches=None,
        balance=10**9,
        inbox=None,
        **sections,
    ):
        self.folder, self.database, self.sections, self.inbox = folder, database, sections, inbox
        self.clock = ManualClock(START)
        self.local_clock = Skewed(self.clock)
        self.campaign = load_campaign(write_campaign(folder, **sections))
        settings = self.settings = self.campaign.settings
        fees = settings.marketplace.fees != "none"
        self.switches = switches or Switches()
        self.emulator = Emulator(self.clock, balance_cents=balance, fees=fees, switches=self.switches)
        if habits:
            market = truth or market_of(settings.market, settings.work[0].seconds_per_item, START)
            self.crowd = Crowd(self.emulator, market, seed=seed, habits=habits, known=(known := {}))
        self.before, self.after, self.sent, self.auditing = [], [], [], True
        self.rejected = set()
        """The submissions that a person has said to reject."""
        self.id = self._take_in()
        self.restart()
        if habits and settings.quality:
            with database.queries(self.id) as queries:
                known.update(known_answers(queries, self.loop.snapshot))

    def _take_in(self):
        return submit.check(self.database, self.campaign, Connection(None, self.clock)).store(
            self.database, seed=0
        )

    def edit(self, **changes):
        sections = merged(self.sections, changes)
        self.campaign = load_campaign(write_campaign(self.folder, **sections))
        self.id = self._take_in()
        self.sections, self.settings = sections, self.campaign.settings

    def restart(self):
        """A new process, which has only the database."""
        self.dead = False
        client, self._switchboard = _shared_client()
        self._switchboard.world = self
        api = Api(client, CorrectedClock(self.local_clock))
        self.marketplace = MTurk(
            api,
            requirements(self.settings.qualifications, live=False),
            self.inbox,
            bars=self.settings.bars_workers,
        )
        self.loop = Loop(self.id, self.marketplace, self, api.clock)

    # The loop's view of the marketplace and the database

    def _hooks(self, hooks, operation, params):
        if self.dead:
            raise Crash
        try:
            for hook in list(hooks):
                hook(operation, params)
        except Crash:
            self.dead = True
            raise

    def call(self, operation, params):
        self._hooks(self.before, operation, params)
        self.sent.append(operation)
        reply = self.emulator.call(operation, params)
        if self.auditing and operation.startswith("CreateHIT"):
            self.check_limits()
        self._hooks(self.after, operation, params)
        return reply

    @contextmanager
    def transaction(self, *arguments):
        with self.database.transaction(*arguments) as uow:
            yield uow
            self._hooks(self.before, "commit", {})
        self._hooks(self.after, "commit", {})

    def queries(self, campaign_id):
        self._hooks(self.before, "read", {})
        return self.database.queries(campaign_id)

    def fail(self, operation, error, *, at=1, times=1, after=False):
        """Raises `error` around the `at`-th such call from now, and the next `times` - 1."""
        seen = 0

        def hook(name, params):
            nonlocal seen
            seen += name == operation
            if name == operation and at <= seen < at + times:
                raise error

        (self.after if after else self.before).append(hook)

    def kind_of(self, operation, params):
        """What a call is for: "post", "withdraw", "decide", "bonus", "read", or None."""
        return _KINDS.get(operation)

    def refusal(self):
        return request_error("InvalidAssignmentState", "This cannot be done.")

    def server_error(self):
        return Refusal("ServiceFault", "Try again.", status=500)

    def break_calls(self, kind, error, *, after=False):
        """Fails every call of the kind, until the function that is returned is called."""

        def hook(operation, params):
            if self.kind_of(operation, params) == kind:
                raise error

        hooks = self.after if after else self.before
        hooks.append(hook)
        return lambda: hooks.remove(hook)

    @property
    def writes(self):
        return [operation for operation in self.sent if operation not in READS]

    # Time

    def tick(self):
        """Ticks until the loop has nothing more to do at this instant."""
        self._switchboard.world = self
        for _ in range(200):
            began, result = self.loop._clock.now(), self.loop.tick()
            if result.next_at is None or result.next_at > began:
                return result
        raise AssertionError("the loop is spinning")

    def wait(self, **duration):
        self.clock.advance(timedelta(**duration))

    def run(self, **duration):
        """For so long, or to the end."""
        until = self.clock.now() + timedelta(**duration or {"days": 30})
        while (result := self.tick()).next_at and self.clock.now() < until:
            self.loop._clock.head_for(
                min(result.next_at, self.loop._clock.now() + (until - self.clock.now()))
            )
        assert duration or result.next_at is None, "the campaign never ended"
        return result

    def command(self, *arguments):
        return run_command(self, *arguments)

    def set_state(self, state, ending=None):
        with self.database.transaction(self.id) as uow:
            uow.campaign.state, uow.campaign.ending = state, ending

    # Workers

    def hits(self):
        with self.emulator.board() as board:
            return [hit for hit in board.hits.values() if (hit.annotation or "").startswith("ft-")]

    def on_offer(self):
        return [hit for hit in self.hits() if hit.on_offer]

    def pages(self, hit):
        return item_pages(parse_question(hit.question).html)

    def may_accept(self, hit, worker):
        with self.emulator.board() as board:
            admitted = board.qualifications.admits(Worker(worker), hit.type.requirements)
            return admitted and worker not in hit.claims

    def accept(self, hit=None, worker="A1"):
        """Returns a function that submits the work."""
        hit = hit or self.on_offer()[0]
        assignment = self.emulator.accept(worker, hit.id)
        ids = [
            (f"{prefix}id", page.split('name="id" value="')[1].split('"')[0])
            for prefix, page in self.pages(hit)
        ]

        def submit(*fields):
            self.emulator.submit(assignment, [*ids, *fields])
            return assignment

        return submit

    def work_all(self):
        for hit in self.on_offer():
            self.accept(hit)()

    def finish(self):
        """A keen worker does whatever is offered, until the campaign ends."""
        for _ in range(500):
            self.work_all()
            if (result := self.tick()).next_at is None:
                return self.audit()
            self.loop._clock.head_for(result.next_at)
        raise AssertionError("the campaign never ended")

    def at_work(self):
        return sum(hit.in_progress for hit in self.hits())

    # The marketplace's own site

    fee_rounding_cents = 1

    @property
    def rejection_frees_slot(self):
        return self.switches.rejection_frees_slot

    def work(self):
        paid = {(charge.assignment_id, charge.kind) for charge in self.emulator.charges}
        return [
            Work(
                each.assignment_id,
                each.worker_id,
                audit.item_ids(each.fields),
                {"Approved": "approved", "Rejected": "rejected"}.get(each.status),
                each.status == "Submitted",
                (each.assignment_id, "reward") in paid,
                audit.bonus_cents(each.description),
                (each.assignment_id, "bonus") in paid,
            )
            for each in audit.ours(self.emulator)
        ]

    def needs_review(self, work):
        return self.settings.is_reviewed

    def paused_on_site(self):
        return []

    def _on_site(self, operation, **params):
        """Returns whether the marketplace allowed it."""
        with suppress(Refusal):
            self.emulator.call(operation, params)
            return True
        return False

    def decide_on_site(self, work, verdict):
        if verdict == "approved":
            return self._on_site("ApproveAssignment", AssignmentId=work.id)
        return self._on_site("RejectAssignment", AssignmentId=work.id, RequesterFeedback="Not usable.")

    def pay_bonus_on_site(self, work):
        amount = f"{work.bonus_cents / 100:.2f}"
        return self._on_site(
            "SendBonus", WorkerId=work.worker, AssignmentId=work.id, BonusAmount=amount, Reason="Owed."
        )

    def withdraw_on_site(self, hit):
        return self._on_site("UpdateExpirationForHIT", HITId=hit.id, ExpireAt=0)

    def shut_down(self):
        """As at SIGTERM."""
        self.dead = True

    # Results

    def status(self, *, odds=False):
        with self.database.queries(self.id) as queries:
            return status_of(queries, odds=odds)

    def export(self):
        out = io.StringIO(newline="")
        with self.database.queries(self.id) as queries:
            write_csv(answers_sheet(queries, self.loop.snapshot), out)
            gaps = describe_gaps(queries, self.loop.snapshot)
        return list(csv.DictReader(io.StringIO(out.getvalue(), newline=""))), gaps

    @property
    def most_answers(self):
        quality = self.settings.quality
        if quality is None:
            return self.settings.work[0].answers_per_item
        return max(quality.max_answers, quality.gold_uses if quality.gold else 0)

    def check_limits(self):
        audit.check_limits(self.emulator, self.settings)

    def audit(self, *, repeats_possible=False, fees_known=True):
        """Checks the promises once the campaign has ended. Returns its status."""
        status = self.status()
        self.check_limits()
        audit.check_no_excess(
            self.emulator, self.most_answers, self.rejected, repeats_possible=repeats_possible
        )
        audit.check_settled(
            self.emulator, self.export()[0], status["spent_cents"] if fees_known else None, self.rejected
        )
        assert status["owed_cents"] == 0
        return status
