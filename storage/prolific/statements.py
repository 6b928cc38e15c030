"""The queries of every tick and every participant. Each is built once, since building is the slow part."""

from sqlalchemy import BigInteger, and_, bindparam, case, exists, func, null, select, text, union, update
from sqlalchemy.orm import defer

from storage.prolific.tables import (
    COMPLETED,
    Address,
    Blocklist,
    Consent,
    Participation,
    Study,
    TaskPage,
    Transfer,
)
from storage.tables import EXTRA_PAYMENT, Assignment, Bar, CampaignRow, Hit, Payment, PaymentState, PlanRow

VISIT = "/visit"
"""Ends the id of a wasted visit, since the same submission could yet be completed."""
REWARD = "reward-"
"""Begins the key of a transfer that stands in for a reward, where a submission cannot be approved."""

_OWN = bindparam("own", type_=BigInteger)
_OWN_PARTICIPATION = Participation.campaign_id == _OWN
_IN_STATUSES = Participation.status.in_(bindparam("statuses"))
_IN_STUDY = Participation.study_id == Study.id
_ON_TASK = Participation.task_id == TaskPage.id

CAMPAIGN = select(
    CampaignRow.id,
    CampaignRow.name,
    CampaignRow.key,
    CampaignRow.state,
    CampaignRow.rules_version == 1,
    *(
        select(each).where(Address.campaign_id == CampaignRow.id).scalar_subquery()
        for each in (Address.url, Address.is_dead)
    ),
).where(CampaignRow.name == bindparam("name"))
LOCKED_CAMPAIGN = CAMPAIGN.with_for_update()

_PLANS = select(PlanRow.settings["marketplace"]).where(PlanRow.campaign_id == _OWN).limit(1)
FIRST_MARKETPLACE_KEYS, MARKETPLACE_KEYS = (
    _PLANS.order_by(PlanRow.revision),
    _PLANS.order_by(PlanRow.revision.desc()),
)

# Tasks

_IS_OPEN = TaskPage.campaign_id == _OWN, ~TaskPage.closed
_IS_OFFERED = ~TaskPage.withdrawn & (TaskPage.expires_at > bindparam("now"))
_HOLDERS = select(func.count()).where(_ON_TASK).correlate(TaskPage)
_HAS_ROOM = TaskPage.slots > _HOLDERS.scalar_subquery()
SUPPLY = (
    select(
        TaskPage.offer,
        func.count(case((_IS_OFFERED, 1))),
        func.sum(case((_IS_OFFERED, TaskPage.slots - _HOLDERS.scalar_subquery()), else_=0)),
        func.sum(_HOLDERS.where(_IN_STATUSES).scalar_subquery()),
    )
    .where(*_IS_OPEN)
    .group_by(TaskPage.offer)
    .order_by(func.min(TaskPage.id))
)
LISTING = select(TaskPage.listing).where(*_IS_OPEN, TaskPage.offer == bindparam("offer")).limit(1)
_TASKS = (
    select(TaskPage).options(defer(TaskPage.listing), defer(TaskPage.barred_workers)).order_by(TaskPage.id)
)
OPEN_TASKS = _TASKS.where(*_IS_OPEN)
THESE_TASKS = _TASKS.where(TaskPage.campaign_id == _OWN, TaskPage.key.in_(bindparam("keys")))
TASKS_FOR_A_WORKER = (
    select(TaskPage.id, TaskPage.barred_workers)
    .where(*_IS_OPEN, TaskPage.offer == bindparam("offer"), TaskPage.withdrawn == bindparam("withdrawn"))
    .where(_HAS_ROOM, ~exists().where(_ON_TASK, Participation.worker == bindparam("worker")))
    .order_by(TaskPage.id)
)
EXCLUDED = (
    select(TaskPage.id, TaskPage.barred_workers, Participation.worker)
    .outerjoin(Participation, _ON_TASK)
    .where(*_IS_OPEN, _IS_OFFERED)
    .order_by(TaskPage.id.desc())
)
EXCLUDED_WITH_ROOM = EXCLUDED.where(_HAS_ROOM)
PAGE = select(TaskPage.page).where(TaskPage.id == bindparam("task"))
DROP_PAGES = update(TaskPage).where(TaskPage.key.in_(bindparam("keys")), TaskPage.closed).values(page=b"")

