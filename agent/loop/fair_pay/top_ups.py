"""What is owed to workers whom the measured time shows to be underpaid, and to those who found no work."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta

from agent.loop.context import Tick
from agent.loop.fair_pay.timesheet import BatchTimes, Timesheet
from agent.loop.fair_pay.work_time import estimate_of, rounded_up, shortfall_cents
from agent.marketplaces.listing import least_reward_cents
from agent.state import lifecycle
from agent.state.snapshot import CampaignSnapshot
from agent.units import format_amount, pluralise
from policies.offers import Offer
from storage.queries import pay
from storage.queries.campaign import CampaignQueries
from storage.tables import Hit, State
from storage.unit_of_work import UnitOfWork

TOP_UP, VISIT = "top-up", "visit"
_VISIT_TIME = timedelta(minutes=1)


@dataclass(frozen=True)
class Debt:
    kind: str
    cents: int
    work_id: int | None
    """None for work that is still being done."""
    final: bool
    """No more work can arrive that would change the amount."""


@dataclass(frozen=True)
class Proposal:
    """Top-ups at one price that a person must agree to: they are too large, or rest on too few people."""

    batch_id: int
    seconds: float
    people: int
    cents: int
    """All of the top-ups together, before fees."""
    too_large: bool


def visit_debts(queries: CampaignQueries, snapshot: CampaignSnapshot) -> Iterator[Debt]:
    """A minute's pay for each wasted visit, or the whole offer for a task that an outage cut short."""
    cents = least_reward_cents(snapshot.rules, snapshot.settings.limits.min_hourly_wage, _VISIT_TIME, 0)
    return (Debt(VISIT, offered or cents, visit, final=True) for visit, offered in pay.visits(queries))


def reckon(
    queries: CampaignQueries, snapshot: CampaignSnapshot, hits: Sequence[Hit], times: Mapping[int, BatchTimes]
) -> tuple[list[Debt], list[Proposal]]:
    """What is due and not yet in the ledger.

    The marketplace judges each price by the times at that price, so those are used where they can be trusted.
    """
    made = {(each.assignment_id, each.kind) for each in pay.extras(queries)}
    debts = [debt for debt in visit_debts(queries, snapshot) if (debt.work_id, VISIT) not in made]
    proposals = []
    ending = queries.campaign.state not in (State.RUNNING, State.PAUSED)
    for planned, batch in zip(snapshot.batches, queries.batches, strict=True):
        for terms, price in times[batch.id].prices.items():
            offer, estimate = Offer(*terms[:3]), estimate_of(planned, terms[2])
            basis = price.times if price.times.is_trusted(estimate) else times[batch.id].everyone
            if not basis.people or not (cents := shortfall_cents(snapshot, offer, basis.median)):
                continue
            waiting = [work_id for work_id in price.work_ids if (work_id, TOP_UP) not in made]
            live = [hit for hit in hits if (hit.batch_id, pay.terms_of(hit)) == (batch.id, terms)]
            final = not live and (ending or terms[3] != batch.measured_seconds)
            trusted, agreed = basis.is_trusted(estimate), batch.agreement.seconds
            bound = shortfall_cents(snapshot, offer, agreed) if agreed else 0
            bound += int(trusted * snapshot.settings.limits.max_top_up * offer.reward_cents)
            if cents <= bound:
                debts += [Debt(TOP_UP, cents, work_id, final) for work_id in waiting]
                debts += [Debt(TOP_UP, cents, None, final=False)] * sum(hit.in_progress for hit in live)
            elif waiting and (trusted or (ending and not hits)):
                seconds = rounded_up(basis.median)
                proposals.append(Proposal(batch.id, seconds, basis.people, cents * len(waiting), trusted))
    return debts, proposals


def unfunded_cents(queries: CampaignQueries) -> int:
    """What is owed and cannot be entered in the ledger, with fees, because the cap has no room for it."""
    if "top_ups" not in queries.alerts:
        return 0
    snapshot = CampaignSnapshot.read(queries)
    debts, _ = reckon(queries, snapshot, queries.live_hits(), Timesheet().read(queries, snapshot))
    return sum(each.cents + snapshot.rules.fees(0, each.cents, 1).bonus_cents for each in debts if each.final)


def enter(tick: Tick, uow: UnitOfWork, hits: Sequence[Hit], debts: Sequence[Debt]) -> None:
    """Owes what is final, and keeps money for the rest. Both come before any new offer."""
    ledger = uow.ledger
    ledger.keep_for_top_ups(0)
    expected, unpaid = 0, []
    fees_on = {cents: tick.snapshot.rules.fees(0, cents, 1) for cents in {debt.cents for debt in debts}}
    for debt in debts:
        fees = fees_on[debt.cents]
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


def _owed_message(tick: Tick, uow: UnitOfWork, unpaid: list[tuple[Debt, int]]) -> str:
    settings, campaign = tick.snapshot.settings, uow.campaign
    cost = sum(cost for _, cost in unpaid)
    cap = format_amount(max(campaign.cap_cents, campaign.committed_cents - campaign.top_up_cents + cost))
    command = tick.command("bonus", f"--max-spend {cap}")
    fix = f"Once the campaign has ended, {command} pays it."
    if not _waits_for_a_person(uow):
        fix = f'The cap has no room for that. While it runs, raise limits.max_spend to "{cap}" or more. {fix}'
    return (
        f"{settings.money(sum(debt.cents for debt, _ in unpaid))} is owed on "
        f"{pluralise(len(unpaid), 'submission')} ({settings.money(cost)} with fees), for wasted visits, "
        f"or to bring pay up to the hourly minimum. {fix}"
    )
