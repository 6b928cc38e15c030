"""The calls that a tick has resolved on, and their order."""

from collections.abc import Sequence
from dataclasses import dataclass

from agent.loop import bars, payments, posting
from agent.loop.context import Tick
from agent.marketplaces.interface import KnownHit, Order
from storage.tables import Hit, Payment


@dataclass(frozen=True)
class Actions:
    hits: Sequence[Hit]
    rewards: Sequence[Payment] = ()
    bonuses_due: bool = False
    resends: Sequence[tuple[Hit, Order]] = ()
    fresh: Sequence[tuple[Hit, Order]] = ()
    barred: Sequence[str] = ()
    closed: Sequence[KnownHit] = ()
    ending: bool = False

    def any(self) -> bool:
        listed = self.fresh or self.barred or self.rewards or self.closed
        return bool(listed) or self.bonuses_due or self.ending or any(map(posting.awaits_a_call, self.hits))

    def carry_out(self, tick: Tick, *, thorough: bool) -> None:
        """Withdrawing and paying come first, and no kind of call waits on another that is failing."""
        with tick.attempt():
            posting.withdraw(tick, self.hits)
        with tick.attempt():
            payments.pay_rewards(tick, self.rewards)
        with tick.attempt():
            if self.bonuses_due or any(each.assignment.bonus_cents for each in self.rewards):
                payments.pay_bonuses(tick)
        in_doubt = [hit for hit in self.hits if posting.is_in_doubt(hit)]
        with tick.attempt():
            posting.resend(tick, self.resends)
        with tick.attempt():
            posting.search(tick, in_doubt, thorough=thorough)
        with tick.attempt():
            posting.withdraw(tick, in_doubt)
        with tick.attempt():
            bars.send(tick, self.barred)
        with tick.attempt():
            posting.reprice(tick, self.hits)
        with tick.attempt():
            posting.post(tick, self.fresh)
        with tick.attempt():
            tick.marketplace.archive(self.closed)
        with tick.attempt():
            if self.ending:
                tick.marketplace.wind_up(tick.snapshot.key)
                tick.wound_up = True
