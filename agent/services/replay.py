"""Runs a recorded campaign through the loop again, and compares each decision with the one recorded."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import takewhile
from typing import Any

from agent.campaign.settings import Settings
from agent.clock import ManualClock
from agent.loop.loop import Loop
from agent.marketplaces.interface import (
    Amendment,
    Bonus,
    Busy,
    KnownHit,
    Listing,
    ListingThrottled,
    News,
    NotOnOffer,
    Order,
    OutOfFunds,
    PostedHit,
    Refused,
    Report,
    Submission,
    Unavailable,
    Verdict,
    Visit,
)
from agent.services.unbounded_pay import UnboundedPay
from agent.state import lifecycle
from agent.task_pages.bundle import Fields
from storage.database import MEMORY, Database
from storage.queries import erasure, part_payments, pay
from storage.queries import quality as quality_queries
from storage.queries.campaign import CampaignQueries
from storage.tables import Agreement, Decision, Observation, PaymentState, PlanRow, PolicyRow
from storage.unit_of_work import Row, UnitOfWork

_COMPARED = ("step", "answers_left", "cents_left", "reward_cents", "bonus_cents", "bundle")


@dataclass(frozen=True)
class Difference:
    number: int
    at: str
    recorded: dict[str, Any] | None
    replayed: dict[str, Any] | None


@dataclass(frozen=True)
class Replay:
    observations: int
    decisions: int
    confirmed: int
    first_difference: Difference | None
    unchecked: int = 0
    """The decisions that rest on votes which have since been erased, and so cannot be made again."""


class Recording:
    """A marketplace that answers as the real one did in the tick that is being played."""

    def __init__(self, queries: CampaignQueries) -> None:
        self.observations = queries.observations()
        self.playing: Observation
        self._calls = defaultdict(list)
        self._work = defaultdict(list)
        for hit in queries.hits():
            for observation_id, event in hit.history:
                self._calls[observation_id, hit.serial].append(event)
        answers: dict[int, dict[int, Fields]] = defaultdict(dict)
        for batch in queries.batches:
            for answer, *_ in queries.answers(batch.id):
                answers[answer.assignment_id][answer.item_number] = answer.fields
        works = queries.assignments()
        self._rejected = {work.external_id: work for work in works if work.struck_in}
        paid = queries.payments(PaymentState.PAID) if self._rejected else []
        self._paid = {(each.assignment.external_id, each.kind) for each in paid}
        self._news: dict[int, list[News]] = defaultdict(list)
        amendments = pay.amendments(queries)
        for work in works:
            fields = _as_sent([answers[work.id][number] for number in work.hit.item_numbers])
            if amendment := amendments.get(work.id):
                at = datetime.fromisoformat(amendment["at"])
                self._news[amendment["observation"]].append(Amendment(work.external_id, at, "", fields))
                fields = _as_sent(amendment["draft"])
            at_once = work.struck_in == work.observation_id
            submission = Submission(
                work.external_id,
                work.worker,
                work.accepted_at,
                work.submitted_at,
                "",
                fields,
                "rejected" if at_once else None,
            )
            self._work[work.observation_id, work.hit.serial].append(submission)
        for work in queries.assignments(turned_away=True):
            if not work.part_paid:
                key = f"{queries.campaign.key}-{work.hit.serial}"
                self._news[work.observation_id].append(
                    Visit(key, work.external_id, work.worker, work.accepted_at, work.reward_cents > 0)
                )
        self._bonuses = [
            (each, each.assignment, each.assignment.hit.serial)
            for each in pay.extras(queries)
            if each.asked_after is not None
        ]
        self._agreements = [batch.agreements or [] for batch in queries.batches]
        self.erased = erasure.erased_work(queries)

    def repeat_commands(self, uow: UnitOfWork) -> None:
        """Repeats the bonuses, agreements and erasures that came before the tick which is being played."""
        while self._bonuses and (self._bonuses[0][0].asked_after or 0) < self.playing.id:
            was, on, serial = self._bonuses.pop(0)
            known = uow.assignments_known_as([on.external_id])
            work = known[0] if known else part_payments.add(uow, uow.hit(serial), on.external_id, on.worker)
            # A person can raise the cap of a campaign that has ended.
            uow.ledger.set_cap(max(uow.campaign.cap_cents, uow.campaign.committed_cents + was.reserved_cents))
            most = was.reserved_cents - was.amount_cents
            uow.ledger.create_extra(work, was.kind, was.amount_cents, was.fee_cents, most, self.playing.at)
        for batch, agreements in zip(uow.batches, self._agreements, strict=True):
            batch.agreements = [each for each in agreements if Agreement(*each).asked_after < self.playing.id]
        due = [work.external_id for work in self.erased if (work.erased_after or 0) < self.playing.id]
        for work in uow.assignments_known_as(due):
            if work.erased_after is None:
                erasure.stop_counting(uow, work, pay.last_observation_id(uow))

    def repeat_rejections(self, uow: UnitOfWork) -> None:
        """Repeats the rejections that the tick which is being played acted on."""
        recorded = {key: work for key, work in self._rejected.items() if work.struck_in == self.playing.id}
        for work in uow.assignments() if recorded else ():
            if was := recorded.get(work.external_id):
                work.rejection, work.verdict = was.rejection, was.verdict
                for payment in uow.ledger.payments_for(work):
                    if (work.external_id, payment.kind) in self._paid:
                        uow.ledger.record_paid(payment, self.playing.at)

    def _happened(self, key: str) -> list[str]:
        return self._calls.get((self.playing.id, _serial(key)), [])

    def observe(self, hits: Sequence[KnownHit], *, thorough: bool) -> Iterator[News]:
        keys = {_serial(hit.key): hit.key for hit in hits}
        for serial, in_progress, closed, lost, *left_by in self.playing.reports:
            if serial in keys:
                submissions = tuple(self._work[self.playing.id, serial])
                yield Report(keys[serial], in_progress, submissions, closed, lost, tuple(left_by))
        yield from self._news[self.playing.id]
        if not self.playing.on_offer:
            yield NotOnOffer()
        if not self.playing.complete:
            raise Unavailable("It did not answer then.")

    def post(self, orders: Sequence[Order]) -> Iterator[PostedHit]:
        for order in orders:
            events = self._happened(order.key)
            if "posted" in events:
                yield PostedHit(order.key, order.key, "")
            elif "throttled" in events:
                raise ListingThrottled("It listed no new terms then.")
            elif "unsent" in events:
                raise OutOfFunds("It took no more then.")
            else:
                raise (
                    Refused("It refused then.")
                    if {"refused", "doubtful"} & set(events)
                    else Unavailable("No reply came then.")
                )

    def find(self, keys: Sequence[str]) -> Iterator[PostedHit]:
        yield from (PostedHit(key, key, "") for key in keys if {"found", "posted"} & {*self._happened(key)})
        if not any("searched" in self._happened(key) for key in keys):
            raise Unavailable("The search was cut short then.")

    def withdraw(self, hits: Sequence[KnownHit]) -> Iterator[str]:
        return (hit.key for hit in hits if "withdrawn" in self._happened(hit.key))

    def reprice(self, hits: Sequence[KnownHit], listing: Listing) -> None:
        if "repriced" not in self._happened(hits[0].key):
            raise Unavailable("No reply came then.")

    def bar(self, campaign_key: str, workers: Sequence[str]) -> None:
        return None

    def wind_up(self, campaign_key: str) -> None:
        return None

    def reject(self, submission_id: str, reason: str) -> Verdict:
        return "rejected"

    def check_clock(self) -> None:
        return None

    def verdict_on(self, submission_id: str) -> Verdict | None:
        return None

    def approve_in_bulk(self, submission_ids: Sequence[str]) -> set[str]:
        return set()

    # Other payments have no bearing on any decision, so they all succeed.
    def approve(self, submission_id: str) -> Verdict:
        if submission_id in self._rejected:
            raise Refused("It is rejected later.")
        return "approved"

    def send_bonus(self, bonus: Bonus) -> None:
        return None

    def has_paid(self, bonus: Bonus) -> bool:
        return False

    def archive(self, hits: Sequence[KnownHit]) -> None:
        return None

    def balance_cents(self) -> int:
        raise Busy("A recording has no account.")


def _as_sent(answers: Sequence[Fields]) -> Fields:
    """The form that gives these fields for each item."""
    prefixes = [f"item{place}." for place in range(1, len(answers) + 1)] if len(answers) > 1 else [""]
    return {
        prefix + name: each
        for prefix, own in zip(prefixes, answers, strict=True)
        for name, each in own.items()
    }


def _serial(key: str) -> int:
    return int(key.rpartition("-")[2])


def replay(database: Database, campaign_id: int) -> Replay:
    """Works on a scratch copy of the campaign as it began. The recorded one is only read."""
    scratch = Database(MEMORY)
    with database.queries(campaign_id) as queries:
        recording, recorded = Recording(queries), _decisions(queries)
        revisions = {number: _revision(queries, number) for number in range(1, queries.campaign.revision + 1)}
        campaign = _copy(queries.campaign, "name", "key", "seed", "started_at", "cap_cents", "rules_version")
        clock = ManualClock(campaign.started_at)
        batches = [
            (
                _copy(
                    batch, "position", "columns", "template", "digest", "items", "judged", "answers_wanted"
                ),
                list(queries.rows(batch.id)),
            )
            for batch in queries.batches
        ]
        gold = [
            (item.cells, item.gold or "") for item in quality_queries.gold_items(queries, queries.batches[0])
        ]
        quality = Settings.model_validate(queries.plan().settings).quality
    with scratch.repository(writing=True) as repository:
        uow = repository.add(campaign, batches)
        uow.activate_plan(*revisions[1])
        uow.add_gold(uow.batches[0], gold, quality.gold_uses if quality else 0)
    copy_id = campaign.id
    loop, earlier_rules = Loop(copy_id, recording, scratch, clock), UnboundedPay()
    # Quality control decided from the votes, so with some erased the replay stops where those first came.
    stop = min((work.observation_id for work in recording.erased if quality), default=math.inf)
    unchecked = sum(decision.observation_id >= stop for decision in recorded)
    for observation in takewhile(lambda each: each.id < stop, recording.observations):
        recording.playing, clock.time = observation, observation.at
        # Pauses, stops, edits and rejections came from outside the loop.
        with scratch.transaction(copy_id) as uow:
            lifecycle.restore(uow.campaign, observation)
            if observation.revision != uow.campaign.revision:
                uow.activate_plan(*revisions[observation.revision])
            recording.repeat_commands(uow)
            recording.repeat_rejections(uow)
        loop.tick(None if observation.safeguards else earlier_rules)
    with scratch.queries(copy_id) as queries:
        replayed = _decisions(queries)
    scratch.close()
    for n in range(max(len(recorded) - unchecked, len(replayed))):
        was, now = (_terms(each[n]) if n < len(each) else None for each in (recorded, replayed))
        if was != now:
            at = (was or now or {})["at"]
            return Replay(len(recording.observations), len(recorded), n, Difference(n + 1, at, was, now))
    return Replay(len(recording.observations), len(recorded), len(recorded) - unchecked, None, unchecked)


def _copy(row: Row, *columns: str) -> Row:
    return type(row)(**{column: getattr(row, column) for column in columns})


def _revision(queries: CampaignQueries, number: int) -> tuple[PlanRow, list[PolicyRow], int]:
    plan = _copy(
        queries.plan(number), "revision", "settings", "summary", "starts_at", "pricing_ends_at", "deadline_at"
    )
    policies = [
        _copy(queries.policy(batch.id, number), "packed", "steady_index", "market_key")
        for batch in queries.batches
    ]
    return plan, policies, Settings.model_validate(plan.settings).cap_cents


def _decisions(queries: CampaignQueries) -> list[Decision]:
    return sorted(
        (each for batch in queries.batches for each in queries.decisions(batch.id)), key=lambda each: each.id
    )


def _terms(decision: Decision) -> dict[str, Any]:
    return {"at": decision.at.isoformat(timespec="seconds")} | {
        key: getattr(decision, key) for key in _COMPARED
    }
