"""One tick of one campaign."""

import secrets
from dataclasses import dataclass
from datetime import datetime

from agent.clock import Clock
from agent.errors import BadInput
from agent.loop import manual_review, posting, supply
from agent.loop.actions import Actions
from agent.loop.context import MAX_CALLS_PER_TICK, Tick
from agent.loop.observations import record
from agent.loop.offer_limits import UNDER_THE_FLOOR
from agent.loop.pricing import decide
from agent.loop.quality import update as quality_update
from agent.marketplaces.interface import KnownHit, Marketplace, MarketplaceError, Overdue, Report
from agent.state.snapshot import CampaignSnapshot
from storage.database import Database
from storage.tables import ACTIVE, Hit, HitState, State
from storage.unit_of_work import UnitOfWork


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


class Loop:
    """Holds nothing that the database does not, so any tick may be a new process's first.

    Making one claims the campaign: an earlier loop's next transaction raises `LostOwnership`.
    """

    def __init__(self, campaign_id: int, marketplace: Marketplace, database: Database, clock: Clock) -> None:
        self._owner = secrets.token_hex(8)
        self._marketplace, self._database, self._clock = marketplace, database, clock
        self._judge = quality_update.Judge()
        with database.queries(campaign_id) as queries:
            self.snapshot = CampaignSnapshot.read(queries)
        with database.transaction(campaign_id) as uow:
            uow.campaign.owner = self._owner

    def tick(self) -> TickResult:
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
            known_hit = [tick.known_hit(hit) for hit in queries.live_hits() if hit.state == HitState.POSTED]
            last = [
                queries.last_decision(batch.id) for batch in queries.batches if batch.items_done < batch.items
            ]
        step = self.snapshot.timetable.step_at(tick.now)
        thorough = any(decision is None or decision.step < step for decision in last)

        reports: list[Report] = []
        try:
            for report in self._marketplace.observe(known_hit, thorough=thorough):
                reports.append(report)
        except MarketplaceError as error:
            tick.failure = error
        # A reply corrects a clock that has jumped.
        tick.now = self._clock.now()

        # One commit covers what was seen, the decision and the intents, and precedes every call that spends.
        with tick.transaction() as uow:
            if uow.campaign.revision != self.snapshot.revision:
                tick.snapshot = self.snapshot = CampaignSnapshot.read(uow)
            hits = uow.live_hits()
            news = record(tick, uow, hits, reports, complete=tick.failure is None)
            closed = [tick.known_hit(hit) for hit in hits if hit.state == HitState.CLOSED]
            hits = [hit for hit in hits if hit.state != HitState.CLOSED]
            news |= manual_review.strike_rejected(tick, uow)
            self._judge.judge(tick, uow, hits, news=news or thorough)
            actions = _prepare(tick, uow, hits, closed, self._judge.share_of_gold or 0.0)
            if not actions.any():
                return _conclude(tick, uow, new_interval=thorough and not tick.failure)

        try:
            actions.carry_out(tick, thorough=thorough)
        except Overdue:
            tick.again = True
        except MarketplaceError as error:
            tick.failure = tick.failure or error
        with tick.transaction() as uow:
            refusal = (
                uow.alerts.get("posting") if actions.fresh and not uow.has_reached_marketplace() else None
            )
            if refusal:
                raise NothingPosted(
                    f"{refusal.message} Nothing was posted, so mend the campaign and run it again."
                )
            return _conclude(tick, uow, new_interval=thorough and not actions.blind)


def _prepare(
    tick: Tick, uow: UnitOfWork, hits: list[Hit], closed: list[KnownHit], share_of_gold: float
) -> Actions:
    if tick.failure:
        # Nothing can be decided without a full look, but work that must come off the market still can.
        if uow.campaign.state != State.RUNNING or _is_out_of_time(tick):
            supply.retire(tick, hits)
        return Actions([hit for hit in hits if posting.is_leaving(hit)], blind=True)
    resends = posting.prepare_resends(tick, uow, hits)
    fresh = [(hit, posting.order_for(tick, uow, hit)) for hit in _resolve(tick, uow, hits, share_of_gold)]
    return Actions(
        hits,
        resends=resends,
        fresh=fresh,
        barred=quality_update.unsent_bars(tick, uow),
        due=uow.due_payments(tick.now, MAX_CALLS_PER_TICK),
        closed=closed,
        ending=uow.campaign.state == State.SETTLING and not hits,
    )


def _is_out_of_time(tick: Tick) -> bool:
    return tick.snapshot.timetable.is_late(tick.now) and tick.snapshot.settings.goal.if_missed != "continue"


def _conclude(tick: Tick, uow: UnitOfWork, *, new_interval: bool) -> TickResult:
    campaign, snapshot = uow.campaign, tick.snapshot
    if tick.failure:
        tick.alert(uow, "marketplace", str(tick.failure))
    else:
        tick.all_clear(uow, "marketplace")
    awaits_review = manual_review.report_waiting(tick, uow)
    quiet = not (uow.has_live_hits() or uow.owes_anything())
    if (
        quiet
        and campaign.state == State.SETTLING
        and tick.wound_up
        and not (snapshot.settings.is_reviewed and tick.again)
    ):
        _end(tick, uow)
        return TickResult(campaign.state, snapshot.revision, None, quiet)
    next_at = min(tick.now + snapshot.poll, snapshot.timetable.next_edge(tick.now))
    if tick.again and not tick.failure:
        next_at = tick.now
    return TickResult(campaign.state, snapshot.revision, next_at, quiet, new_interval, awaits_review)


def _resolve(tick: Tick, uow: UnitOfWork, hits: list[Hit], share_of_gold: float) -> list[Hit]:
    """Decides what should be on the market, and returns the new intents to post."""
    campaign, snapshot = uow.campaign, tick.snapshot
    unfinished = [
        pair for pair in zip(snapshot.batches, uow.batches, strict=True) if pair[1].items_done < pair[1].items
    ]
    if campaign.state != State.SETTLING:
        if not unfinished:
            campaign.state, campaign.ending = State.SETTLING, State.FINISHED
        elif _is_out_of_time(tick):
            campaign.state, campaign.ending = State.SETTLING, State.MISSED
    if campaign.state != State.RUNNING:
        supply.retire(tick, hits)
        return []
    intents: list[Hit] = []
    waiting = False
    for batch_snapshot, batch in unfinished:
        decision = decide(tick, uow, batch_snapshot, batch, hits + intents)
        intents += supply.replenish(tick, uow, batch_snapshot, batch, hits + intents, decision, share_of_gold)
        waiting |= decision.reason == UNDER_THE_FLOOR
    if not waiting:
        tick.all_clear(uow, "pay_floor")
    if not (hits or intents or waiting):
        campaign.state, campaign.ending = State.SETTLING, State.CAPPED
    return intents


def _end(tick: Tick, uow: UnitOfWork) -> None:
    campaign = uow.campaign
    done, items = (
        sum(batch.items_done for batch in uow.batches),
        sum(batch.items for batch in uow.batches),
    )
    campaign.state = State.FINISHED if done == items else campaign.ending or State.STOPPED
    campaign.ended_at = tick.now
    tick.all_clear(uow, "funds", "funds_low", "deadline", "edited", "posting", "pay_floor", "barring")
    tick.log(
        campaign.state, items_done=done, items=items, spent=tick.snapshot.settings.money(campaign.spent_cents)
    )
