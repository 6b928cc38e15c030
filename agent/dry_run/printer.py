"""Says each thing that a run would send."""

from collections.abc import Callable, Iterator, Sequence

from agent.campaign.settings import Settings
from agent.marketplaces.connection import Connection
from agent.marketplaces.interface import (
    Bonus,
    KnownHit,
    Listing,
    News,
    Order,
    PostedHit,
    Report,
    Verdict,
    Visit,
)
from agent.units import pluralise


class DryRunPrinter:
    """Stands between the loop and a simulated marketplace."""

    def __init__(self, connection: Connection, say: Callable[[str], None], settings: Settings) -> None:
        self._inner, self._clock, self._say = connection.marketplace, connection.clock, say
        self._money, self._unit = settings.money, "HIT" if settings.marketplace.UNIT == "HIT" else "task"
        self._start = connection.clock.now()
        self._rewards: dict[str, int] = {}
        self._work: dict[str, tuple[str, str]] = {}
        self.balance_cents, self.find = self._inner.balance_cents, self._inner.find
        self.check_clock, self.verdict_on = self._inner.check_clock, self._inner.verdict_on
        self.archive, self.has_paid = self._inner.archive, self._inner.has_paid
        self.bar, self.wind_up, self.reject = self._inner.bar, self._inner.wind_up, self._inner.reject

    def _tell(self, action: str, key: str, details: str = "") -> None:
        minutes, seconds = divmod(round((self._clock.now() - self._start).total_seconds()), 60)
        hit = f"{self._unit} {key.rpartition('-')[2]}"
        when = f"+{minutes // 60:02d}:{minutes % 60:02d}:{seconds:02d}"
        self._say(f"{when}  {action:<8}  {hit:<9}  {details}".rstrip())

    def observe(self, hits: Sequence[KnownHit], *, thorough: bool) -> Iterator[News]:
        for news in self._inner.observe(hits, thorough=thorough):
            if isinstance(news, Report):
                self._work.update((work.id, (news.key, work.worker)) for work in news.submissions)
            elif isinstance(news, Visit):
                self._work[news.id.rpartition("/")[0]] = news.key, news.worker
            yield news

    def post(self, orders: Sequence[Order]) -> Iterator[PostedHit]:
        for order, posted in zip(orders, self._inner.post(orders), strict=True):
            self._rewards[order.key] = order.listing.reward_cents
            terms = f"{self._money(order.listing.reward_cents)} for {pluralise(order.slots, 'worker')}"
            self._tell("post", order.key, f"{terms}: {order.listing.title}")
            yield posted

    def withdraw(self, hits: Sequence[KnownHit]) -> Iterator[str]:
        for key in self._inner.withdraw(hits):
            self._tell("withdraw", key)
            yield key

    def reprice(self, hits: Sequence[KnownHit], listing: Listing) -> None:
        self._inner.reprice(hits, listing)
        for hit in hits:
            self._rewards[hit.key] = listing.reward_cents
            self._tell("re-price", hit.key, f"{self._money(listing.reward_cents)}: {listing.title}")

    def approve_in_bulk(self, submission_ids: Sequence[str]) -> set[str]:
        """Nothing is approved in bulk, so that each payment is said as it is made."""
        return set()

    def approve(self, submission_id: str) -> Verdict:
        key, worker = self._work[submission_id]
        self._tell("pay", key, f"{self._money(self._rewards[key])} reward to {worker}")
        return self._inner.approve(submission_id)

    def send_bonus(self, bonus: Bonus) -> None:
        self._tell(
            "pay", self._work[bonus.submission_id][0], f"{self._money(bonus.cents)} bonus to {bonus.worker}"
        )
        self._inner.send_bonus(bonus)
