"""Workers who are offered no more of a campaign's work."""

from collections.abc import Sequence

from agent.loop.context import Tick
from agent.marketplaces.interface import Busy, Refused
from storage.queries import bars as bar_queries
from storage.tables import State
from storage.unit_of_work import UnitOfWork


def add(tick: Tick, uow: UnitOfWork, worker: str, reason: str) -> None:
    if bar_queries.add(uow, worker, reason, tick.now):
        tick.log("barred", worker=worker, reason=reason)


def unsent(uow: UnitOfWork) -> list[str]:
    """The barred workers whom the marketplace has yet to be told of."""
    return [] if uow.campaign.state == State.SETTLING else [bar.worker for bar in bar_queries.unsent(uow)]


def send(tick: Tick, workers: Sequence[str]) -> None:
    if not workers:
        return
    try:
        tick.marketplace.bar(tick.snapshot.key, workers)
    except Busy:
        raise
    except Refused as refusal:
        problem = f"{workers[0]} should be offered no more work, but could not be barred. {refusal}"
        with tick.transaction() as uow:
            tick.alert(uow, "barring", problem)
        return
    with tick.transaction() as uow:
        tick.all_clear(uow, "barring")
        for bar in bar_queries.unsent(uow):
            bar.sent = bar.worker in workers
