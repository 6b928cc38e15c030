"""What each worker has been paid, from the ledger. Where no money moves, it is what to pay."""

from itertools import groupby

from agent.reports.sheets import Sheet
from agent.state.snapshot import CampaignSnapshot
from agent.units import format_amount
from storage.queries import pay
from storage.queries.campaign import CampaignQueries
from storage.tables import Assignment

_AMOUNTS = ["items", "seconds", "reward", "bonus", "total", "total_cents", "currency"]


class _Payroll:
    def __init__(self, queries: CampaignQueries, snapshot: CampaignSnapshot) -> None:
        self._currency = snapshot.settings.marketplace.currency
        self._paid, self._rewards = pay.cents_paid(queries), pay.cents_paid(queries, "reward")
        everyone = [*queries.assignments(), *queries.assignments(turned_away=True)]
        paid = (work for work in everyone if work.id in self._paid)
        self.works = sorted(paid, key=lambda work: (work.worker, work.submitted_at, work.id))

    def amounts(self, works: list[Assignment]) -> list[object]:
        reward, total = (sum(cents[work.id] for work in works) for cents in (self._rewards, self._paid))
        items = sum(len(work.hit.item_numbers) for work in works if not work.turned_away)
        seconds = round(sum((work.submitted_at - work.accepted_at).total_seconds() for work in works))
        return [items, seconds, *map(format_amount, (reward, total - reward, total)), total, self._currency]


def payroll_by_assignment(queries: CampaignQueries, snapshot: CampaignSnapshot) -> Sheet:
    payroll = _Payroll(queries, snapshot)
    rows = (
        [
            work.worker,
            work.external_id,
            *(time.isoformat(timespec="seconds") for time in (work.accepted_at, work.submitted_at)),
            *payroll.amounts([work]),
        ]
        for work in payroll.works
    )
    return Sheet(["worker", "assignment", "accepted_at", "submitted_at", *_AMOUNTS], rows)


def payroll_by_worker(queries: CampaignQueries, snapshot: CampaignSnapshot) -> Sheet:
    payroll = _Payroll(queries, snapshot)
    groups = ((worker, list(works)) for worker, works in groupby(payroll.works, lambda work: work.worker))
    return Sheet(
        ["worker", "assignments", *_AMOUNTS],
        ([worker, len(works), *payroll.amounts(works)] for worker, works in groups),
    )
