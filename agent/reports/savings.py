"""The money saved so far, by cause: a lower price than a fixed one, and fewer answers for guesses."""

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from itertools import pairwise
from typing import Any

from agent.campaign.settings import Settings
from agent.reports.final_cost import cents_a_task
from agent.units import format_money, pluralise
from storage.plan_summary import OfferSummary
from storage.queries.campaign import CampaignQueries
from storage.queries.time_series import Charts, Totals
from storage.tables import PlanRow

Bill = list[tuple[datetime, float]]
"""A running total of cents."""


@dataclass(frozen=True)
class Purchases:
    """`at_fixed_price` has a bill for each kind of work, or is None if no comparison would be fair."""

    items_paid_for: int
    repriced: bool
    at_fixed_price: list[Bill] | None


def purchases_of(queries: CampaignQueries) -> Purchases:
    charts, repriced = Charts(queries), False
    for batch in queries.batches:
        choices = charts.choices(batch.id)
        repriced |= len({(each.reward_cents, each.bonus_cents, each.bundle) for each in choices}) > 1
    bought = [charts.items_paid_for(batch.id) for batch in queries.batches]
    items = sum(series[-1][1] for series in bought if series)
    if not repriced:
        return Purchases(items, False, None)
    plans = charts.plans()
    bills = [_at_fixed_price(queries, plans, number, series) for number, series in enumerate(bought)]
    known = [bill for bill in bills if bill is not None]
    return Purchases(items, True, known if len(known) == len(bills) else None)


def _at_fixed_price(
    queries: CampaignQueries, plans: Sequence[PlanRow], number: int, bought: Totals
) -> Bill | None:
    batch, starts, rates = queries.batches[number], [plan.starts_at for plan in plans], []
    # A fixed price would have been scaled to the measured time too, and the plan's is not.
    if batch.measured_seconds is not None:
        return None
    for plan in plans:
        before = max((items for at, items in bought if at < plan.starts_at), default=0)
        offer = _fixed_price(plan, number, batch.answers_wanted - batch.answers_spare - before)
        if offer is None:
            return None
        rates.append(cents_a_task(Settings.model_validate(plan.settings), number, offer) / offer["bundle"])
    total, bill = 0.0, []
    for (_, before), (at, items) in pairwise([(starts[0], 0), *bought]):
        total += (items - before) * rates[max(0, bisect_right(starts, at) - 1)]
        bill.append((at, total))
    return bill


def _fixed_price(plan: PlanRow, number: int, answers: int) -> OfferSummary | None:
    """Under quality control, the best for no more answers than are turning out to be needed."""
    work = plan.summary["work"][number]
    if plan.summary["policy"] == "fixed":
        return work["first_offer"]
    if not {"quality", "estimate"} & plan.settings.keys():
        return work["fixed_price"]
    fewer = [each for each in work.get("scenarios", []) if each["answers"] <= answers]
    return fewer[-1]["fixed_price"] if fewer else None


def savings(purchases: Purchases, paid_cents: int, answers_saved: int | None) -> dict[str, int | None]:
    """A saving below 0 is a loss, and None is one that cannot be told."""
    fixed = None if purchases.repriced else paid_cents
    if purchases.at_fixed_price is not None:
        fixed = round(sum(bill[-1][1] for bill in purchases.at_fixed_price if bill))
    by_answers = None
    if answers_saved is not None:
        # At the lesser of the two prices, so that a dear run does not make its saving look larger.
        bill = paid_cents if fixed is None else min(paid_cents, fixed)
        by_answers = round(answers_saved * bill / max(1, purchases.items_paid_for))
    return {
        "price_cents": None if fixed is None else fixed - paid_cents,
        "fixed_price_cost_cents": fixed,
        "fewer_answers_cents": by_answers,
        "fewer_answers": answers_saved,
    }


def describe_savings(saved: Mapping[str, Any], currency: str) -> list[str]:
    """A phrase for each cause that can be told."""
    phrases, money = [], partial(format_money, currency=currency)
    if (cents := saved["price_cents"]) == 0:
        phrases.append("nothing on price")
    elif cents is not None:
        change = f"{money(cents)} on price" if cents > 0 else f"{money(-cents)} more in pay"
        phrases.append(f"{change}, against {money(saved['fixed_price_cost_cents'])} at a fixed price")
    if answers := saved["fewer_answers"]:
        amount, count = money(abs(saved["fewer_answers_cents"])), pluralise(abs(answers), "answer")
        change = f"on {count} spared" if answers > 0 else f"lost on {count} added"
        phrases.append(f"about {amount} {change} by the model's guesses")
    return phrases
