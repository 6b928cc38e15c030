"""A campaign, the real loop, adapter and task server logic, on the Prolific emulator and a fake clock."""

from contextlib import contextmanager, suppress

import httpx
from botocore.exceptions import ReadTimeoutError

from agent.campaign.load import load_campaign
from agent.campaign.market import market_of
from agent.clock import CorrectedClock, ManualClock
from agent.dry_run.prolific import NOWHERE, EventClock
from agent.loop.loop import Loop
from agent.marketplaces.interface import MarketplaceError
from agent.marketplaces.prolific.account import Account
from agent.marketplaces.prolific.adapter import Prolific
from agent.marketplaces.prolific.address import AddressWatch
from agent.marketplaces.prolific.api import Api, make_client
from agent.marketplaces.prolific.participants import ProlificGateway
from agent.marketplaces.prolific.rules import rules_of
from agent.marketplaces.prolific.task_server.interface import TurnedAway
from agent.quality.gold import known_answers
from agent.sandbox.mturk import errors
from agent.sandbox.prolific.browsers import DirectBrowser, Down, query_of
from agent.sandbox.prolific.crowd import Crowd, Mistakes
from agent.sandbox.prolific.emulator import Emulator, transport
from agent.sandbox.prolific.records import LIVE, Refusal, Switches
from agent.task_pages.bundle import item_pages
from storage.errors import LostOwnership, StorageError
from storage.prolific.queries import open_store
from storage.queries import pay
from tests.support import world as base
from tests.support.audit import item_ids
from tests.support.files import merged, write_campaign
from tests.support.prolific import audit as prolific_audit
from tests.support.prolific import fair_pay
from tests.support.prolific.laptop import Laptop

OPENING = ("transition_study", "update_study")
_KINDS = {
    "create_study": "post",
    "update_study": "post",
    "delete_study": "withdraw",
    "transition_submission": "decide",
    "bulk_approve": "decide",
    "create_bonuses": "bonus",
    "list_submissions": "read",
}


class _Browser(DirectBrowser):
    """Notes what the task server took, and who found no work. `flaky` says whether a reply is lost."""

    def __init__(self, world):
        super().__init__(world.task_server)
        self.on_no_work, self.flaky = lambda submission_id: None, lambda: False
        self.turned_away, self._now, self._submissions = set(), world.emulator.now, {}
        self._laptop, self._links = world.laptop, {}
        self.answers, self.drafts = {}, {}
        """By submission: the fields, and when they were taken."""

    def has_had_a_page(self, work):
        return work.id in self._submissions.values()

    def _reach(self, url):
        name = query_of(url)["SESSION_ID"]
        self._laptop.dead_links.pop(name, None)
        if not self._laptop.answers_at(url):
            self._laptop.dead_links[name] = self._now().timestamp(), self._laptop.has_left(url)
            raise Down

    def open(self, url):
        self._reach(url)
        try:
            form = super().open(url)
        except TurnedAway as reason:
            if "no work left" in str(reason):
                self.turned_away.add(query_of(url)["SESSION_ID"])
                self.on_no_work(query_of(url)["SESSION_ID"])
            raise
        self._submissions[form.action], self._links[form.action] = query_of(url)["SESSION_ID"], url
        return self._back(form)

    def send(self, form, fields):
        self._reach(self._links[form.action])
        try:
            url = super().send(form, fields)
        except TurnedAway as reason:
            if "your answers are saved" in str(reason):
                self._note(self.answers, form, fields)
            raise
        self._note(self.answers, form, fields)
        return self._back(url)

    def save(self, form, fields):
        self._reach(self._links[form.action])
        super().save(form, fields)
        self._note(self.drafts, form, fields)

    def _note(self, taken, form, fields):
        taken.setdefault(self._submissions[form.action], (list(fields), self._now().timestamp()))

    def _back(self, reply):
        if self.flaky():
            raise Down
        return reply


