"""Re-pricing on a marketplace that hides accepted work.

Any open HIT there may be in a worker's hands, so none is ever reposted. It is given new terms, and work on
it is paid the best that could have been showing when it was accepted.
"""

from collections.abc import Sequence
from datetime import datetime, timedelta

from agent.loop.context import Tick
from agent.marketplaces.listing import work_time
from policies.offers import Offer
from storage.tables import Hit, HitState, State
from storage.unit_of_work import UnitOfWork

# A worker reads the price a little before accepting, and times come in whole seconds.
_GLANCE = timedelta(seconds=60)
_ROUNDING = timedelta(seconds=1)


def awaits_repricing(hit: Hit) -> bool:
    unconfirmed = bool(hit.earlier_terms) and hit.earlier_terms[-1]["gone_at"] is None
    return unconfirmed and hit.state == HitState.POSTED and not hit.retired_at


def offer_anew(tick: Tick, uow: UnitOfWork, hits: Sequence[Hit], offer: Offer) -> bool:
    """Records the intent to put these HITs on the offer's terms. False if the cap has no room for that."""
    terms, rules = (offer.reward_cents, offer.bonus_cents), tick.snapshot.rules
    stale = [hit for hit in hits if hit.retired_at or (hit.reward_cents, hit.bonus_cents) != terms]
    fees = {hit.id: rules.fees(*terms, hit.slots) for hit in stale}
    # The old terms may have been accepted unseen, so the money set aside only ever grows.
    most = {hit.id: max(hit.max_cost_cents, offer.pay_cents + fees[hit.id].max_cost_cents) for hit in stale}
    more = sum((most[hit.id] - hit.max_cost_cents) * (hit.slots - hit.submitted) for hit in stale)
    if more > uow.ledger.free_cents:
        return False
    uow.ledger.reserve(more)
    for hit in stale:
        was = {"reward_cents": hit.reward_cents, "bonus_cents": hit.bonus_cents}
        hit.earlier_terms = [*hit.earlier_terms, was | {"changed_at": tick.now.isoformat(), "gone_at": None}]
        hit.reward_cents, hit.bonus_cents, hit.max_cost_cents = *terms, most[hit.id]
        hit.reward_fee_cents, hit.bonus_fee_cents = fees[hit.id].reward_cents, fees[hit.id].bonus_cents
        hit.retired_at = hit.withdrawn_at = None
    return True


def confirm_terms(hit: Hit, now: datetime) -> None:
    hit.earlier_terms = [was | {"gone_at": was["gone_at"] or now.isoformat()} for was in hit.earlier_terms]


def terms_accepted(tick: Tick, hit: Hit, accepted_at: datetime) -> tuple[int, int]:
    """The reward and the bonus. Each offer could show from when it was intended until it was known gone."""
    glance = min(_GLANCE, tick.snapshot.timetable.interval / 10)
    showing, began = [], True
    for was in hit.earlier_terms:
        if began and (not was["gone_at"] or accepted_at <= datetime.fromisoformat(was["gone_at"]) + glance):
            showing.append((was["reward_cents"], was["bonus_cents"]))
        began = datetime.fromisoformat(was["changed_at"]) < accepted_at + _ROUNDING
    if began:
        showing.append((hit.reward_cents, hit.bonus_cents))
    return max(showing, key=sum)


def is_given_up(tick: Tick, uow: UnitOfWork, hit: Hit) -> bool:
    """Once the campaign is ending, a withdrawn HIT is waited for until any claim on it has run out."""
    if not (
        tick.snapshot.rules.reprices_in_place and hit.withdrawn_at and uow.campaign.state == State.SETTLING
    ):
        return False
    needed = work_time(tick.snapshot.batch_of(hit).work, hit.bundle)
    return tick.now - hit.withdrawn_at >= tick.snapshot.rules.held_for(
        needed, timedelta(seconds=hit.seconds_allowed)
    )
