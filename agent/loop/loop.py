"""One tick of one campaign."""

import secrets
from dataclasses import dataclass, field
from datetime import datetime
from typing import TypeVar

from agent.clock import Clock
from agent.errors import BadInput
from agent.loop import bars, manual_review, payments, posting, skipping, supply
from agent.loop.actions import Actions
from agent.loop.amendments import amend
from agent.loop.context import Tick
from agent.loop.fair_pay.rules import FairPay, PayRules
from agent.loop.observations import record
from agent.loop.offer_limits import UNDER_THE_FLOOR
from agent.loop.pricing import decide
from agent.loop.quality.control import quality_control_for
from agent.loop.quality.interface import QualityControl
from agent.loop.rejections import apply_rejections
from agent.marketplaces.interface import (
    Amendment,
    KnownHit,
    Marketplace,
    News,
    NotOnOffer,
    Report,
    TakenBack,
    Visit,
)
from agent.state import lifecycle
from agent.state.lifecycle import Event
from agent.state.snapshot import CampaignSnapshot
from agent.state.storing import describe_storing
from storage.database import Database
from storage.queries import erasure
from storage.queries.campaign import CampaignQueries
from storage.tables import ACTIVE, Hit, HitState, State
from storage.unit_of_work import UnitOfWork

Kind = TypeVar("Kind", bound=News)

_QUESTIONS = {"work_time", "skipping"}
_OVER_AT_THE_END = (
    "funds",
    "funds_low",
    "deadline",
    "edited",
    "posting",
    "pay_floor",
    "barring",
    "publishing",
    "skipping",
    "quality",
)


class NothingPosted(BadInput):
    """The marketplace refuses the campaign's very first HITs, so waiting would not help."""


@dataclass(frozen=True)
class TickResult:
    state: str
    revision: int
    next_at: datetime | None
    """When to tick again, or None if the campaign has ended."""
    quiet: bool = False
    """Nothing is on the market or owed."""
    new_interval: bool = False
    awaits_review: bool = False
    """All that is left waits for a person."""
    share_done: float = 1.0
    """The share of the expected answers that have been given."""
    awaits_agreement: bool = False
    """Nothing more is offered until a person agrees."""


@dataclass
class _Seen:
    news: list[News] = field(default_factory=list)
    complete: bool = False
    clock_checked: bool = False
    """Payments rest on the time: when a review runs out, and how long a request key is remembered."""

    def only(self, kind: type[Kind]) -> list[Kind]:
        return [each for each in self.news if isinstance(each, kind)]


