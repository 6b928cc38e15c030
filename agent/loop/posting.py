"""Carries out the intents to post and to withdraw. Each is already in the database."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import timedelta

from agent.loop.context import MAX_CALLS_PER_TICK, MAX_FAILURES, Tick
from agent.loop.repricing import awaits_repricing, confirm_terms
from agent.marketplaces.interface import (
    Busy,
    ListingThrottled,
    Order,
    OutOfFunds,
    PostedHit,
    Refused,
    Unavailable,
)
from agent.task_pages.page import render_page
from policies.offers import Offer
from storage.tables import Hit, HitState, State
from storage.unit_of_work import UnitOfWork

# So many in a row suggest a fault that the rest would share.
_MAX_REFUSALS = 3
_RETRY_NEW_TERMS_AFTER = timedelta(hours=1)


def order_for(tick: Tick, uow: UnitOfWork, hit: Hit) -> Order:
    """The same order each time it is asked for, since a marketplace may compare a repeat with the first."""
    snapshot, offer = tick.snapshot.batch_of(hit), Offer(hit.reward_cents, hit.bonus_cents, hit.bundle)
    items = uow.items(hit.batch_id, hit.item_numbers)
    return Order(
        key=tick.snapshot.key_of(hit),
        listing=tick.snapshot.listing_of(hit),
        page=render_page(
            snapshot.template,
            [items[number].cells for number in hit.item_numbers],
            offer,
            currency=tick.snapshot.settings.marketplace.currency,
            embedded=tick.snapshot.rules.embeds_page,
            setting=snapshot.setting,
        ),
        slots=hit.slots,
        lifetime=hit.expires_at - hit.intended_at,
        barred_workers=tuple(hit.barred_workers),
        send_by=tick.send_by,
    )


def awaits_a_call(hit: Hit) -> bool:
    return is_in_doubt(hit) or is_leaving(hit) or awaits_repricing(hit)


def is_in_doubt(hit: Hit) -> bool:
    return hit.state in (HitState.INTENDED, HitState.DOUBTFUL)


def is_leaving(hit: Hit) -> bool:
    return hit.state == HitState.POSTED and bool(hit.retired_at and not hit.withdrawn_at)


def prepare_resends(tick: Tick, uow: UnitOfWork, hits: Sequence[Hit]) -> list[tuple[Hit, Order]]:
    """Intents from an earlier tick whose fate is unknown, and which it is still right to send again.

    A campaign that is off the market must post nothing, so it only searches for them.
    """
    resends, window = [], tick.snapshot.rules.idempotency_window
    for hit in hits:
        if hit.state != HitState.INTENDED:
            continue
        if uow.campaign.state == State.RUNNING and tick.now - hit.intended_at < window:
            hit.sent_at = tick.now
            resends.append((hit, order_for(tick, uow, hit)))
        else:
            hit.state = HitState.DOUBTFUL
    return resends


@dataclass
class _Outcomes:
    """What came of some calls, to be recorded together."""

    events: list[tuple[Hit, str]] = field(default_factory=list)
    refusal: Refused | None = None

    def posted(self, tick: Tick, hit: Hit, posted: PostedHit, event: str = "posted") -> None:
        hit.state, hit.external_id, hit.external_group = HitState.POSTED, posted.id, posted.group
        self.events.append((hit, event))
        tick.log("posted", "debug", hit=posted.id, items=hit.item_numbers, slots=hit.slots)


@contextmanager
def _recording(tick: Tick) -> Iterator[_Outcomes]:
    """Records whatever happened, also when a later call fails. After a crash the keys recover it."""
    outcomes = _Outcomes()
    try:
        yield outcomes
    finally:
        if outcomes.events:
            with tick.transaction() as uow:
                _store(tick, uow, outcomes)


def _store(tick: Tick, uow: UnitOfWork, outcomes: _Outcomes) -> None:
    stored = uow.reload_hits([hit for hit, _ in outcomes.events])
    for seen, event in outcomes.events:
        hit = stored[seen.id]
        hit.history = [*hit.history, [tick.observation_id, event]]
        if event in ("posted", "found"):
            hit.state, hit.posted_at = HitState.POSTED, tick.now
            hit.external_id, hit.external_group = seen.external_id, seen.external_group
        elif event == "withdrawn":
            hit.withdrawn_at = tick.now
        elif event == "repriced":
            confirm_terms(hit, tick.clock.now())
        elif event == "doubtful":
            hit.state = HitState.DOUBTFUL
        elif event in ("refused", "unsent", "absent", "throttled"):
            uow.close_hit(hit, HitState.VOID, tick.now, refused=event == "refused")
        if event == "throttled" and not (batch := uow.batch(hit.batch_id)).terms_held_until:
            batch.terms_held_until, tick.again = tick.now + _RETRY_NEW_TERMS_AFTER, True
    if isinstance(outcomes.refusal, ListingThrottled):
        message = f"{outcomes.refusal} The last price stays on offer if it can, and the new is tried hourly."
        tick.alert(uow, "publishing", message)
    elif isinstance(outcomes.refusal, OutOfFunds):
        tick.alert(uow, "funds", str(outcomes.refusal))
    elif outcomes.refusal:
        tick.alert(uow, "posting", str(outcomes.refusal))
    elif any(event == "posted" for _, event in outcomes.events):
        tick.all_clear(uow, "funds", "posting")
        if not any(batch.terms_held_until for batch in uow.batches):
            tick.all_clear(uow, "publishing")


def resend(tick: Tick, resends: Sequence[tuple[Hit, Order]]) -> None:
    with _recording(tick) as outcomes:
        for hit, order in resends:
            try:
                for posted in tick.marketplace.post([order]):
                    outcomes.posted(tick, hit, posted)
            except Busy:
                raise
            except Refused:
                # This says nothing about the earlier try, which may have worked.
                hit.state = HitState.DOUBTFUL
                outcomes.events.append((hit, "doubtful"))


def search(tick: Tick, hits: Sequence[Hit], *, thorough: bool) -> None:
    """Looks for HITs that may exist. Absence proves nothing until a listing has had time to catch up."""
    missing = {tick.snapshot.key_of(hit): hit for hit in hits if is_in_doubt(hit)}
    delay = tick.snapshot.rules.max_listing_delay
    overdue = [key for key, hit in missing.items() if tick.now - hit.sent_at >= delay]
    # A search is slow, so it is made once an interval unless a HIT may need withdrawing.
    if not (overdue or any(thorough or hit.retired_at for hit in missing.values())):
        return
    first = next(iter(missing.values()))
    with _recording(tick) as outcomes:
        for posted in tick.marketplace.find(list(missing)):
            outcomes.posted(tick, missing.pop(posted.key), posted, "found")
        outcomes.events += [(missing[key], "absent") for key in overdue if key in missing]
        tick.again |= bool(outcomes.events)
        outcomes.events.append((first, "searched"))


def withdraw(tick: Tick, hits: Sequence[Hit]) -> None:
    leaving = {tick.snapshot.key_of(hit): hit for hit in hits if is_leaving(hit)}
    with _recording(tick) as outcomes:
        for _ in range(MAX_FAILURES):
            if not leaving:
                return
            try:
                for key in tick.marketplace.withdraw([tick.known_hit(hit) for hit in leaving.values()]):
                    hit = leaving.pop(key)
                    outcomes.events.append((hit, "withdrawn"))
                    tick.log("withdrew", "debug", hit=hit.external_id)
                    # Their items can be offered again as soon as a look shows that nobody holds them.
                    tick.again = True
                return
            except Unavailable as error:
                # One HIT that always fails must not keep the rest on offer.
                tick.failure = tick.failure or error
                leaving = dict(list(leaving.items())[1:])


def reprice(tick: Tick, hits: Sequence[Hit]) -> None:
    by_listing = defaultdict(list)
    for hit in filter(awaits_repricing, hits):
        by_listing[tick.snapshot.listing_of(hit)].append(hit)
    with _recording(tick) as outcomes:
        for listing, changed in by_listing.items():
            tick.marketplace.reprice([tick.known_hit(hit) for hit in changed], listing)
            outcomes.events += [(hit, "repriced") for hit in changed]


def post(tick: Tick, intents: Sequence[tuple[Hit, Order]]) -> None:
    """Sends this tick's intents. None has been sent before, so a refusal shows that a HIT does not exist."""
    waiting, refusals = {order.key: (hit, order) for hit, order in intents}, 0
    with _recording(tick) as outcomes:
        while waiting:
            try:
                for posted in tick.marketplace.post([order for _, order in waiting.values()]):
                    outcomes.posted(tick, waiting.pop(posted.key)[0], posted)
            except ListingThrottled as refusal:
                outcomes.refusal, batch_id = refusal, next(iter(waiting.values()))[0].batch_id
                for key in [key for key, (hit, _) in waiting.items() if hit.batch_id == batch_id]:
                    outcomes.events.append((waiting.pop(key)[0], "throttled"))
                refusals += 1
            except Refused as refusal:
                if not isinstance(refusal, Busy | OutOfFunds):
                    hit, _ = waiting.pop(next(iter(waiting)))
                    outcomes.events.append((hit, "refused"))
                    outcomes.refusal = Refused(f"Item {hit.item_numbers[0]} could not be posted. {refusal}")
                    refusals += 1
                    if refusals < _MAX_REFUSALS:
                        continue
                outcomes.events += [(hit, "unsent") for hit, _ in waiting.values()]
                if isinstance(refusal, Busy):
                    raise
                outcomes.refusal = refusal if isinstance(refusal, OutOfFunds) else outcomes.refusal
                return
    tick.again |= len(intents) >= MAX_CALLS_PER_TICK and not refusals
