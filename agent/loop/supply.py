"""Resolves which HITs to withdraw and which to post, so that the market holds just enough at the offer."""

from collections.abc import Sequence
from datetime import timedelta

import numpy as np

from agent.loop.belief_update import hits_taken
from agent.loop.context import MAX_CALLS_PER_TICK, Tick
from agent.loop.fair_pay.rules import Offering
from agent.loop.offer_limits import UNDER_THE_FLOOR
from agent.loop.quality.interface import QualityControl
from agent.loop.repricing import offer_anew
from agent.marketplaces.listing import least_reward_cents, round_time, time_allowed, timed, work_time
from agent.state.progress import answers_left, belief_of
from agent.state.snapshot import BatchSnapshot
from policies.offers import Offer
from policies.supply import hits_to_post
from storage.queries import pay
from storage.tables import BatchRow, Decision, Hit, HitState, Item
from storage.unit_of_work import UnitOfWork

_LIFETIME_PAST_DEADLINE = timedelta(days=7)
_ROUNDS_TO_GATHER = 4


def retire(tick: Tick, hits: Sequence[Hit]) -> None:
    for hit in hits:
        hit.retired_at = hit.retired_at or tick.now


def replenish(
    tick: Tick,
    uow: UnitOfWork,
    offering: Offering,
    batch: BatchRow,
    hits: Sequence[Hit],
    decision: Decision,
    quality: QualityControl,
) -> list[Hit]:
    """Retires HITs that are on other terms or have run out of time, and returns the new intents."""
    snapshot, own = offering.batch, [hit for hit in hits if hit.batch_id == batch.id]
    offer = snapshot.menu[decision.menu_index]
    terms = offer.reward_cents, offer.bonus_cents, offer.bundle, batch.measured_seconds
    if held := _held_terms(tick, uow, batch, snapshot.floor_seconds):
        terms, offer = held, Offer(*held[:3])
    if decision.reason == UNDER_THE_FLOOR:
        retire(tick, own)
        return []
    if not tick.snapshot.rules.reprices_in_place:
        retire(tick, [hit for hit in own if pay.terms_of(hit) != terms])
        retire(tick, [hit for hit in own if hit.expires_at <= tick.now])
    elif any(hit.state != HitState.POSTED for hit in own):
        # An order that is in doubt must be sent again as it was, so its fate is settled first.
        return []
    elif not offer_anew(tick, uow, own, offer):
        offer_anew(tick, uow, own, Offer(own[-1].reward_cents, own[-1].bonus_cents, own[-1].bundle))
        return []

    on_offer = sum(hit.unclaimed for hit in own if not hit.retired_at)
    short = _supply_wanted(tick, snapshot, batch, hits, decision) - on_offer
    room = _tier_room(tick, snapshot, batch, hits, decision, short + on_offer) - on_offer
    if tick.snapshot.rules.max_listings and not uow.campaign.has_first_rules:
        # A listing cannot shrink, so it can be used again only with as much work as it was left with.
        unfilled = pay.left_unfilled(uow, batch.id, terms)
        short = max(short, unfilled - on_offer)
        # Its items may be on the listing that is closing, and are worth waiting a moment for.
        closing = any(
            hit.retired_at and hit.unclaimed and tick.now - hit.retired_at < tick.snapshot.poll for hit in own
        )
        if unfilled and closing and not on_offer:
            return []
    for most in (offering.pilot_room, tick.snapshot.rules.max_open_slots):
        if most is not None:
            short, room = min(short, most - on_offer), min(room, most - on_offer)
    if min(short, room) <= 0:
        return []
    free = uow.free_items(
        batch.id, min(short, MAX_CALLS_PER_TICK) * offer.bundle, shuffled=snapshot.work.shuffle
    )
    # A part-filled HIT costs as much as a full one, so it waits for items that are about to be freed.
    if any(hit.retired_at and hit.unclaimed for hit in own):
        free = free[: len(free) - len(free) % offer.bundle]
    intents: list[Hit] = []
    fill, at_work = quality.hit_filler(uow, batch, own), any(hit.in_progress for hit in own)
    while free:
        # It also waits for other work, which may free skipped items or open more under quality control.
        more_may_come = len(free) < offer.bundle and (on_offer or intents or at_work)
        if more_may_come and (
            quality.fills_later(tick, uow) or _waits_for_skips(tick, snapshot, batch, offer)
        ):
            break
        items, slots = fill(free, offer.bundle)
        hit = _intend(tick, uow, snapshot, offer, terms[3], items, min(room, slots))
        if hit is None:
            break
        intents.append(hit)
        short, room = short - hit.slots, room - hit.slots
        if short <= 0:
            break
    return intents


def _waits_for_skips(tick: Tick, snapshot: BatchSnapshot, batch: BatchRow, offer: Offer) -> bool:
    """Whether people have been skipping items, and there is time to gather those into fewer tasks."""
    deadline = tick.snapshot.timetable.deadline
    wait = _ROUNDS_TO_GATHER * round_time(work_time(snapshot.work, offer.bundle), tick.snapshot.poll)
    if deadline is None:
        return batch.answers_skipped > 0
    return batch.answers_skipped > 0 and deadline - tick.now > max(wait, tick.snapshot.timetable.interval)


