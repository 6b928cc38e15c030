"""The marketplace interface on Prolific.

Prolific recruits and pays, and knows nothing of items. A HIT is a unit in our own tables, a study offers as
many places as its units have free slots, and the task server binds a slot to each participant who arrives.
"""

import zlib
from collections.abc import Iterator, Sequence
from itertools import groupby

from agent.marketplaces.interface import (
    Listing,
    MarketplaceError,
    Order,
    Overdue,
    Posted,
    Refused,
    Report,
    Unavailable,
    Watched,
)
from agent.marketplaces.prolific import blocklist, statuses
from agent.marketplaces.prolific.account import Account
from agent.marketplaces.prolific.capacity import Pool
from agent.marketplaces.prolific.listings import offer_of, terms_of
from agent.marketplaces.prolific.payments import Payer
from agent.marketplaces.prolific.reports import settle
from agent.marketplaces.prolific.studies import Recruiter
from agent.marketplaces.prolific.sync import look
from storage.prolific.tables import Unit


class Prolific:
    def __init__(self, account: Account) -> None:
        self._account, self._recruiter, payer = account, Recruiter(account), Payer(account)
        self.approve, self.reject = payer.approve, payer.reject
        self.send_bonus, self.has_paid = payer.send_bonus, payer.has_paid
        self.pause_all = self._recruiter.pause_all
        self._troubled = True

    def balance_cents(self) -> int:
        """With what studies have locked, since this campaign's share of that will pay for its work."""
        return self._account.balance().total_balance

    def observe(self, hits: Sequence[Watched], *, thorough: bool) -> Iterator[Report]:
        with self._account.desk(writing=False) as desk:
            # An idle study changes only if a person starts it, or someone finishes after their time.
            studies = desk.studies() if thorough else desk.busy_studies(statuses.LIVE)
        for study in studies:
            look(self._account, study.id)
        self._account.api.check_time()
        reports, problem = settle(self._account, hits), None
        # Places that have come back are offered again. If that fails, the loop must still withdraw and pay.
        try:
            self._recruiter.steer(opening=True)
            blocklist.update(self._account)
        except MarketplaceError as error:
            problem = f"The studies could not be brought in line with the work on offer. {error}"
        if problem or self._troubled:
            with self._account.desk() as desk:
                self._account.alert(desk, "studies", problem)
            self._troubled = bool(problem)
        yield from reports

    def post(self, orders: Sequence[Order]) -> Iterator[Posted]:
        for listing, alike in groupby(orders, lambda order: order.listing):
            yield from self._post(listing, list(alike))

    def _post(self, listing: Listing, orders: list[Order]) -> Iterator[Posted]:
        terms = terms_of(listing, self._account.settings)
        offer, keys = offer_of(terms), [order.key for order in orders]
        with self._account.desk() as desk:
            if self._account.now() > min(order.send_by for order in orders):
                raise Overdue("This process was held up, so the work was not posted.")
            known = {unit.key: unit for unit in desk.units(keys)}
            for order in orders:
                if order.key in known:
                    known[order.key].acknowledged = True
                else:
                    unit = Unit(key=order.key, offer=offer, listing=terms, slots=order.slots)
                    unit.page, unit.barred_workers = (
                        zlib.compress(order.page.encode()),
                        list(order.barred_workers),
                    )
                    unit.expires_at = self._account.now() + order.lifetime
                    desk.add(unit)
        try:
            self._recruiter.steer(offer, opening=True)
        except Refused:
            kept = self._undo(offer, keys)
            yield from (Posted(key, key, offer) for key in kept)
            if len(kept) < len(keys):
                raise
        else:
            yield from (Posted(key, key, offer) for key in keys)

    def _undo(self, offer: str, keys: list[str]) -> list[str]:
        """Takes back refused units, the last first. Returns those that someone has, or could have."""
        with self._account.desk() as desk:
            pool, units = Pool(desk, self._account.now()), {unit.key: unit for unit in desk.units(keys)}
            ordered = [units[key] for key in reversed(keys) if key in units]
            fresh = [
                unit for unit in ordered if not (unit.acknowledged or unit.closed or pool.seats[unit.id])
            ]
            spare = pool.spare(offer, fresh)
            while ordered and ordered[0] in spare:
                desk.remove(ordered.pop(0))
            return [unit.key for unit in reversed(ordered)]

    def find(self, keys: Sequence[str]) -> Iterator[Posted]:
        with self._account.desk() as desk:
            units = desk.units(keys)
            for unit in units:
                unit.acknowledged = True
        yield from (Posted(unit.key, unit.key, unit.offer) for unit in units)

    def withdraw(self, hits: Sequence[Watched]) -> Iterator[str]:
        with self._account.desk() as desk:
            for unit in desk.units([hit.key for hit in hits]):
                unit.withdrawn = True
        self._recruiter.steer(opening=False)
        # One that is still being published cannot be paused yet.
        with self._account.desk(writing=False) as desk:
            settled = (statuses.ACTIVE, *statuses.NOT_RECRUITING)
            pending = {study.offer for study in desk.studies() if study.status not in settled}
        yield from (hit.key for hit in hits if hit.group not in pending)

    def reprice(self, hits: Sequence[Watched], listing: Listing) -> None:
        raise Refused("A study that has been published cannot be re-priced.")

    def bar(self, campaign_key: str, workers: Sequence[str]) -> None:
        blocklist.bar(self._account, workers)

    def wind_up(self, campaign_key: str) -> None:
        with self._account.desk(writing=False) as desk:
            studies = desk.studies(ended_too=True)
        for study in studies:
            look(self._account, study.id)
        with self._account.desk() as desk:
            for study in desk.studies(ended_too=True):
                study.retired, study.ended = True, False
        self._recruiter.steer(opening=False)
        settle(self._account, [])
        with self._account.desk() as desk:
            going = [each for each in desk.studies() if each.may_recruit or each.status == statuses.PAUSED]
            self._account.alert(desk, "studies", None)
        if going:
            raise Unavailable(f"Study {going[0].external_id} is not yet known to have stopped.")

    def archive(self, hits: Sequence[Watched]) -> None:
        if hits:
            with self._account.desk() as desk:
                desk.drop_pages([hit.key for hit in hits])
