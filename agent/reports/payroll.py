"""What each worker has earned, from the ledger, for a marketplace that moves no money itself."""

from collections import Counter
from itertools import groupby

from agent.reports.sheets import Sheet
from agent.state.snapshot import CampaignSnapshot
from agent.units import format_amount
from storage.queries import pay
from storage.queries.campaign import CampaignQueries
from storage.tables import Assignment


def _earned(queries: CampaignQueries) -> list[Assignment]:
    """Work that awaits review is not yet earned."""
    everyone = [*queries.assignments(), *queries.assignments(turned_away=True)]
    approved = (work for work in everyone if work.verdict == "approved")
    return sorted(approved, key=lambda work: (work.worker, work.submitted_at, work.id))


def _amounts(works: list[Assignment], extra: Counter[int]) -> list[object]:
    reward = sum(work.reward_cents for work in works)
    bonus = sum(work.bonus_cents + extra[work.id] for work in works)
    items = sum(len(work.hit.item_numbers) for work in works if not work.turned_away)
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
    currency, extra = snapshot.settings.marketplace.currency, pay.extra_cents_paid(queries)
    rows = (
        [
            work.worker,
            work.external_id,
            *(time.isoformat(timespec="seconds") for time in (work.accepted_at, work.submitted_at)),
            *_amounts([work], extra),
            currency,
        ]
        for work in _earned(queries)
    )
    return Sheet(["worker", "assignment", "accepted_at", "submitted_at", *_AMOUNTS], rows)


def payroll_by_worker(queries: CampaignQueries, snapshot: CampaignSnapshot) -> Sheet:
    currency, extra = snapshot.settings.marketplace.currency, pay.extra_cents_paid(queries)
    groups = ((worker, list(works)) for worker, works in groupby(_earned(queries), lambda work: work.worker))
    return Sheet(
        ["worker", "assignments", *_AMOUNTS],
        ([worker, len(works), *_amounts(works, extra), currency] for worker, works in groups),
    )