def _held_terms(tick: Tick, uow: UnitOfWork, batch: BatchRow, floor_seconds: float) -> pay.Terms | None:
    """The terms last listed, while the marketplace lists no others and they are still fair."""
    if batch.terms_held_until and tick.now >= batch.terms_held_until:
        batch.terms_held_until = None
    if not (batch.terms_held_until and (spells := pay.spells(uow, batch.id))):
        return None
    (reward, bonus, bundle, measured), settings = spells[-1].terms, tick.snapshot.settings
    listed = measured or settings.work[batch.position].seconds_per_item
    time = timedelta(seconds=max(listed, floor_seconds) * bundle)
    fair = reward >= least_reward_cents(tick.snapshot.rules, settings.limits.min_hourly_wage, time, bonus)
    return spells[-1].terms if fair else None


def _supply_wanted(
    tick: Tick, snapshot: BatchSnapshot, batch: BatchRow, hits: Sequence[Hit], decision: Decision
) -> int:
    """As many HITs as could be taken before the price may next change, by forecast or by recent demand."""
    timetable, index, tally = tick.snapshot.timetable, decision.menu_index, decision.tally
    offer = snapshot.cached_policy.menu[index]
    ahead = min(timetable.next_edge(tick.now) - tick.now + tick.snapshot.poll, timetable.interval)
    hours = [timetable.hours(tick.now), timetable.hours(tick.now + ahead)]
    forecast = float(snapshot.market.expected_hits((offer,), hours)[0, 0])
    seen = (hits_taken(batch, hits) - tally["taken"]) * (2 if batch.sell_outs > tally["sell_outs"] else 1)
    if tally.get("last_hits") and (before := snapshot.take_rates[tally["last_index"]]):
        seen = max(
            seen,
            tally["last_hits"] * min(1.0, snapshot.take_rates[index] / before) * (ahead / timetable.interval),
        )
    # One worker can do only so many in the time.
    run = min(
        float(snapshot.market.hits_per_visit((offer,))[0]), 1 + ahead / work_time(snapshot.work, offer.bundle)
    )
    return hits_to_post(max(forecast, seen), run)


def _tier_room(
    tick: Tick, snapshot: BatchSnapshot, batch: BatchRow, hits: Sequence[Hit], decision: Decision, wanted: int
) -> int:
    """How many slots may be sold before a policy with no deadline moves to its next tier."""
    unlimited = batch.answers_wanted
    if tick.snapshot.timetable.deadline is not None:
        return unlimited
    reach = (wanted + snapshot.work.answers_per_item) * decision.bundle
    left = answers_left(batch, hits)
    lefts = np.arange(left, max(0, left - reach), -decision.bundle)
    choices = snapshot.policy.choose(decision.step, lefts, np.repeat(belief_of(decision), len(lefts), axis=0))
    changes = np.flatnonzero(choices != choices[:1])
    return int(changes[0]) if changes.size else unlimited


def _intend(
    tick: Tick,
    uow: UnitOfWork,
    snapshot: BatchSnapshot,
    offer: Offer,
    measured_seconds: float | None,
    items: Sequence[Item],
    slots: int,
) -> Hit | None:
    """A new HIT for these items, or None if the cap leaves no room for one."""
    rules = tick.snapshot.rules
    most = offer.pay_cents + rules.fees(offer.reward_cents, offer.bonus_cents, slots).max_cost_cents
    if most:
        slots = min(slots, uow.ledger.free_cents // most)
    if slots < 1:
        return None
    fees = rules.fees(offer.reward_cents, offer.bonus_cents, slots)
    several = tick.snapshot.settings.needs_distinct_workers(snapshot.work)
    answered = uow.workers_who_answered(snapshot.id, [item.number for item in items]) if several else set()
    planned = tick.snapshot.settings.work[uow.batch(snapshot.id).position]
    horizon = tick.snapshot.timetable.horizon
    allowed = time_allowed(timed(planned, measured_seconds), offer.bundle, rules, horizon)
    if measured_seconds and tick.safeguards:
        # However quick other people were, nobody gets less time than the campaign file gives.
        as_planned = time_allowed(planned, offer.bundle, rules, horizon)
        allowed = max(allowed, rules.time_limit(work_time(planned, offer.bundle), as_planned))
    hit = Hit(
        batch_id=snapshot.id,
        barred_workers=sorted({worker for _, worker in answered}),
        reward_cents=offer.reward_cents,
        bonus_cents=offer.bonus_cents,
        bundle=offer.bundle,
        reward_fee_cents=fees.reward_cents,
        bonus_fee_cents=fees.bonus_cents,
        max_cost_cents=offer.pay_cents + fees.max_cost_cents,
        seconds_allowed=round(allowed.total_seconds()),
        measured_seconds=measured_seconds,
        slots=slots,
        intended_at=tick.now,
        sent_at=tick.now,
        expires_at=tick.now + _lifetime(tick),
    )
    uow.intend(hit, items)
    return hit


def _lifetime(tick: Tick) -> timedelta:
    """Where the marketplace can expire work, it leaves at the deadline even if the daemon is down."""
    deadline, rules = tick.snapshot.timetable.deadline, tick.snapshot.rules
    lifetime = max(timedelta(0), deadline - tick.now) if deadline else timedelta(0)
    if deadline is None or tick.snapshot.settings.goal.if_missed == "continue":
        lifetime += _LIFETIME_PAST_DEADLINE
    return min(max(lifetime, rules.shortest_lifetime), rules.longest_lifetime)
