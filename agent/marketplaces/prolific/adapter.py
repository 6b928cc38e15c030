"""The marketplace interface on Prolific.

Prolific recruits and pays, and knows nothing of items. A HIT is a task in our own tables, a study offers as
many places as its tasks have free slots, and the task server binds a slot to each participant who arrives.
"""

import zlib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import groupby

from agent.marketplaces.interface import (
    MAX_ORDERS,
    KnownHit,
    Listing,
    MarketplaceError,
    News,
    NotOnOffer,
    Order,
    Overdue,
    PostedHit,
    Refused,
    Unavailable,
)
from agent.marketplaces.prolific import blocklist, dead_links, statuses
from agent.marketplaces.prolific.account import Account
from agent.marketplaces.prolific.address import AddressWatch
from agent.marketplaces.prolific.capacity import Capacity, Slots
from agent.marketplaces.prolific.listings import offer_of, terms_of
from agent.marketplaces.prolific.payments import Payer
from agent.marketplaces.prolific.reports import settle
from agent.marketplaces.prolific.studies import StudyManager
from agent.marketplaces.prolific.sync import sync_study
from storage.prolific.tables import TaskPage


class Prolific:
    def __init__(self, account: Account) -> None:
        self._account, self._studies = account, StudyManager(account)
        payer = Payer(account, self._studies)
        self.approve_in_bulk = payer.approve_in_bulk
        self.approve, self.reject, self.verdict_on = payer.approve, payer.reject, payer.verdict_on
        self.check_clock = account.api.check_time
        self.send_bonus, self.has_paid = payer.send_bonus, payer.has_paid
        self.pause_all = self._studies.pause_all
        self._troubled = True
        self.address: AddressWatch | None = None
        """Set while this process serves the campaign's pages at a public address."""

    def balance_cents(self) -> int:
        """The balance with what studies have locked, since this campaign's share pays for its work."""
        return self._account.balance().total_balance

    def observe(self, hits: Sequence[KnownHit], *, thorough: bool) -> Iterator[News]:
        # An outage must be on record before the people whom it cut off are seen to leave.
        if self.address and not self.address.look():
            yield NotOnOffer()
        with self._account.store(writing=False) as store:
            # An idle study changes only if a person starts it, or someone finishes after their time.
            studies = (
                store.studies()
                if thorough
                else store.busy_studies([*statuses.LIVE, statuses.AWAITING_REVIEW])
            )
            unrejected = (
                store.rejected_here([statuses.TIMED_OUT, statuses.AWAITING_REVIEW]) if thorough else {}
            )
        for study in studies:
            sync_study(self._account, study.id)
        self._account.api.check_time()
        reports, problem = settle(self._account, hits), None
        # Places that have come back are offered again. If that fails, the loop must still withdraw and pay.
        for update in (
            partial(self._studies.sync_places, opening=True, patient=True),
            partial(blocklist.update, self._account),
        ):
            try:
                update()
            except MarketplaceError as error:
                problem = f"The studies could not be brought in line with the work on offer. {error}"
        # Timed-out work cannot be rejected on Prolific. It can yet be completed, and would then be paid.
        for submission_id, reason in unrejected.items():
            with suppress(MarketplaceError):
                self.reject(submission_id, reason)
        if problem or self._troubled:
            with self._account.store() as store:
                self._account.alert(store, "studies", problem)
            self._troubled = bool(problem)
        yield from reports

    def post(self, orders: Sequence[Order]) -> Iterator[PostedHit]:
        for listing, alike in groupby(orders, lambda order: order.listing):
            yield from self._post(listing, list(alike), more=len(orders) >= MAX_ORDERS)

    def _post(self, listing: Listing, orders: list[Order], *, more: bool) -> Iterator[PostedHit]:
        terms = terms_of(listing, self._account.settings)
        offer, keys = offer_of(terms), [order.key for order in orders]
        with self._account.store() as store:
            if self._account.now() > min(order.send_by for order in orders):
                raise Overdue("This process was held up, so the work was not posted.")
            known = {task.key: task for task in store.tasks(keys)}
            for order in orders:
                if order.key in known:
                    known[order.key].acknowledged = True
                else:
                    task = TaskPage(key=order.key, offer=offer, listing=terms, slots=order.slots)
                    task.page = zlib.compress(order.page.encode(), level=1)
                    task.barred_workers = list(order.barred_workers)
                    task.expires_at = self._account.now() + order.lifetime
                    store.add(task)
        try:
            self._studies.sync_places(offer, opening=True, patient=more)
        except Refused:
            kept = self._undo(offer, keys)
            yield from (PostedHit(key, key, offer) for key in kept)
            if len(kept) < len(keys):
                raise
        else:
            yield from (PostedHit(key, key, offer) for key in keys)

    def _undo(self, offer: str, keys: list[str]) -> list[str]:
        """Takes back refused tasks, the last first. Returns those that someone has, or could have."""
        with self._account.store() as store:
            slots = Slots(store, Capacity(store, self._account.now()))
            tasks = {task.key: task for task in store.tasks(keys)}
            ordered = [tasks[key] for key in reversed(keys) if key in tasks]
            fresh = [
                task
                for task in ordered
                if not (task.acknowledged or task.closed or slots.participations[task.id])
            ]
            spare = slots.spare(offer, fresh)
            while ordered and ordered[0] in spare:
                store.remove(ordered.pop(0))
            return [task.key for task in reversed(ordered)]

    def find(self, keys: Sequence[str]) -> Iterator[PostedHit]:
        with self._account.store() as store:
            tasks = store.tasks(keys)
            for task in tasks:
                task.acknowledged = True
        yield from (PostedHit(task.key, task.key, task.offer) for task in tasks)

    def withdraw(self, hits: Sequence[KnownHit]) -> Iterator[str]:
        with self._account.store() as store:
            for task in store.tasks([hit.key for hit in hits]):
                task.withdrawn = True
        self._studies.sync_places(opening=False)
        # One that is still being published cannot be paused yet.
        with self._account.store(writing=False) as store:
            settled = (statuses.ACTIVE, *statuses.NOT_RECRUITING)
            pending = {study.offer for study in store.studies() if study.status not in settled}
        yield from (hit.key for hit in hits if hit.group not in pending)

    def reprice(self, hits: Sequence[KnownHit], listing: Listing) -> None:
        raise Refused("A study that has been published cannot be re-priced.")

    def bar(self, campaign_key: str, workers: Sequence[str]) -> None:
        blocklist.bar(self._account, workers)

    def wind_up(self, campaign_key: str) -> None:
        with self._account.store(writing=False) as store:
            studies = store.studies(ended_too=True)
        for study in studies:
            sync_study(self._account, study.id)
        with self._account.store() as store:
            for study in store.studies(ended_too=True):
                study.retired, study.ended = True, False
        self._studies.sync_places(opening=False)
        news = settle(self._account, [])
        with self._account.store() as store:
            going = [each for each in store.studies() if each.may_recruit or each.status == statuses.PAUSED]
            waiting = dead_links.is_anyone_waiting(store, self._account.now())
            self._account.alert(store, "studies", None)
            self._account.alert(store, "address", None)
        if news:
            raise Unavailable("A late answer, a return or a wasted visit has yet to be recorded.")
        if going:
            raise Unavailable(f"Study {going[0].external_id} is not yet known to have stopped.")
        if waiting:
            raise Unavailable("Someone who met a dead link still holds a place, and is paid on leaving it.")

    def archive(self, hits: Sequence[KnownHit]) -> None:
        if hits:
            with self._account.store() as store:
                store.drop_pages([hit.key for hit in hits])
