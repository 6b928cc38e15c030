"""One tick of one campaign."""

import secrets
from dataclasses import dataclass
from datetime import datetime

from agent.clock import Clock
from agent.errors import BadInput
from agent.loop import manual_review, posting, supply
from agent.loop.actions import Actions
from agent.loop.context import MOST_A_TICK, Tick
from agent.loop.observations import record
from agent.loop.offer_limits import UNDER_THE_FLOOR
from agent.loop.pricing import decide
from agent.loop.quality import update as quality_update
from agent.marketplaces.interface import Marketplace, MarketplaceError, Overdue, Report, Watched
from agent.state.snapshot import Setup
from storage.database import Database
from storage.tables import ACTIVE, Hit, HitState, State
from storage.unit_of_work import Books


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
        with database.records(campaign_id) as records:
            self.setup = Setup.read(records)
        with database.books(campaign_id) as books:
            books.campaign.owner = self._owner

    def tick(self) -> TickResult:
        with self._database.records(self.setup.id) as records:
            campaign = records.campaign
            records.require_owner(self._owner)
            if campaign.state not in ACTIVE:
                return TickResult(campaign.state, campaign.revision, None, quiet=True)
            if campaign.revision != self.setup.revision:
                self.setup = Setup.read(records)
            tick = Tick(
                self.setup, self._marketplace, self._database, self._owner, self._clock, self._clock.now()
            )
            watched = [tick.watched(hit) for hit in records.live_hits() if hit.state == HitState.POSTED]
            last = [
                records.last_decision(batch.id) for batch in records.batches if batch.items_done < batch.items
            ]
        step = self.setup.timetable.step_at(tick.now)
        thorough = any(decision is None or decision.step < step for decision in last)

        reports: list[Report] = []
        try:
            for report in self._marketplace.observe(watched, thorough=thorough):
                reports.append(report)
        except MarketplaceError as error:
            tick.failure = error
        # A reply corrects a clock that has jumped.
        tick.now = self._clock.now()

        # One commit covers what was seen, the decision and the intents, and precedes every call that spends.
        with tick.books() as books:
            if books.campaign.revision != self.setup.revision:
                tick.setup = self.setup = Setup.read(books)
            hits = books.live_hits()
            news = record(tick, books, hits, reports, complete=tick.failure is None)
            closed = [tick.watched(hit) for hit in hits if hit.state == HitState.CLOSED]
            hits = [hit for hit in hits if hit.state != HitState.CLOSED]
            news |= manual_review.strike_rejected(tick, books)
            self._judge.judge(tick, books, hits, news=news or thorough)
            actions = _prepare(tick, books, hits, closed, self._judge.share_of_gold or 0.0)
            if not actions.any():
                return _conclude(tick, books, new_interval=thorough and not tick.failure)

        try:
            actions.carry_out(tick, thorough=thorough)
        except Overdue:
            tick.again = True
        except MarketplaceError as error:
            tick.failure = tick.failure or error
        with tick.books() as books:
            refusal = (
                books.alerts.get("posting") if actions.fresh and not books.has_reached_marketplace() else None
            )
            if refusal:
                raise NothingPosted(
                    f"{refusal.message} Nothing was posted, so mend the campaign and run it again."
                )
            return _conclude(tick, books, new_interval=thorough and not actions.blind)


def _prepare(
    tick: Tick, books: Books, hits: list[Hit], closed: list[Watched], share_of_gold: float
) -> Actions:
    if tick.failure:
        # Nothing can be decided without a full look, but work that must come off the market still can.
        if books.campaign.state != State.RUNNING or _is_out_of_time(tick):
            supply.retire(tick, hits)
        return Actions([hit for hit in hits if posting.is_leaving(hit)], blind=True)
    resends = posting.prepare_resends(tick, books, hits)
    fresh = [(hit, posting.order_for(tick, books, hit)) for hit in _resolve(tick, books, hits, share_of_gold)]
    return Actions(
        hits,
        resends=resends,
        fresh=fresh,
        barred=quality_update.unsent_bars(tick, books),
        due=books.due_payments(tick.now, MOST_A_TICK),
        closed=closed,
        ending=books.campaign.state == State.SETTLING and not hits,
    )


def _is_out_of_time(tick: Tick) -> bool:
    return tick.setup.timetable.is_late(tick.now) and tick.setup.settings.goal.if_missed != "continue"


def _conclude(tick: Tick, books: Books, *, new_interval: bool) -> TickResult:
    campaign, setup = books.campaign, tick.setup
    if tick.failure:
        tick.alert(books, "marketplace", str(tick.failure))
    else:
        tick.all_clear(books, "marketplace")
    awaits_review = manual_review.report_waiting(tick, books)
    quiet = not (books.has_live_hits() or books.owes_anything())
    if (
        quiet
        and campaign.state == State.SETTLING
        and tick.wound_up
        and not (setup.settings.is_reviewed and tick.again)
    ):
        _end(tick, books)
        return TickResult(campaign.state, setup.revision, None, quiet)
    next_at = min(tick.now + setup.poll, setup.timetable.next_edge(tick.now))
    if tick.again and not tick.failure:
        next_at = tick.now
    return TickResult(campaign.state, setup.revision, next_at, quiet, new_interval, awaits_review)


def _resolve(tick: Tick, books: Books, hits: list[Hit], share_of_gold: float) -> list[Hit]:
    """Decides what should be on the market, and returns the new intents to post."""
    campaign, setup = books.campaign, tick.setup
    unfinished = [
        pair for pair in zip(setup.batches, books.batches, strict=True) if pair[1].items_done < pair[1].items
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
    for batch_setup, batch in unfinished:
        decision = decide(tick, books, batch_setup, batch, hits + intents)
        intents += supply.restock(tick, books, batch_setup, batch, hits + intents, decision, share_of_gold)
        waiting |= decision.reason == UNDER_THE_FLOOR
    if not waiting:
        tick.all_clear(books, "pay_floor")
    if not (hits or intents or waiting):
        campaign.state, campaign.ending = State.SETTLING, State.CAPPED
    return intents


def _end(tick: Tick, books: Books) -> None:
    campaign = books.campaign
    done, items = (
        sum(batch.items_done for batch in books.batches),
        sum(batch.items for batch in books.batches),
    )
    campaign.state = State.FINISHED if done == items else campaign.ending or State.STOPPED
    campaign.ended_at = tick.now
    tick.all_clear(books, "funds", "funds_low", "deadline", "edited", "posting", "pay_floor", "barring")
    tick.log(
        campaign.state, items_done=done, items=items, spent=tick.setup.settings.money(campaign.spent_cents)
    )
