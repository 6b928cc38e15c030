"""What each worker has earned, from the ledger, for a marketplace that moves no money itself."""

from itertools import groupby

from agent.reports.sheets import Sheet
from agent.state.snapshot import Setup
from agent.units import decimal
from storage.queries.campaign import Records
from storage.tables import Assignment


def _earned(records: Records) -> list[Assignment]:
    """Work that awaits review is not yet earned."""
    approved = (work for work in records.assignments() if work.verdict == "approved")
    return sorted(approved, key=lambda work: (work.worker, work.submitted_at, work.id))


def _amounts(works: list[Assignment]) -> list[object]:
    reward, bonus = sum(work.reward_cents for work in works), sum(work.bonus_cents for work in works)
    items = sum(len(work.hit.item_numbers) for work in works)
    seconds = round(sum((work.submitted_at - work.accepted_at).total_seconds() for work in works))
    return [items, seconds, decimal(reward), decimal(bonus), decimal(reward + bonus), reward + bonus]


_AMOUNTS = ["items", "seconds", "reward", "bonus", "total", "total_cents", "currency"]


def payroll_by_assignment(records: Records, setup: Setup) -> Sheet:
    currency = setup.settings.marketplace.currency
    rows = (
        [
            work.worker,
            work.external_id,
            *(time.isoformat(timespec="seconds") for time in (work.accepted_at, work.submitted_at)),
            *_amounts([work]),
            currency,
        ]
        for work in _earned(records)
    )
    return Sheet(["worker", "assignment", "accepted_at", "submitted_at", *_AMOUNTS], rows)


def payroll_by_worker(records: Records, setup: Setup) -> Sheet:
    currency = setup.settings.marketplace.currency
    groups = ((worker, list(works)) for worker, works in groupby(_earned(records), lambda work: work.worker))
    return Sheet(
        ["worker", "assignments", *_AMOUNTS],
        ([worker, len(works), *_amounts(works), currency] for worker, works in groups),
    )
