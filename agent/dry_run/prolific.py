"""The built-in sandbox: the real adapter and task server logic, on the emulator with a simulated crowd."""

from dataclasses import dataclass, replace
from datetime import datetime

from agent.campaign.market import market_of
from agent.campaign.settings import Settings
from agent.clock import ManualClock
from agent.marketplaces.connection import Connection
from agent.marketplaces.prolific import statuses
from agent.marketplaces.prolific.account import Account
from agent.marketplaces.prolific.adapter import Prolific
from agent.marketplaces.prolific.api import Api, make_client
from agent.marketplaces.prolific.listings import study_fields
from agent.marketplaces.prolific.participants import ProlificGateway
from agent.marketplaces.prolific.rules import config_of, rules_of
from agent.quality.gold import known_answers
from agent.sandbox.crowd.forecast import habits_of
from agent.sandbox.prolific.browsers import DirectBrowser
from agent.sandbox.prolific.crowd import Crowd
from agent.sandbox.prolific.emulator import Emulator, transport
from agent.sandbox.prolific.records import Submission
from agent.sandbox.prolific.workspace import Workspace
from agent.state.snapshot import CampaignSnapshot
from storage.database import Database
from storage.prolific.queries import ProlificStore

NOWHERE = "http://127.0.0.1:9"
_BOTTOMLESS_CENTS = 10**12


@dataclass(frozen=True)
class EventClock:
    """The task server's time. Simulated participants come between the loop's ticks."""

    emulator: Emulator

    def now(self) -> datetime:
        return self.emulator.now()

    def head_for(self, when: datetime) -> float:
        return 0.0


def emulator_for(settings: Settings, clock: ManualClock) -> Emulator:
    rules, currency = rules_of(settings), settings.marketplace.currency
    return Emulator(clock, balance_cents=_BOTTOMLESS_CENTS, currency=currency, fee=rules.fee, vat=rules.vat)


def connect(database: Database, campaign_id: int, speed: float) -> Connection:
    """The emulator lives in this process, so after a restart it is rebuilt from the campaign's own tables.

    Its time stands still meanwhile. Whoever was at work has left, and the crowd goes on with a new seed.
    """
    with database.queries(campaign_id) as queries:
        snapshot, campaign = CampaignSnapshot.read(queries, revision=1), queries.campaign
        known = known_answers(queries, snapshot)
    # The people whom an allowlist names do not exist here.
    config = config_of(snapshot.settings)
    filters = tuple(each for each in config.filters if each.id != "custom_allowlist")
    config = config.model_copy(update={"endpoint": NOWHERE, "filters": filters})
    settings, now = (
        snapshot.settings.model_copy(update={"marketplace": config}),
        campaign.as_of,
    )
    emulator = emulator_for(settings, ManualClock(now, speed))
    client = make_client(NOWHERE, transport(emulator))
    account = Account(Api(client, emulator.clock), settings, database)
    with account.store(writing=False) as store, emulator.workspace() as workspace:
        _restore(workspace, store, settings)
    gateway = ProlificGateway(Account(Api(client, EventClock(emulator)), settings, database))
    for n, work in enumerate(settings.work):
        market = market_of(settings.market_of(work), work.seconds_per_item, now)
        habits = habits_of(settings, work)
        if work.is_survey:
            market, habits = replace(market, items_per_visit=1), replace(habits, workers=None)
        Crowd(
            emulator,
            DirectBrowser(lambda: gateway),
            market,
            seed=campaign.seed + n + len(settings.work) * campaign.hits_made,
            habits=habits,
            titled=work.title,
            known=known,
        )
    return Connection(Prolific(account), emulator.clock)


def _restore(workspace: Workspace, store: ProlificStore, settings: Settings) -> None:
    blocklist, studies = store.blocklist(), {}
    if blocklist.external_id is None:
        return
    workspace.groups[blocklist.external_id] = set(blocklist.members)
    for stored in store.studies(ended_too=True):
        if stored.external_id and stored.status != statuses.DELETED:
            fields = study_fields(stored, settings, store.campaign.key, blocklist.external_id)
            study = studies[stored.id] = workspace.add_study(fields, stored.external_id)
            study.status = stored.status if stored.status in statuses.NOT_RECRUITING else statuses.ACTIVE
            study.stopped = stored.retired and study.status in (statuses.AWAITING_REVIEW, statuses.COMPLETED)
    for participation in store.participations():
        status = participation.status
        if status in statuses.LIVE:
            status = statuses.AWAITING_REVIEW if participation.answers else statuses.RETURNED
        began = participation.started_at.timestamp()
        submission = Submission(
            participation.submission_id, studies[participation.study_id], participation.worker, began, status
        )
        submission.code = participation.code
        submission.completed_at = (
            participation.submitted_at.timestamp() if participation.submitted_at else None
        )
        workspace.add_submission(submission)
    for transfer in store.transfers():
        if transfer.paid:
            workspace.submissions[transfer.submission_id].bonuses.append(transfer.cents)