# Studies

ALL_STUDIES = select(Study).where(Study.campaign_id == _OWN).order_by(Study.id)
STUDIES = ALL_STUDIES.where(~Study.ended)
BUSY_STUDIES = STUDIES.where(
    Study.may_recruit
    | Study.retired
    | Study.paused_on_site
    | exists().where(_IN_STUDY, _IN_STATUSES)
    | (Study.submissions > select(func.count()).where(_IN_STUDY).scalar_subquery())
)
STUDY_KNOWN_AS = select(Study.id, Study.offer).where(
    Study.campaign_id == _OWN, Study.external_id == bindparam("known_as")
)

# Participations

_IN_ORDER = Participation.started_at, Participation.submission_id
_THIS_ONE = _OWN_PARTICIPATION, Participation.submission_id == bindparam("submission")
_THESE = _OWN_PARTICIPATION, Participation.submission_id.in_(bindparam("ids"))
_PARTICIPATIONS = select(Participation).order_by(*_IN_ORDER)
PARTICIPATIONS = _PARTICIPATIONS.where(_OWN_PARTICIPATION)
# Sorting these would lead the database to read every participation of the campaign.
THESE_PARTICIPATIONS = select(Participation).where(*_THESE)
PARTICIPATIONS_ON = _PARTICIPATIONS.where(Participation.task_id.in_(bindparam("ids")))
OFFERS_WITHOUT_WORK = (
    select(Study.offer)
    .join(Participation, _IN_STUDY)
    .where(_OWN_PARTICIPATION, Participation.task_id.is_(None), _IN_STATUSES)
)
ARRIVAL = (
    select(Study, Participation)
    .select_from(Study)
    .outerjoin(Participation, and_(*_THIS_ONE))
    .where(Study.id == bindparam("study"))
)
WITHOUT_WORK = PARTICIPATIONS.where(Participation.task_id.is_(None), _IN_STATUSES)
UNRECORDED_VISITS = PARTICIPATIONS.where(
    Participation.turned_away_from.is_not(None),
    (Participation.submission_id + VISIT).not_in(
        select(Assignment.external_id).where(
            text("turned_away"), exists().where(Hit.id == Assignment.hit_id, Hit.campaign_id == _OWN)
        )
    ),
)

_STANDINGS = select(
    Participation.submission_id,
    Participation.study_id,
    Participation.worker,
    Participation.status,
    Participation.started_at,
    Participation.task_id,
    Participation.ticket,
    Participation.answers.is_not(None),
    Participation.final,
    Participation.bulk_approved_at,
    Study.completion_code,
    Participation.lapsed_task_id,
    Participation.draft_state,
).join(Study, _IN_STUDY)
STANDING = _STANDINGS.where(*_THIS_ONE)
THESE_STANDINGS = _STANDINGS.where(*_THESE)
STANDING_WITH_TICKET = _STANDINGS.where(_OWN_PARTICIPATION, Participation.ticket == bindparam("secret"))
STANDINGS_IN = _STANDINGS.where(Study.id == bindparam("study"), _IN_STATUSES).order_by(*_IN_ORDER)

