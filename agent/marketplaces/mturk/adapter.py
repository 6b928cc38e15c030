"""The marketplace interface on MTurk.

A price change always expires HITs and posts new ones. UpdateHITTypeOfHIT would be cheaper, but it cannot
change the page, and sources disagree on whether it spares work that was accepted a moment before.
"""

import hashlib
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any

import structlog

from agent.marketplaces.interface import (
    AlreadySent,
    Bonus,
    Busy,
    KnownHit,
    Listing,
    Order,
    PostedHit,
    Refused,
    Report,
    Verdict,
)
from agent.marketplaces.mturk.api import Api, MTurkError
from agent.marketplaces.mturk.notifications import HINTS, Inbox
from agent.marketplaces.mturk.polling import VERDICTS, Watcher
from agent.marketplaces.mturk.qualifications import Requirement, requirement
from agent.marketplaces.mturk.question_xml import question_xml
from agent.marketplaces.mturk.rules import MTurkRules
from agent.marketplaces.rate_limit import overlapped
from agent.units import format_amount, parse_cents

log = structlog.get_logger()

_AT_ONCE = datetime.fromtimestamp(0, UTC)


class MTurk:
    def __init__(
        self,
        api: Api,
        requirements: Sequence[Requirement] = (),
        inbox: Inbox | None = None,
        *,
        bars: bool = False,
    ) -> None:
        """With `bars`, each HIT carries from the start the qualification that `bar` grants."""
        self._api, self._inbox, self._watcher = api, inbox, Watcher(api, inbox)
        self._requirements, self._bars = list(requirements), bars
        # Equal values give the same id again, so this only saves calls.
        self._hit_type = lru_cache(maxsize=256)(self._create_hit_type)
        self._qualification = lru_cache(maxsize=256)(self._find_or_create_qualification)

    def balance_cents(self) -> int:
        try:
            return parse_cents(self._api.call("get_account_balance")["AvailableBalance"])
        except (KeyError, ValueError):
            raise self._api.silent("it gave no balance") from None

    def check_clock(self) -> None:
        self._api.check_time()

    def post(self, orders: Sequence[Order]) -> Iterator[PostedHit]:
        for order in orders:
            group = self._hit_type(order.campaign_key, order.listing, order.barred_workers)
            try:
                reply = self._api.call(
                    "create_hit_with_hit_type",
                    order.send_by,
                    HITTypeId=group,
                    Question=question_xml(order.page),
                    MaxAssignments=order.slots,
                    LifetimeInSeconds=round(order.lifetime.total_seconds()),
                    # The token guards the first day; after that only the annotation can be searched for.
                    UniqueRequestToken=order.key,
                    RequesterAnnotation=order.key,
                )
                hit_id = reply.get("HIT", {}).get("HITId")
            except AlreadySent as error:
                if not (named := re.search(r'HIT with ID "?([A-Z0-9]+)', str(error))):
                    raise
                hit_id = named[1]
            if not hit_id:
                raise self._api.silent("it gave no HIT id")
            yield PostedHit(order.key, hit_id, group)

    def _create_hit_type(self, campaign_key: str, listing: Listing, barred_workers: tuple[str, ...]) -> str:
        marks = [self._has_answered(barred_workers)] if barred_workers else []
        marks += [self._is_barred(campaign_key)] if self._bars else []
        reply = self._api.call(
            "create_hit_type",
            None,
            Title=listing.title,
            Description=listing.description,
            Reward=format_amount(listing.reward_cents),
            AssignmentDurationInSeconds=round(listing.time_allowed.total_seconds()),
            AutoApprovalDelayInSeconds=round(MTurkRules.auto_approval.total_seconds()),
            QualificationRequirements=self._requirements
            + [requirement(mark, "DoesNotExist") for mark in marks],
            **({"Keywords": ",".join(listing.keywords)} if listing.keywords else {}),
        )
        if "HITTypeId" not in reply:
            raise self._api.silent("it gave no HIT type")
        if self._inbox:
            self._subscribe(reply["HITTypeId"], self._inbox.queue_url)
        return str(reply["HITTypeId"])

    def _subscribe(self, group: str, queue_url: str) -> None:
        where = {
            "Destination": queue_url,
            "Transport": "SQS",
            "Version": "2014-08-15",
            "EventTypes": list(HINTS),
        }
        try:
            self._api.call("update_notification_settings", HITTypeId=group, Notification=where, Active=True)
        except MTurkError as error:
            log.warning("notifications_unavailable", problem=str(error), instead="polling")

    def _has_answered(self, workers: tuple[str, ...]) -> str:
        """A qualification that exactly these workers hold. Its name follows from them, so it can be found."""
        name = f"Has answered ({hashlib.sha256(' '.join(workers).encode()).hexdigest()[:20]})"
        mark = self._qualification(name, "Hides reposted items that you have answered.")
        self._grant(mark, workers)
        return mark

    def _is_barred(self, campaign_key: str) -> str:
        return self._qualification(f"Has finished with ({campaign_key})", "Hides the rest of one batch.")

    def _find_or_create_qualification(self, name: str, purpose: str) -> str:
        try:
            made = self._api.call(
                "create_qualification_type",
                Name=name,
                Description=f"{purpose} It has no effect on any other work.",
                QualificationTypeStatus="Active",
            )["QualificationType"]
        except (MTurkError, AlreadySent) as error:
            ours = self._api.rows(
                "list_qualification_types",
                "QualificationTypes",
                Query=name,
                MustBeRequestable=False,
                MustBeOwnedByCaller=True,
            )
            if (made := next((each for each in ours if each.get("Name") == name), None)) is None:
                if "already" in str(error).lower():
                    raise Busy("MTurk has yet to list a qualification that it has made.") from None
                raise
        return str(made["QualificationTypeId"])

    def _grant(self, mark: str, workers: Sequence[str]) -> None:
        for worker in workers:
            self._api.call(
                "associate_qualification_with_worker",
                QualificationTypeId=mark,
                WorkerId=worker,
                IntegerValue=1,
                SendNotification=False,
            )

    def bar(self, campaign_key: str, workers: Sequence[str]) -> None:
        self._grant(self._is_barred(campaign_key), workers)

    def reprice(self, hits: Sequence[KnownHit], listing: Listing) -> None:
        raise Refused("A HIT on MTurk keeps its terms.")

    def wind_up(self, campaign_key: str) -> None:
        """Closed HITs hold no money."""

    def find(self, keys: Sequence[str]) -> Iterator[PostedHit]:
        missing = set(keys)
        for hit in self._api.rows("list_hits", "HITs"):
            if (key := hit.get("RequesterAnnotation")) in missing:
                missing.remove(key)
                yield PostedHit(key, hit["HITId"], hit.get("HITTypeId", ""))
                if not missing:
                    return

    def observe(self, hits: Sequence[KnownHit], *, thorough: bool) -> Iterator[Report]:
        return self._watcher.observe(hits, thorough=thorough)

    def withdraw(self, hits: Sequence[KnownHit]) -> Iterator[str]:
        return filter(None, overlapped(self._expire, hits, self._api.concurrency))

    def _expire(self, hit: KnownHit) -> str | None:
        try:
            # A repeat may be refused as a duplicate, which shows that the first one arrived.
            with suppress(AlreadySent):
                self._api.call("update_expiration_for_hit", HITId=hit.id, ExpireAt=_AT_ONCE)
        except MTurkError as error:
            log.warning("hit_not_withdrawn", hit=hit.id, problem=str(error))
            return None
        return hit.key

    def archive(self, hits: Sequence[KnownHit]) -> None:
        list(overlapped(self._mark_reviewing, hits, self._api.concurrency))

    def _mark_reviewing(self, hit: KnownHit) -> None:
        # Unlike deleting, this keeps the answers at MTurk. If it is refused, polls only get longer.
        with suppress(MTurkError):
            self._api.call("update_hit_review_status", HITId=hit.id)

    def approve_in_bulk(self, submission_ids: Sequence[str]) -> set[str]:
        return set()

    def approve(self, submission_id: str) -> Verdict:
        return self._decide(submission_id, "approved", "approve_assignment")

    def reject(self, submission_id: str, reason: str) -> Verdict:
        # Sources do not settle whether a rejection puts its slot back on offer, where nothing would watch it.
        if hit_id := self._assignment(submission_id).get("HITId"):
            with suppress(AlreadySent, MTurkError):
                self._api.call("update_expiration_for_hit", HITId=hit_id, ExpireAt=_AT_ONCE)
        return self._decide(submission_id, "rejected", "reject_assignment", RequesterFeedback=reason)

    def verdict_on(self, submission_id: str) -> Verdict | None:
        with suppress(MTurkError):
            return VERDICTS.get(self._assignment(submission_id).get("AssignmentStatus", ""))
        return None

    def _assignment(self, submission_id: str) -> dict[str, Any]:
        return dict(self._api.call("get_assignment", AssignmentId=submission_id).get("Assignment", {}))

    def _decide(self, submission_id: str, wanted: Verdict, operation: str, **more: str) -> Verdict:
        try:
            self._api.call(operation, None, AssignmentId=submission_id, **more)
        except MTurkError:
            if (verdict := self.verdict_on(submission_id)) is None:
                raise
            return verdict
        return wanted

    def send_bonus(self, bonus: Bonus) -> None:
        self._api.call(
            "send_bonus",
            bonus.send_by,
            WorkerId=bonus.worker,
            AssignmentId=bonus.submission_id,
            BonusAmount=format_amount(bonus.cents),
            Reason=f"{bonus.reason} Thank you. [{bonus.key}]",
            UniqueRequestToken=f"{bonus.key}-{bonus.attempt}",
        )

    def has_paid(self, bonus: Bonus) -> bool:
        payments = self._api.rows("list_bonus_payments", "BonusPayments", AssignmentId=bonus.submission_id)
        return any(f"[{bonus.key}]" in payment.get("Reason", "") for payment in payments)