class World(base.World):
    """Hooks see the emulator's operations by their names, such as "transition_study" and "pay_bonuses"."""

    def __init__(
        self,
        folder,
        database,
        *,
        habits=None,
        mistakes=None,
        truth=None,
        seed=0,
        switches=None,
        balance=10**9,
        watches_address=False,
        **sections,
    ):
        sections = merged({"marketplace": {"kind": "prolific", "endpoint": NOWHERE}}, sections)
        self.folder, self.database, self.sections = folder, database, sections
        self.clock = ManualClock(base.START)
        self.local_clock = base.Skewed(self.clock)
        self.campaign = load_campaign(write_campaign(folder, **sections))
        settings = self.settings = self.campaign.settings
        rules, self.switches = rules_of(settings), switches or Switches()
        self.emulator = Emulator(
            self.clock,
            balance_cents=balance,
            currency=settings.marketplace.currency,
            fee=rules.fee,
            vat=rules.vat,
            switches=self.switches,
        )
        self.before, self.after, self.sent, self.auditing = [], [], [], True
        self.rejected, self.rejected_by_daemon, self._kinds = set(), set(), {}
        self._top_up_times = {}
        self.agreed = self.declined = False
        """Whether a person has given such an answer about the pay."""
        self.dead, self.in_transaction, self.unreachable = False, False, lambda: False
        # The task server's own calls and commits meet no hooks: for it, trouble is being down.
        api = Api(make_client(NOWHERE, transport(self.emulator)), EventClock(self.emulator))
        self.gateway = ProlificGateway(Account(api, settings, database))
        self.laptop, self._watches_address = Laptop(self), watches_address
        self.browser, self.client = _Browser(self), make_client(NOWHERE, transport(self))
        self._switchboard = base._Switchboard()
        self.id = self._take_in()
        self.restart()
        if habits:
            market = truth or market_of(settings.market, settings.work[0].seconds_per_item, base.START)
            with database.queries(self.id) as queries:
                known = known_answers(queries, self.loop.snapshot)
            self.crowd = Crowd(
                self.emulator,
                self.browser,
                market,
                seed=seed,
                habits=habits,
                mistakes=mistakes or Mistakes(),
                known=known,
            )

    def restart(self):
        """A new process, which has only the database."""
        self.emulator.now()
        self.dead = False
        api = Api(self.client, CorrectedClock(self.local_clock))
        self.marketplace = Prolific(account := Account(api, self.settings, self))
        if self._watches_address and not self.settings.survey:
            self.marketplace.address = AddressWatch(account, self.laptop)
        self.loop = Loop(self.id, self.marketplace, self, api.clock)

    def task_server(self):
        if self.dead or self.unreachable():
            raise Down
        return self.gateway

    # The loop's view of the marketplace and the database

    def call(self, operation, params):
        """Faults are raised as for MTurk, so that the same ones can be ordered."""
        try:
            self._hooks(self.before, operation, params)
            self.sent.append(operation)
            reply = self.emulator.call(operation, params)
            if params.get("given", {}).get("action") == "REJECT":
                self.rejected_by_daemon.add(params["id"])
            if self.auditing and operation in OPENING:
                self.check_limits()
            self._hooks(self.after, operation, params)
        except ReadTimeoutError:
            raise httpx.ReadTimeout("timed out") from None
        except errors.Refusal as refusal:
            raise Refusal(str(refusal), 500 if refusal.status >= 500 else 429) from None
        return reply

    @contextmanager
    def _committing(self, transaction):
        # The crowd's own transactions must not fall inside this one.
        self.emulator.now()
        with transaction() as opened:
            yield opened
            self.in_transaction = True
            try:
                self._hooks(self.before, "commit", {})
            finally:
                self.in_transaction = False
        self._hooks(self.after, "commit", {})

    def transaction(self, *arguments):
        return self._committing(lambda: self.database.transaction(*arguments))

    def session(self, *, writing):
        if writing:
            return self._committing(lambda: self.database.session(writing=True))
        self._hooks(self.before, "read", {})
        return self.database.session(writing=False)

    def kind_of(self, operation, params):
        if operation == "transition_study":
            return "withdraw" if params["given"]["action"] in ("PAUSE", "STOP") else "post"
        return _KINDS.get(operation)

    def refusal(self):
        return Refusal("This cannot be done.")

    @property
    def writes(self):
        return [operation for operation in self.sent if not operation.startswith(("get_", "list_", "count_"))]

    # Workers

    @property
    def workspace(self):
        with self.emulator.workspace() as workspace:
            return workspace

    def hits(self):
        """The studies that have been published."""
        return [study for study in self.workspace.studies.values() if study.status != "UNPUBLISHED"]

    def on_offer(self):
        """A study for each of its open places."""
        return [study for study in self.hits() for _ in range(study.open_places)]

    def may_accept(self, hit, worker):
        return self.workspace.may_take(worker, hit)

    def reserve(self, study=None, worker="A1"):
        return self.workspace.reserve(worker, study or self.on_offer()[0])

    def arrive(self, submission):
        """Returns a function that submits the work. With `complete=False` Prolific is not told."""
        form = self.browser.open(self.workspace.start(submission))
        ids = [
            (f"{prefix}id", page.split('name="id" value="')[1].split('"')[0])
            for prefix, page in item_pages(form.page)
        ]

        def submit(*fields, complete=True):
            self.emulator.now()
            url = self.browser.send(form, [*ids, *fields])
            submission.answers, submission.acknowledged = submission.answers or [*ids, *fields], True
            if complete:
                self.workspace.complete(submission, query_of(url)["cc"])
            return submission.id

        submit.submission, submit.form, submit.items = submission, form, [value for _, value in ids]
        return submit

    def accept(self, hit=None, worker="A1"):
        return self.arrive(self.reserve(hit, worker))

    def take_survey(self, worker, code=None, **duration):
        submission = self.reserve(worker=worker)
        self.workspace.start(submission)
        self.wait(**duration)
        self.workspace.complete(submission, submission.study.completion_code if code is None else code)
        return submission

    def work_all(self):
        if self.settings.survey:
            for _ in self.on_offer():
                self.take_survey(f"B{len(self.workspace.submissions)}")
            return
        several = self.most_answers > 1
        for study in self.on_offer():
            self.accept(study, f"B{len(self.workspace.submissions)}" if several else "A1")()

    def at_work(self):
        return sum(work.status in LIVE for work in self.workspace.submissions.values())

    # The marketplace's own site

    fee_rounding_cents, rejection_frees_slot = 4, False

    @property
    def keeps_returned_work(self):
        return self.settings.marketplace.returned_work == "keep"

    def earned_draft(self, work):
        """The draft of someone who was cut off, or timed out with half of it done or while still at work."""
        fields, at = self.browser.drafts.get(work.id, ([], 0))
        if self.laptop.claims.get(work.id) == ("at work", False):
            return fields or [("ft.skipped", "link down")]
        if not (fields and work.timed_out):
            return None
        was_at_work = at >= work.started_at + 0.75 * work.study.allowed_seconds
        return fields if was_at_work or not prolific_audit.skips_most(fields) else None

    def given(self, work):
        """The answers that reached the task server, if any did."""
        return (
            self.browser.answers[work.id][0] if work.id in self.browser.answers else self.earned_draft(work)
        )

    def command(self, *arguments):
        result = super().command(*arguments)
        self.agreed |= (arguments[0], result.code) == ("agree", 0) and "seconds" in result.out
        self.declined |= (arguments[0], result.code) == ("decline", 0)
        return result

    def payments(self):
        """(what it was for, charge) for each of the emulator's charges."""
        charges = self.workspace.charges
        if any(each.bulk_id and each.bulk_id not in self._kinds for each in charges):
            with open_store(self.database, self.settings.name, writing=False) as store:
                keys = {each.external_id: each.key for each in store.transfers()}
            with self.database.queries(self.id) as queries:
                extras = {f"b{each.id}": each.kind for each in pay.extras(queries)}
            for bulk_id, key in keys.items():
                kind = "reward" if key.startswith("reward-") else extras.get(key.rpartition("-")[2], "bonus")
                self._kinds[bulk_id] = kind
        return [(self._kinds.get(each.bulk_id, each.kind), each) for each in charges]

    def strays(self):
        """Those who completed a survey, and for whom the daemon has no slot."""
        if not self.settings.survey:
            return set()
        with open_store(self.database, self.settings.name, writing=False) as store:
            return {each.submission_id for each in store.participations_without_work(prolific_audit.PAYABLE)}

    def unseen(self):
        """Those who timed out, and completed a survey after the campaign's last look. The manual says so."""
        with self.database.queries(self.id) as queries:
            campaign, known = queries.campaign, {work.external_id for work in queries.assignments()}
        if not (self.settings.survey and campaign.ended_at):
            return set()
        late = [work for work in self.workspace.submissions.values() if work.timed_out and work.completed_at]
        ended = campaign.as_of.timestamp()
        return {work.id for work in late if work.completed_at >= ended} - known - self.strays()

    def note_top_ups(self):
        """Keeps the time at which each was entered, since a review later moves its `owed_at`."""
        with self.database.queries(self.id) as queries:
            for each in pay.extras(queries):
                if each.kind == "top-up":
                    self._top_up_times.setdefault(each.assignment.external_id, each.owed_at.timestamp())

    def top_up_owed_at(self, work):
        self.note_top_ups()
        return self._top_up_times[work.id]

    def last_change(self, work):
        """When the ledger last learnt of something that decides whether this work is timed."""
        with self.database.queries(self.id) as queries:
            seen = {}
            for each in queries.observations():
                at = each.at.timestamp()
                # A second look at one instant came after the top-ups that the first look made.
                seen[each.id] = at + 0.001 * (at in seen.values())
            ids = [
                number
                for each in queries.assignments_known_as([work.id])
                for number in (each.observation_id, each.struck_in, (each.amendment or {}).get("observation"))
            ]
        return max((seen[number] for number in ids if number), default=0)

    def needs_review(self, work):
        if not self.settings.survey:
            return super().needs_review(work)
        code = self.workspace.submissions[work.id].code
        return self.settings.survey.review == "manual" or code != self.settings.completion_code

    def paused_on_site(self):
        """The studies that really were, and that the daemon knows to be."""
        paused = [study for study in self.hits() if study.paused_on_site]
        with open_store(self.database, self.settings.name, writing=False) as store:
            known = {study.external_id for study in store.studies() if study.paused_on_site}
        return [study for study in paused if study.id in known]

    def work(self):
        paid, strays = (
            {(charge.submission_id, kind) for kind, charge in self.payments()},
            self.strays() | self.unseen(),
        )
        return [
            base.Work(
                each.id,
                each.participant,
                [each.id] if self.settings.survey else item_ids(self.given(each)),
                {"APPROVED": "approved", "REJECTED": "rejected"}.get(each.status),
                each.status == "AWAITING REVIEW",
                (each.id, "reward") in paid,
                prolific_audit.bonus_cents(each.study),
                (each.id, "bonus") in paid,
                prolific_audit.items_added_late(self, each),
            )
            for each in self.workspace.submissions.values()
            if each.status not in LIVE and (self.given(each) or each.completed_at) and each.id not in strays
        ]

    def _on_site(self, action, *arguments):
        with suppress(Refusal):
            action(*arguments)
            return True
        return False

    def decide_on_site(self, work, verdict):
        workspace = self.workspace
        action = workspace.approve if verdict == "approved" else workspace.reject
        return self._on_site(action, workspace.submissions[work.id])

    def pay_bonus_on_site(self, work, reward_cents=None):
        """With `reward_cents`, in place of the reward of a submission that was returned."""
        workspace = self.workspace
        self._kinds[bulk_id := workspace.new_id()] = "reward" if reward_cents else "bonus"
        bonuses = [(workspace.submissions[work.id], reward_cents or work.bonus_cents)]
        return self._on_site(workspace.pay_bonuses, bonuses, bulk_id)

    def withdraw_on_site(self, hit):
        return self._on_site(self.workspace.transition, hit, "STOP")

    def shut_down(self):
        with suppress(MarketplaceError, StorageError, LostOwnership, base.Crash):
            if not self.settings.survey:
                self.marketplace.pause_all()
        self.dead = True

    # Results

    def check_limits(self):
        prolific_audit.check_limits(self)

    def audit(self, *, repeats_possible=False, fees_known=True):
        """Checks the promises of a campaign that has ended, and returns its status."""
        status = self.status()
        self.laptop.read_claims()
        self.laptop.check_claims()
        self.check_limits()
        spent = status["spent_cents"] if fees_known else None
        fair_pay.check_extras(self, status, prolific_audit.check_ended(self, status, spent))
        return status
