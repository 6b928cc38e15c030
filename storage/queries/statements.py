"""The queries that every tick makes. Building one costs more than running it, so each is built once."""

from sqlalchemy import BigInteger, DateTime, bindparam, exists, insert, select, text, type_coerce
from sqlalchemy.orm import aliased, contains_eager

from storage.tables import (
    NEWLY_REJECTED,
    Alert,
    Answer,
    Assignment,
    BatchRow,
    CampaignRow,
    Decision,
    Hit,
    HitState,
    Item,
    Payment,
    PaymentState,
)

_CAMPAIGN = bindparam("campaign", type_=BigInteger)
_BATCH = bindparam("batch", type_=BigInteger)
_IS_LIVE = Hit.state.in_((HitState.INTENDED, HitState.DOUBTFUL, HitState.POSTED))

CAMPAIGN = select(CampaignRow).where(CampaignRow.id == _CAMPAIGN)
LOCKED_CAMPAIGN = CAMPAIGN.with_for_update()
BATCHES = select(BatchRow).where(BatchRow.campaign_id == _CAMPAIGN).order_by(BatchRow.position)
ALERTS = select(Alert).where(Alert.campaign_id == _CAMPAIGN, Alert.cleared_at.is_(None)).order_by(Alert.id)
LAST_DECISION = select(Decision).where(Decision.batch_id == _BATCH).order_by(Decision.id.desc()).limit(1)

LIVE_HITS = select(Hit).where(Hit.campaign_id == _CAMPAIGN, _IS_LIVE)
THESE_HITS = select(Hit).where(Hit.id.in_(bindparam("ids")))
_FOR_A_LOOK = (
    Hit.serial,
    Hit.external_id,
    Hit.external_group,
    Hit.slots,
    Hit.submitted,
    Hit.in_progress,
    Hit.withdrawn_at,
)
POSTED_HITS = select(*_FOR_A_LOOK).where(Hit.campaign_id == _CAMPAIGN, Hit.state == HitState.POSTED)
A_LIVE_HIT = select(Hit.id).where(Hit.campaign_id == _CAMPAIGN, _IS_LIVE).limit(1)
A_SENT_HIT = select(Hit.id).where(Hit.campaign_id == _CAMPAIGN, Hit.state != HitState.VOID).limit(1)

ITEMS = select(Item).where(Item.batch_id == _BATCH, Item.number.in_(bindparam("numbers")))
# The condition is spelt as in the index, or SQLite would not use it.
FREE_ITEMS = (
    select(Item)
    .where(Item.batch_id == _BATCH, text("needed > 0 AND NOT reserved"), Item.gold.is_(None))
    .order_by(Item.refusals, Item.needed, Item.number)
    .limit(bindparam("limit"))
)
ANSWERED_BY = (
    select(Answer.item_number, Assignment.worker)
    .join(Assignment, Assignment.id == Answer.assignment_id)
    .where(Answer.batch_id == _BATCH, Answer.item_number.in_(bindparam("numbers")))
    # Answers are written at once, and a flush here would be one for each HIT that is made.
    .execution_options(autoflush=False)
)
ANSWERED_AND_NOT_REJECTED = ANSWERED_BY.where(Assignment.struck_in.is_(None)).execution_options(
    autoflush=True
)
# The subquery makes the database start from the partial index, and not from every HIT.
NEWLY_REJECTED_WORK = select(Assignment).where(
    text(NEWLY_REJECTED),
    Assignment.verdict.is_not(None),
    exists().where(Hit.id == Assignment.hit_id, Hit.campaign_id == _CAMPAIGN),
)
ASSIGNMENT_IDS = select(Assignment.hit_id, Assignment.external_id).where(
    Assignment.hit_id.in_(bindparam("hits"))
)
NEW_ANSWERS = insert(Answer)
# Only their difference is wanted, and giving each its zone costs more than reading it.
WORK_TIMES = type_coerce(Assignment.accepted_at, DateTime), type_coerce(Assignment.submitted_at, DateTime)
LATEST_TIMES = (
    select(*WORK_TIMES, Hit.bundle)
    .join_from(Assignment, Hit)
    .where(Hit.batch_id == _BATCH, ~Assignment.turned_away)
    .order_by(Assignment.id.desc())
    .limit(bindparam("limit"))
)

_WITH_WORK = (
    select(Payment)
    .join(Payment.assignment)
    .join(Assignment.hit)
    .options(contains_eager(Payment.assignment).contains_eager(Assignment.hit))
)
PAYMENTS = _WITH_WORK.where(Payment.campaign_id == _CAMPAIGN, Payment.state == bindparam("state")).order_by(
    Payment.due_at, Payment.id
)
_DUE = PAYMENTS.where(Payment.due_at <= bindparam("now")).limit(bindparam("limit"))
_REWARD = aliased(Payment)
DUE_REWARDS = _DUE.where(Payment.kind == "reward")
# A marketplace may refuse a bonus on undecided work, so it waits for its reward.
DUE_BONUSES = _DUE.where(
    Payment.kind != "reward",
    ~exists().where(
        _REWARD.assignment_id == Payment.assignment_id,
        _REWARD.kind == "reward",
        _REWARD.state == PaymentState.OWED,
    ),
)
THESE_PAYMENTS = _WITH_WORK.where(Payment.id.in_(bindparam("ids")))
A_DEBT = (
    select(Payment.id).where(Payment.campaign_id == _CAMPAIGN, Payment.state == PaymentState.OWED).limit(1)
)
TROUBLED_PAYMENTS = select(Payment).where(
    Payment.campaign_id == _CAMPAIGN,
    Payment.state.in_((PaymentState.OWED, PaymentState.HELD)),
    Payment.problem.is_not(None),
)