class Loop:
    """Holds nothing that the database does not, so any tick may be a new process's first.

    Making one claims the campaign: an earlier loop's next transaction raises `LostOwnership`.
    """

    def __init__(self, campaign_id: int, marketplace: Marketplace, database: Database, clock: Clock) -> None:
        self._owner = secrets.token_hex(8)
        self._fair_pay = FairPay()
        self._marketplace, self._database, self._clock = marketplace, database, clock
        with database.queries(campaign_id) as queries:
            if problem := describe_storing(queries, under_way=False):
                raise BadInput(problem)
            self.snapshot = CampaignSnapshot.read(queries)
            self._quality = quality_control_for(self.snapshot.settings, queries)
        with database.transaction(campaign_id) as uow:
            uow.campaign.owner = self._owner

    def tick(self, earlier_rules: PayRules | None = None) -> TickResult:
        """A replay gives `earlier_rules` for a tick that ran before pay had bounds."""
        pay_rules = earlier_rules or self._fair_pay
        with self._database.queries(self.snapshot.id) as queries:
            campaign = queries.campaign
            queries.require_owner(self._owner)
            if campaign.state not in ACTIVE:
                return TickResult(campaign.state, campaign.revision, None, quiet=True)
            if campaign.revision != self.snapshot.revision:
                self.snapshot = CampaignSnapshot.read(queries)
            tick = Tick(
                self.snapshot, self._marketplace, self._database, self._owner, self._clock, self._clock.now()
            )
            tick.safeguards = earlier_rules is None
            posted = [tick.known_hit(hit) for hit in queries.posted_hits()]
            thorough = _begins_an_interval(tick, queries)
            unreviewed = manual_review.to_check_on_site(tick, queries)

        seen = _observe(tick, posted, thorough=thorough)
        verdicts = manual_review.read_verdicts(tick, unreviewed)
        new_interval = thorough and seen.complete

        # One commit covers what was seen, the decision and the intents, and precedes every call that spends.
        with tick.transaction() as uow:
            if uow.campaign.revision != self.snapshot.revision:
                tick.snapshot = self.snapshot = CampaignSnapshot.read(uow)
            hits = uow.live_hits()
            news = record(
                tick,
                uow,
                self._quality,
                hits,
                seen.only(Report),
                seen.only(Visit),
                complete=seen.complete,
                on_offer=not seen.only(NotOnOffer),
            )
            closed = [tick.known_hit(hit) for hit in hits if hit.state == HitState.CLOSED]
            hits = [hit for hit in hits if hit.state != HitState.CLOSED]
            for amendment in seen.only(Amendment):
                if amend(tick, uow, self._quality, hits, amendment):
                    # Both keep what they have read, which has just changed.
                    pay_rules.reread()
                    self._quality, news = quality_control_for(self.snapshot.settings, uow), True
            taken_back = uow.assignments_known_as([each.id for each in seen.only(TakenBack)])
            verdicts += [(work, "rejected") for work in taken_back if work.verdict is None]
            manual_review.record_verdicts(tick, uow, verdicts)
            news |= apply_rejections(tick, uow)
            self._quality.update(tick, uow, hits, news=news or thorough)
            pay_rules.update(tick, uow, hits, news=news)
            actions = _prepare(tick, uow, hits, closed, seen, self._quality, pay_rules, news=news or thorough)
            if not actions.any():
                return _conclude(tick, uow, new_interval=new_interval)
            agreements = [batch.agreement for batch in uow.batches]

        actions.carry_out(tick, thorough=thorough)
        with tick.transaction() as uow:
            if actions.fresh and "posting" in uow.alerts and not uow.has_reached_marketplace():
                refusal = uow.alerts["posting"].message
                raise NothingPosted(f"{refusal} Nothing was posted, so fix the campaign and run it again.")
            answered = agreements != [batch.agreement for batch in uow.batches]
            return _conclude(tick, uow, new_interval=new_interval, answered=answered)


def _prepare(
    tick: Tick,
    uow: UnitOfWork,
    hits: list[Hit],
    closed: list[KnownHit],
    seen: _Seen,
    quality: QualityControl,
    pay_rules: PayRules,
    *,
    news: bool,
) -> Actions:
    rewards, bonuses_due = [], False
    if seen.clock_checked:
        rewards = payments.prepare_rewards(tick, uow)
        bonuses_due = bool(uow.due_payments("bonus", tick.now, 1))
    if not seen.complete:
        # Nothing can be decided without a full look, but work can still be withdrawn and paid for.
        if uow.campaign.state != State.RUNNING or _is_out_of_time(tick):
            supply.retire(tick, hits)
        return Actions([hit for hit in hits if posting.is_leaving(hit)], rewards, bonuses_due)
    was = uow.campaign.state
    intents = _decide(tick, uow, hits, quality, pay_rules, news=news)
    if uow.campaign.state != was:
        # The campaign could otherwise end in this tick, with its last top-ups unpaid.
        pay_rules.update(tick, uow, hits, news=True)
        bonuses_due = bool(uow.due_payments("bonus", tick.now, 1))
    return Actions(
        hits,
        rewards,
        bonuses_due,
        resends=posting.prepare_resends(tick, uow, hits),
        fresh=[(hit, posting.order_for(tick, uow, hit)) for hit in intents],
        barred=bars.unsent(uow),
        closed=closed,
        ending=uow.campaign.state == State.SETTLING and not hits,
    )


def _begins_an_interval(tick: Tick, queries: CampaignQueries) -> bool:
    step = tick.snapshot.timetable.step_at(tick.now)
    last = [queries.last_decision(batch.id) for batch in queries.batches if batch.items_done < batch.items]
    return any(decision is None or decision.step < step for decision in last)


def _observe(tick: Tick, hits: list[KnownHit], *, thorough: bool) -> _Seen:
    seen = _Seen()
    with tick.attempt():
        for news in tick.marketplace.observe(hits, thorough=thorough):
            seen.news.append(news)
        seen.complete = seen.clock_checked = True
    if not seen.complete:
        with tick.attempt():
            tick.marketplace.check_clock()
            seen.clock_checked = True
    # A reply corrects a clock that has jumped.
    tick.now = tick.clock.now()
    return seen


