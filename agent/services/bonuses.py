"""Bonuses that a person asks for. They are entered in the ledger here, and the loop pays them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from agent.campaign.settings import Settings
from agent.errors import BadInput
from agent.files.tables import read_table
from agent.marketplaces.registry import rules_of
from agent.state import lifecycle
from agent.units import format_amount, format_money, parse_cents, pluralise
from storage.database import Database
from storage.queries import pay
from storage.tables import Assignment, PaymentState
from storage.unit_of_work import UnitOfWork

_WHO = (
    "worker",
    "WorkerId",
    "participant",
    "participant id",
    "PROLIFIC_PID",
    "AssignmentId",
    "submission id",
)
_OVER = (lifecycle.Phase.ENDED, lifecycle.Phase.REPAYING)


@dataclass(frozen=True)
class Request:
    who: str
    """A worker's id, or an assignment's."""
    amount: str
    place: str
    """Where it was written, to begin a message with."""


def read_requests(path: Path, encoding: str | None = None) -> list[Request]:
    table = read_table(path, encoding)
    who, amount = table.find(*_WHO), table.find("amount", "bonus")
    if who is None or amount is None:
        raise BadInput(
            f"{path}: it needs the columns worker and amount, and has {', '.join(table.columns)[:200]}. "
            "Make its first line: worker,amount"
        )
    if not table.rows:
        raise BadInput(f"{path}: there is a header but no bonuses. Add a row for each worker.")
    return [
        Request(row[who].strip(), row[amount].strip(), f"{path}, line {line}")
        for row, line in zip(table.rows, table.lines, strict=True)
    ]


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
        new = _not_yet_granted(uow, requests, kind, settings)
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
    if repeats := len(requests) - len(new):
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
        cents = parse_cents(request.amount)
    except ValueError as error:
        raise BadInput(f"{request.place}: {error}.") from None
    if not cents:
        raise BadInput(f"{request.place}: the amount is nothing. Give more, or leave it out.")
    return cents


def _not_yet_granted(
    uow: UnitOfWork, requests: Sequence[Request], kind: str, settings: Settings
) -> list[tuple[Assignment, int]]:
    approved = [work for work in uow.assignments() if work.verdict == "approved" and not work.rejection]
    known = {name: work for work in approved for name in (work.worker, work.external_id)}
    granted = {
        each.assignment.worker: each.amount_cents
        for each in pay.extras(uow)
        if each.kind == kind and each.state != PaymentState.VOID
    }
    new, named = [], set()
    for request in requests:
        cents, work = _cents(request, settings), known.get(request.who)
        if work is None:
            problem = f"no approved work has the id {request.who[:80]!r}. `finishthem export` lists the ids."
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
