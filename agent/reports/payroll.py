"""What each worker has earned, from the ledger, for a marketplace that moves no money itself."""

from itertools import groupby

from agent.reports.sheets import Sheet
from agent.state.snapshot import CampaignSnapshot
from agent.units import format_amount
from storage.queries.campaign import CampaignQueries
from storage.tables import Assignment


def _earned(queries: CampaignQueries) -> list[Assignment]:
    """Work that awaits review is not yet earned."""
    approved = (work for work in queries.assignments() if work.verdict == "approved")
    return sorted(approved, key=lambda work: (work.worker, work.submitted_at, work.id))


def _amounts(works: list[Assignment]) -> list[object]:
    reward, bonus = sum(work.reward_cents for work in works), sum(work.bonus_cents for work in works)
    items = sum(len(work.hit.item_numbers) for work in works)
    seconds = round(sum((work.submitted_at - work.accepted_at).total_seconds() for work in works))
    return [
        items,
        seconds,
        format_amount(reward),
        format_amount(bonus),
        format_amount(reward + bonus),
        reward + bonus,
    ]


_AMOUNTS = ["items", "seconds", "reward", "bonus", "total", "total_cents", "currency"]


def payroll_by_assignment(queries: CampaignQueries, snapshot: CampaignSnapshot) -> Sheet:
    currency = snapshot.settings.marketplace.currency
    rows = (
        [
            work.worker,
            work.external_id,
            *(time.isoformat(timespec="seconds") for time in (work.accepted_at, work.submitted_at)),
            *_amounts([work]),
            currency,
        ]
        for work in _earned(queries)
    )
    return Sheet(["worker", "assignment", "accepted_at", "submitted_at", *_AMOUNTS], rows)


def payroll_by_worker(queries: CampaignQueries, snapshot: CampaignSnapshot) -> Sheet:
    currency = snapshot.settings.marketplace.currency
    groups = ((worker, list(works)) for worker, works in groupby(_earned(queries), lambda work: work.worker))
    return Sheet(
        ["worker", "assignments", *_AMOUNTS],
        ([worker, len(works), *_amounts(works), currency] for worker, works in groups),
    )
