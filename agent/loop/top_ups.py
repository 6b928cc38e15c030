"""Pays workers whom the median time shows to be underpaid, and those who came and found no work."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import timedelta
from functools import cache

from agent.loop.context import Tick
from agent.loop.listing_times import ListingTimes
from agent.loop.work_time import has_pay_floor
from agent.marketplaces.listing import least_reward_cents
from agent.state import lifecycle
from agent.units import format_amount, pluralise
from storage.queries import pay
from storage.tables import Hit, State
from storage.unit_of_work import UnitOfWork

TOP_UP, VISIT = "top-up", "visit"
_VISIT_TIME = timedelta(minutes=1)


@dataclass(frozen=True)
class _Debt:
    kind: str
    cents: int
    work_id: int | None
    """None for work that is still being done."""
    final: bool
    """No more work can arrive that would change the amount."""


def update(tick: Tick, uow: UnitOfWork, hits: Sequence[Hit], times: ListingTimes) -> None:
    """Owes what is final, and keeps money for the rest. Both come before any new offer."""
    if not has_pay_floor(tick):
        return
    ledger, made = uow.ledger, {(each.assignment_id, each.kind) for each in pay.extras(uow)}
    ledger.keep_for_top_ups(0)
    expected, unpaid = 0, []
    fees_on = cache(lambda cents: tick.snapshot.rules.fees(0, cents, 1))
    for debt in _debts(tick, uow, hits, times):
        if (debt.work_id, debt.kind) in made:
            continue
        fees = fees_on(debt.cents)
        cost = debt.cents + fees.max_cost_cents
        if debt.work_id is None or not debt.final:
            expected += cost
        elif cost > ledger.free_cents or (debt.kind == TOP_UP and _waits_for_a_person(uow)):
            unpaid.append((debt, cost))
        else:
            work = pay.assignment(uow, debt.work_id)
            ledger.create_extra(work, debt.kind, debt.cents, fees.bonus_cents, fees.max_cost_cents, tick.now)
    if not uow.campaign.has_first_rules:
        # While the campaign runs, what the cap has room for must not go on new work instead.
        waiting = sum(cost for _, cost in unpaid) if hits or uow.campaign.state != State.SETTLING else 0
        ledger.keep_for_top_ups(expected + waiting)
    if unpaid:
        tick.alert(uow, "top_ups", _owed_message(tick, uow, unpaid))
    else:
        tick.all_clear(uow, "top_ups")


def _waits_for_a_person(uow: UnitOfWork) -> bool:
    """A campaign from before top-ups were automatic pays them only if it is reopened to pay."""
    return uow.campaign.has_first_rules and lifecycle.phase_of(uow.campaign) != lifecycle.Phase.REPAYING


def _debts(tick: Tick, uow: UnitOfWork, hits: Sequence[Hit], times: ListingTimes) -> Iterator[_Debt]:
    rules, wage = tick.snapshot.rules, tick.snapshot.settings.limits.min_hourly_wage
    for visit in pay.visits(uow):
        yield _Debt(VISIT, least_reward_cents(rules, wage, _VISIT_TIME, 0), visit, final=True)
    for (batch_id, terms), works in times.read(uow).items():
        reward, bonus, _, measured = terms
        time = timedelta(seconds=works.median)
        if (cents := least_reward_cents(rules, wage, time, bonus) - reward) > 0:
            live = [hit for hit in hits if (hit.batch_id, pay.terms_of(hit)) == (batch_id, terms)]
            over = uow.campaign.state == State.SETTLING or measured != uow.batch(batch_id).measured_seconds
            yield from (_Debt(TOP_UP, cents, work_id, final=over and not live) for work_id in works.work_ids)
            yield from [_Debt(TOP_UP, cents, None, final=False)] * sum(hit.in_progress for hit in live)


def _owed_message(tick: Tick, uow: UnitOfWork, unpaid: list[tuple[_Debt, int]]) -> str:
    settings, campaign = tick.snapshot.settings, uow.campaign
    cost = sum(cost for _, cost in unpaid)
    cap = format_amount(max(campaign.cap_cents, campaign.committed_cents - campaign.top_up_cents + cost))
    fix = f"Once the campaign has ended, `finishthem bonus {settings.name} --max-spend {cap}` pays it."
    if not _waits_for_a_person(uow):
        fix = f'The cap has no room for that. While it runs, raise limits.max_spend to "{cap}" or more. {fix}'
    return (
        f"{settings.money(sum(debt.cents for debt, _ in unpaid))} is owed on "
        f"{pluralise(len(unpaid), 'submission')} ({settings.money(cost)} with fees), to bring the pay "
        f"for the time that they took up to the hourly minimum. {fix}"
    )
