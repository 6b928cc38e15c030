"""Finds out from a requester's account what the `[marketplace]` section should say."""

from dataclasses import dataclass
from fractions import Fraction

from agent.errors import BadInput
from agent.marketplaces.prolific.api import Api
from agent.marketplaces.prolific.rules import FEES, HOURLY_FLOOR_CENTS
from agent.marketplaces.prolific.schemas import Balance, Cost, Named, Page

_SAMPLE_CENTS, _TOLERANCE_CENTS = 10_000, 5
# Prolific charges VAT only on a UK workspace's fees.
_VAT_PERCENTS = (0, 20)


@dataclass(frozen=True)
class ProjectChoice:
    id: str
    title: str
    workspace: str
    currency: str
    free_cents: int


def projects(api: Api) -> list[ProjectChoice]:
    found = []
    for workspace in _all(api, "workspaces/"):
        balance = api.call(Balance, "GET", f"workspaces/{workspace.id}/balance/")
        if balance.currency_code not in HOURLY_FLOOR_CENTS:
            continue
        found += [
            ProjectChoice(
                each.id, each.title, workspace.title, balance.currency_code, balance.available_balance
            )
            for each in _all(api, f"workspaces/{workspace.id}/projects/")
        ]
    return found


def _all(api: Api, path: str) -> list[Named]:
    """Prolific's document gives these lists no paging, so pages are asked for only if there is a link."""
    first = api.call(Page[Named], "GET", path)
    return [row for page in api.pages(Page[Named], path) for row in page] if first.next else first.results


def fees(api: Api) -> tuple[str, int]:
    """The values of `fees` and `vat_percent` that give the account's own cost for a sample reward."""
    sample = {"reward": _SAMPLE_CENTS, "total_available_places": 1}
    charged = api.call(Cost, "POST", "study-cost-calculator/", sample).total_cost - _SAMPLE_CENTS
    for name, fee in FEES.items():
        for vat in _VAT_PERCENTS:
            if abs(_SAMPLE_CENTS * fee * (1 + Fraction(vat, 100)) - charged) <= _TOLERANCE_CENTS:
                return name, vat
    raise BadInput(
        f"Prolific adds {charged / _SAMPLE_CENTS:.1%} to this account's rewards, which is neither of its "
        "published fees, with or without VAT. The cap could not be kept, so nothing was written."
    )