STATUSES = select(Participation.submission_id, Participation.status, Participation.final).where(*_THESE)
TALLY = (
    select(Participation.status, func.count())
    .where(Participation.study_id == bindparam("study"))
    .group_by(Participation.status)
)
COMPLETED_COUNT = select(func.count(Participation.submitted_at)).where(
    Participation.study_id == bindparam("study"), _IN_STATUSES
)
DRAFT = select(Participation.draft).where(*_THIS_ONE)
SAVE_ANSWERS = (
    update(Participation)
    .where(*_THIS_ONE)
    .values(answers=bindparam("sent"), submitted_at=bindparam("at"), draft=null())
    .values(skipped_most=bindparam("careless"))
)
_RECORDED = (
    select(Assignment.id)
    .join(Assignment.hit)
    .where(Assignment.external_id == Participation.submission_id, Hit.campaign_id + 0 == _OWN)
)
# Each condition is spelt as in its partial index, or SQLite would not use that.
UNRECORDED_AMENDMENTS = PARTICIPATIONS.where(
    text(f"draft_state = '{COMPLETED}'"), _RECORDED.where(Assignment.amendment.is_(None)).exists()
)
UNPAID_IN_STATUSES = (
    select(Participation.submission_id)
    .select_from(Payment)
    .join(Payment.assignment)
    .join(Participation, and_(_OWN_PARTICIPATION, Participation.submission_id == Assignment.external_id))
    .where(Payment.campaign_id == _OWN, Payment.state.in_((PaymentState.OWED, PaymentState.HELD)))
    .where(Payment.kind == "reward", Assignment.verdict.is_(None), _IN_STATUSES)
)
REWARDS_SENT_AS_BONUSES = (
    select(Participation.submission_id, Participation.status)
    .join(Transfer, and_(Transfer.campaign_id == _OWN, Transfer.submission_id == Participation.submission_id))
    .where(_OWN_PARTICIPATION, Transfer.key >= REWARD, Transfer.key.startswith(REWARD))
)
LAPSED_FROM = PARTICIPATIONS.where(
    Participation.task_id.is_(None), Participation.lapsed_task_id.in_(bindparam("ids"))
)
STUDIES_WITH_EXTRAS = (
    select(Participation.study_id)
    .select_from(Payment)
    .join(Payment.assignment)
    .join(Participation, and_(_OWN_PARTICIPATION, Participation.submission_id == Assignment.external_id))
    .where(Payment.campaign_id == _OWN, text(EXTRA_PAYMENT))
)
REJECTED_HERE = (
    select(Participation.submission_id, Assignment.rejection)
    .join(Assignment, Assignment.external_id == Participation.submission_id)
    .join(Hit, (Hit.id == Assignment.hit_id) & (Hit.campaign_id == Participation.campaign_id))
    .where(Participation.study_id.in_(select(Study.id).where(Study.campaign_id == _OWN)))
    .where(_IN_STATUSES, Assignment.verdict == "rejected", Assignment.rejection.is_not(None))
)
CONSENTS = select(Consent.version, Consent.at).where(
    Consent.campaign_id == _OWN, Consent.worker == bindparam("worker")
)


# The blocklist

BLOCKLIST = select(Blocklist).where(Blocklist.campaign_id == _OWN)
_MOST_TASKS = (
    select(PlanRow.settings[("limits", "max_tasks_per_worker")].as_integer())
    .join(CampaignRow, and_(CampaignRow.id == PlanRow.campaign_id, CampaignRow.revision == PlanRow.revision))
    .where(CampaignRow.id == _OWN)
    .scalar_subquery()
)
_WORKERS = select(Participation.worker).where(_OWN_PARTICIPATION)
_KEPT_OUT = (
    select(Bar.worker).where(Bar.campaign_id == _OWN),
    _WORKERS.where(text("skipped_most"), ~_RECORDED.exists()),
    _WORKERS.where(_MOST_TASKS.is_not(None), Participation.task_id.is_not(None))
    .group_by(Participation.worker)
    .having(func.count() >= _MOST_TASKS),
)
KEPT_OUT = union(*_KEPT_OUT)
IS_KEPT_OUT = union(*(each.where(each.selected_columns[0] == bindparam("worker")) for each in _KEPT_OUT))
