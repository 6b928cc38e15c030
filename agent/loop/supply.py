"""Resolves which HITs to withdraw and which to post, so that the market holds just enough at the offer."""

from collections.abc import Sequence
from datetime import timedelta

import numpy as np

from agent.loop.belief_update import belief_of, hits_taken
from agent.loop.context import MOST_A_TICK, Tick
from agent.loop.offer_limits import UNDER_THE_FLOOR
from agent.loop.pricing import answers_left
from agent.loop.quality.gold_insertion import GoldMixer
from agent.loop.repricing import offer_anew
from agent.marketplaces.listing import time_allowed, work_time
from agent.state.snapshot import BatchSetup
from policies.offers import Offer
from policies.supply import hits_to_stock
from storage.tables import Batch, Decision, Hit, HitState, Item
from storage.unit_of_work import Books

_LIFETIME_PAST_DEADLINE = timedelta(days=7)


def retire(tick: Tick, hits: Sequence[Hit]) -> None:
    for hit in hits:
        hit.retired_at = hit.retired_at or tick.now


def restock(
    tick: Tick,
    books: Books,
    setup: BatchSetup,
    batch: Batch,
    hits: Sequence[Hit],
    decision: Decision,
    share_of_gold: float,
) -> list[Hit]:
    """Retires HITs that are on other terms or have run out of time, and returns the new intents."""
    offer = setup.menu[decision.menu_index]
    own = [hit for hit in hits if hit.batch_id == batch.id]
    terms = offer.reward_cents, offer.bonus_cents, offer.bundle
    if decision.reason == UNDER_THE_FLOOR:
        retire(tick, own)
        return []
    if not tick.setup.rules.reprices_in_place:
        retire(tick, [hit for hit in own if (hit.reward_cents, hit.bonus_cents, hit.bundle) != terms])
        retire(tick, [hit for hit in own if hit.expires_at <= tick.now])
    elif any(hit.state != HitState.POSTED for hit in own):
        # An order that is in doubt must be sent again as it was, so its fate is settled first.
        return []
    elif not offer_anew(tick, books, own, offer):
        offer_anew(tick, books, own, Offer(own[-1].reward_cents, own[-1].bonus_cents, own[-1].bundle))
        return []

    on_offer = sum(hit.unclaimed for hit in own if not hit.retired_at)
    short = _stock_wanted(tick, setup, batch, hits, decision) - on_offer
    room = _tier_room(tick, setup, batch, hits, decision, short + on_offer) - on_offer
    if min(short, room) <= 0:
        return []
    free = books.free_items(batch.id, min(short, MOST_A_TICK) * offer.bundle)
    # A part-filled HIT costs as much as a full one, so it waits for items that are about to be freed.
    if any(hit.retired_at and hit.unclaimed for hit in own):
        free = free[: len(free) - len(free) % offer.bundle]
    intents: list[Hit] = []
    gold = GoldMixer(books, batch, own, share_of_gold)
    while free:
        items, slots = gold.take(free, offer.bundle)
        hit = _intend(tick, books, setup, offer, items, min(room, slots))
        if hit is None:
            break
        intents.append(hit)
        short, room = short - hit.slots, room - hit.slots
        if short <= 0:
            break
    return intents


def _stock_wanted(
    tick: Tick, setup: BatchSetup, batch: Batch, hits: Sequence[Hit], decision: Decision
) -> int:
    """As many HITs as could be taken before the price may next change, by forecast or by recent demand."""
    timetable, index, tally = tick.setup.timetable, decision.menu_index, decision.tally
    offer = setup.menu[index]
    ahead = min(timetable.next_edge(tick.now) - tick.now + tick.setup.poll, timetable.interval)
    hours = [timetable.hours(tick.now), timetable.hours(tick.now + ahead)]
    forecast = float(setup.market.expected_hits((offer,), hours)[0, 0])
    seen = (hits_taken(batch, hits) - tally["taken"]) * (2 if batch.sell_outs > tally["sell_outs"] else 1)
    if tally.get("last_hits") and (before := setup.take_rates[tally["last_index"]]):
        seen = max(
            seen,
            tally["last_hits"] * min(1.0, setup.take_rates[index] / before) * (ahead / timetable.interval),
        )
    # One worker can do only so many in the time.
    run = min(
        float(setup.market.hits_per_visit((offer,))[0]), 1 + ahead / work_time(setup.work, offer.bundle)
    )
    return hits_to_stock(max(forecast, seen), run)


def _tier_room(
    tick: Tick, setup: BatchSetup, batch: Batch, hits: Sequence[Hit], decision: Decision, wanted: int
) -> int:
    """How many slots may be sold before a policy with no deadline moves to its next tier."""
    unlimited = batch.answers_wanted
    if tick.setup.timetable.deadline is not None:
        return unlimited
    reach = (wanted + setup.work.answers_per_item) * decision.bundle
    left = answers_left(batch, hits)
    lefts = np.arange(left, max(0, left - reach), -decision.bundle)
    choices = setup.policy.choose(decision.step, lefts, np.repeat(belief_of(decision), len(lefts), axis=0))
    changes = np.flatnonzero(choices != choices[:1])
    return int(changes[0]) if changes.size else unlimited


def _intend(
    tick: Tick, books: Books, setup: BatchSetup, offer: Offer, items: Sequence[Item], slots: int
) -> Hit | None:
    """None if the cap leaves no room for it."""
    campaign, rules = books.campaign, tick.setup.rules
    most = offer.pay_cents + rules.fees(offer.reward_cents, offer.bonus_cents, slots).most_cents
    if most:
        slots = min(slots, (campaign.cap_cents - campaign.committed_cents) // most)
    if slots < 1:
        return None
    fees = rules.fees(offer.reward_cents, offer.bonus_cents, slots)
    several = tick.setup.settings.needs_distinct_workers(setup.work)
    answered = books.workers_who_answered(setup.id, [item.number for item in items]) if several else set()
    allowed = time_allowed(setup.work, offer.bundle, rules, tick.setup.timetable.horizon)
    hit = Hit(
        batch_id=setup.id,
        barred_workers=sorted({worker for _, worker in answered}),
        reward_cents=offer.reward_cents,
        bonus_cents=offer.bonus_cents,
        bundle=offer.bundle,
        reward_fee_cents=fees.reward_cents,
        bonus_fee_cents=fees.bonus_cents,
        most_cents=offer.pay_cents + fees.most_cents,
        seconds_allowed=round(allowed.total_seconds()),
        slots=slots,
        intended_at=tick.now,
        sent_at=tick.now,
        expires_at=tick.now + _lifetime(tick),
    )
    books.intend(hit, items)
    return hit


def _lifetime(tick: Tick) -> timedelta:
    """Where the marketplace can expire work, it leaves at the deadline even if the daemon is down."""
    deadline, rules = tick.setup.timetable.deadline, tick.setup.rules
    lifetime = max(timedelta(0), deadline - tick.now) if deadline else timedelta(0)
    if deadline is None or tick.setup.settings.goal.if_missed == "continue":
        lifetime += _LIFETIME_PAST_DEADLINE
    return min(max(lifetime, rules.shortest_lifetime), rules.longest_lifetime)
