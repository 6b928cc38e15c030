"""Bonuses that a person asks for. They are entered in the ledger here, and the loop pays them."""

import re
from collections.abc import Sequence

from agent.campaign.settings import Settings
from agent.errors import BadInput
from agent.marketplaces.registry import rules_of
from agent.services.bonus_lists import Request
from agent.state import lifecycle
from agent.units import format_amount, format_money, parse_cents, pluralise
from storage.database import Database
from storage.queries import part_payments, pay
from storage.tables import Assignment, PaymentState
from storage.unit_of_work import UnitOfWork

_OVER = (lifecycle.Phase.ENDED, lifecycle.Phase.REPAYING)


def grant(
    database: Database,
    campaign_id: int,
    requests: Sequence[Request],
    reason: str,
    *,
    max_spend: str | None = None,
    live: bool = False,
) -> str:
    """Enters all of them or none, and returns what to tell the requester.

    A worker gets one bonus for each reason, so repeating a command pays nothing more.
    """
    if not (0 < len(reason := " ".join(reason.split())) <= 100 and reason.isprintable()):
        raise BadInput("--reason: give plain text of up to 100 characters.")
    with database.transaction(campaign_id) as uow:
        settings = Settings.model_validate(uow.plan().settings)
        if settings.marketplace.spends_real_money and not live:
            raise BadInput(f"{settings.name} pays real money. Add --live to go ahead.")
        if max_spend is not None:
            _raise_cap(uow, _cents(Request("", max_spend, "--max-spend"), settings), settings)
        kind, rules = f"bonus ({reason})", rules_of(settings)
        amounts = [(request, _cents(request, settings)) for request in requests]
        wanted = [(request, cents) for request, cents in amounts if cents]
        new = _not_yet_granted(uow, wanted, kind, settings)
        fees = [rules.fees(0, cents, 1) for _, cents in new]
        # The fee on a reward of nothing is no part of it.
        nothing = rules.fees(0, 0, 1).max_cost_cents
        total = sum(cents for _, cents in new)
        cost = total + sum(each.max_cost_cents - nothing for each in fees)
        if cost > uow.ledger.free_cents:
            cap = format_amount(uow.campaign.committed_cents + cost)
            ended = lifecycle.phase_of(uow.campaign) in _OVER
            fix = (
                f"Add --max-spend {cap}" if ended else f'Raise limits.max_spend to "{cap}" and apply the file'
            )
            raise BadInput(
                f"With fees that is up to {settings.money(cost)}, and the cap leaves "
                f"{settings.money(uow.ledger.free_cents)}. {fix}. Nothing was changed."
            )
        seen = pay.last_observation_id(uow)
        for (work, cents), fee in zip(new, fees, strict=True):
            most = fee.max_cost_cents - nothing
            payment = uow.ledger.create_extra(work, kind, cents, fee.bonus_cents, most, uow.campaign.as_of)
            payment.asked_after = seen
        if new or max_spend is not None:
            lifecycle.apply(uow.campaign, lifecycle.Event.PAYMENT_RETRIED)
        lines = [f"The cap is now {settings.money(uow.campaign.cap_cents)}."] * (max_spend is not None)
    if new:
        lines.append(
            f"{settings.money(total)} is owed to {pluralise(len(new), 'worker')}: "
            f"up to {settings.money(cost)} with fees."
        )
    if zeros := len(requests) - len(wanted):
        lines.append(f"{pluralise(zeros, 'row')} with an amount of 0 paid nothing.")
    if not requests and max_spend is None:
        lines.append("The list has no rows, so nothing is owed.")
    if repeats := len(wanted) - len(new):
        lines.append(f"{repeats:,} had this bonus already. To pay another, give another --reason.")
    return "\n".join(lines)


def _raise_cap(uow: UnitOfWork, cents: int, settings: Settings) -> None:
    if lifecycle.phase_of(uow.campaign) not in _OVER:
        raise BadInput(
            f"--max-spend: {settings.name} has not ended. Raise limits.max_spend in its file, and apply that."
        )
    if cents < uow.campaign.cap_cents:
        raise BadInput(
            f"--max-spend: the cap is {settings.money(uow.campaign.cap_cents)} already. Give more."
        )
    uow.ledger.set_cap(cents)


def _cents(request: Request, settings: Settings) -> int:
    currency = settings.marketplace.currency
    if (sign := re.search("[$£]", request.amount)) and sign[0] != format_money(0, currency)[0]:
        raise BadInput(f"{request.place}: {request.amount!r} is not in {currency}, and is not converted.")
    # A thousands separator could be a decimal comma, which would pay a thousand times too much.
    if "," in request.amount:
        raise BadInput(f'{request.place}: write {request.amount!r} with a point and no commas, like "1.50".')
    try:
        return parse_cents(request.amount)
    except ValueError as error:
        raise BadInput(f"{request.place}: {error}.") from None


def _not_yet_granted(
    uow: UnitOfWork, requests: Sequence[tuple[Request, int]], kind: str, settings: Settings
) -> list[tuple[Assignment, int]]:
    approved = [work for work in uow.assignments() if work.verdict == "approved" and not work.rejection]
    known = {name: work for work in approved for name in (work.worker, work.external_id)}
    granted = {
        each.assignment.worker: each.amount_cents
        for each in pay.extras(uow)
        if each.kind == kind and each.state != PaymentState.VOID
    }
    new, named = [], set()
    for request, cents in requests:
        work = known.get(request.who) or part_payments.row_for(uow, request.who)
        if work is None:
            problem = (
                f"no approved work has the id {request.who[:80]!r}, nor any that timed out, was returned "
                "or was rejected. Review work that is waiting first. `finishthem export` lists the ids."
            )
        elif work.worker in named:
            problem = f"{work.worker} is named twice. Add the amounts up in one row."
        elif granted.get(work.worker, cents) != cents:
            was = settings.money(granted[work.worker])
            problem = f"{work.worker} already has {was} for this reason. To pay more, give another --reason."
        else:
            named.add(work.worker)
            new += [(work, cents)] * (work.worker not in granted)
            continue
        raise BadInput(f"{request.place}: {problem} Nothing was changed.")
    return new