def _is_out_of_time(tick: Tick) -> bool:
    return tick.snapshot.timetable.is_late(tick.now) and tick.snapshot.settings.goal.if_missed != "continue"


def _conclude(tick: Tick, uow: UnitOfWork, *, new_interval: bool, answered: bool = False) -> TickResult:
    """`answered` says that a person has agreed or declined since this tick looked at pay."""
    campaign, snapshot = uow.campaign, tick.snapshot
    if tick.failure:
        tick.alert(uow, "marketplace", str(tick.failure))
    else:
        tick.all_clear(uow, "marketplace")
    # The next tick asks for rejected items again, and pays what was agreed.
    unheeded = answered or bool(uow.newly_rejected())
    tick.again |= unheeded
    awaits_review = manual_review.report_waiting(tick, uow)
    quiet = not (uow.has_live_hits() or uow.owes_anything())
    if quiet and campaign.state == State.SETTLING and tick.wound_up and not unheeded:
        _end(tick, uow)
        return TickResult(campaign.state, snapshot.revision, None, quiet)
    next_at = min(tick.now + snapshot.poll, snapshot.timetable.next_edge(tick.now))
    if tick.again and not tick.failure:
        next_at = tick.now
    expected = sum(batch.answers_expected for batch in uow.batches)
    done = min(1.0, sum(batch.answers_done for batch in uow.batches) / max(1, expected))
    asks = campaign.state == State.RUNNING and not _QUESTIONS.isdisjoint(uow.alerts)
    return TickResult(
        campaign.state, snapshot.revision, next_at, quiet, new_interval, awaits_review, done, asks
    )


def _decide(
    tick: Tick, uow: UnitOfWork, hits: list[Hit], quality: QualityControl, pay_rules: PayRules, *, news: bool
) -> list[Hit]:
    """Decides what should be on the market, and returns the new intents to post."""
    campaign, snapshot = uow.campaign, tick.snapshot
    unfinished = [
        pair for pair in zip(snapshot.batches, uow.batches, strict=True) if pair[1].items_done < pair[1].items
    ]
    if not unfinished:
        lifecycle.apply(campaign, Event.ALL_DONE)
    elif _is_out_of_time(tick):
        lifecycle.apply(campaign, Event.DEADLINE_PASSED)
    if campaign.state != State.RUNNING:
        supply.retire(tick, hits)
        return []
    intents: list[Hit] = []
    under_the_floor = asking = False
    skipped = [batch for _, batch in unfinished if skipping.is_past_the_bound(tick, uow, batch)]
    for planned, batch in unfinished:
        offering = pay_rules.offering(tick, uow, planned, hits, news=news)
        decision = decide(tick, uow, offering.batch, batch, hits + intents, quality)
        if batch.proposed_seconds or batch in skipped:
            asking = True
            supply.retire(tick, [hit for hit in hits if hit.batch_id == batch.id])
        else:
            intents += supply.replenish(tick, uow, offering, batch, hits + intents, decision, quality)
        under_the_floor |= decision.reason == UNDER_THE_FLOOR
    if skipped:
        tick.alert(uow, "skipping", skipping.question(tick, skipped))
    else:
        tick.all_clear(uow, "skipping")
    if not under_the_floor:
        tick.all_clear(uow, "pay_floor")
    if not (hits or intents or under_the_floor or asking):
        lifecycle.apply(campaign, Event.CAP_REACHED)
    return intents


def _end(tick: Tick, uow: UnitOfWork) -> None:
    campaign = uow.campaign
    done = sum(batch.items_done for batch in uow.batches)
    items = sum(batch.items for batch in uow.batches)
    # Erasing answers after the end leaves gaps, but the campaign did finish.
    had_finished = campaign.ended_at is not None and campaign.ending == State.FINISHED
    all_done = done == items or (had_finished and bool(erasure.erased_work(uow)))
    lifecycle.settle(campaign, tick.now, all_done=all_done)
    tick.all_clear(uow, *_OVER_AT_THE_END)
    tick.log(
        campaign.state, items_done=done, items=items, spent=tick.snapshot.settings.money(campaign.spent_cents)
    )
