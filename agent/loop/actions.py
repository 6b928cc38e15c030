"""The calls that a tick has resolved on, and their order."""

from collections.abc import Sequence
from dataclasses import dataclass

from agent.loop import payments, posting
from agent.loop.context import Tick
from agent.loop.quality import update as quality_update
from agent.marketplaces.interface import KnownHit, Order
from storage.tables import Hit, Payment


@dataclass(frozen=True)
class Actions:
    hits: Sequence[Hit]
    resends: Sequence[tuple[Hit, Order]] = ()
    fresh: Sequence[tuple[Hit, Order]] = ()
    barred: Sequence[str] = ()
    due: Sequence[Payment] = ()
    closed: Sequence[KnownHit] = ()
    ending: bool = False
    blind: bool = False
    """The tick's look at the marketplace failed, so it only withdraws."""

    def any(self) -> bool:
        listed = self.fresh or self.barred or self.due or self.closed
        return bool(listed) or self.ending or any(map(posting.awaits_a_call, self.hits))

    def carry_out(self, tick: Tick, *, thorough: bool) -> None:
        """What is in doubt is settled first, and old offers leave before new ones go up."""
        posting.resend(tick, self.resends)
        posting.search(tick, self.hits, thorough=thorough)
        posting.withdraw(tick, self.hits)
        quality_update.send_bars(tick, self.barred)
        posting.reprice(tick, self.hits)
        posting.post(tick, self.fresh)
        payments.pay(tick, self.due)
        tick.marketplace.archive(self.closed)
        if self.ending:
            tick.marketplace.wind_up(tick.snapshot.key)
            tick.wound_up = True
