"""Quality control's part of a tick: which items need more answers, and who is offered no more work."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from agent.campaign.settings import Quality
from agent.loop.context import Tick
from agent.marketplaces.interface import Busy, Refused
from agent.marketplaces.listing import round_time, work_time
from agent.quality.answer_budget import allowance, gold_share
from agent.quality.stored import ballot_of, review_of
from agent.quality.votes import Ballot
from policies.quality import Review
from storage.queries import quality as quality_queries
from storage.tables import Bar, Batch, Hit, State
from storage.unit_of_work import Books

_GOLD_BEFORE_BARRING = 3
_SPOILT_BEFORE_PAUSING = 10


@dataclass
class Judge:
    """Keeps the last review only to save time: the same one follows from the stored votes."""

    last: Review | None = None
    share_of_gold: float | None = None

    def judge(self, tick: Tick, books: Books, hits: Sequence[Hit], *, news: bool) -> None:
        quality, batch = tick.setup.settings.quality, books.batches[0]
        # Work that arrives after the end is kept, but must not reopen what was finished.
        if quality is None or books.campaign.ending == State.FINISHED:
            return
        rounds = _rounds_left(tick)
        if self.last and not news and (rounds is None or rounds >= quality.max_answers):
            return
        answers = quality_queries.ballots(books, batch.id)
        ballot = ballot_of(books, batch, quality, answers)
        self.last = review_of(ballot, quality, self.last)
        if self.share_of_gold is None:
            self.share_of_gold = gold_share(quality, batch.items, len(ballot.gold) - batch.items)
        _ask(tick, books, batch, hits, self.last, rounds)
        left = allowance(tick.setup.settings, self.last.need, self.share_of_gold)
        batch.answers_wanted, batch.answers_spare = (
            batch.answers_done + left.answers,
            int(left.answers - left.expected),
        )
        _bar(tick, books, quality, ballot, Counter(worker for _, worker, _, _ in answers))
        _check_field(tick, books, quality, ballot)


def _rounds_left(tick: Tick) -> int | None:
    """How many more times an answer can be asked for, given and seen."""
    setup, deadline = tick.setup, tick.setup.timetable.deadline
    if deadline is None or tick.now >= deadline:
        return None
    batch = setup.batches[0]
    longest = work_time(batch.work, max(offer.bundle for offer in batch.menu))
    return (deadline - tick.now) // round_time(longest, setup.poll)


def _ask(
    tick: Tick, books: Books, batch: Batch, hits: Sequence[Hit], judged: Review, rounds: int | None
) -> None:
    wanted = np.where(judged.open, np.maximum(1, judged.ask(rounds)), 0)[: batch.items]
    changed = np.flatnonzero(wanted != np.array(quality_queries.needs(books, batch)))
    quality_queries.set_needs(books, batch, {int(n) + 1: int(wanted[n]) for n in changed})
    batch.items_done = int((wanted == 0).sum())
    for hit in hits:
        own = [number - 1 for number in hit.item_numbers if number <= batch.items]
        # Where accepted work is hidden, withdrawing one HIT would withdraw them all.
        if own and hit.unclaimed and not wanted[own].any() and not tick.setup.rules.reprices_in_place:
            hit.retired_at = hit.retired_at or tick.now


def _bar(tick: Tick, books: Books, quality: Quality, ballot: Ballot, answers_by: Counter[str]) -> None:
    if not tick.setup.settings.bars_workers:
        return
    limit = quality.max_per_worker
    reasons = {
        worker: f"gave {count} answers" for worker, count in answers_by.items() if limit and count >= limit
    }
    for worker, asked, right in zip(ballot.workers, *ballot.gold_record(), strict=True):
        if asked >= _GOLD_BEFORE_BARRING and right < quality.min_gold_accuracy * asked and asked - right > 1:
            reasons[worker] = f"right on {right} of {asked} gold items"
    for worker in sorted(reasons.keys() - quality_queries.bars(books).keys()):
        books.add(Bar(campaign_id=books.campaign.id, worker=worker, reason=reasons[worker], at=tick.now))
        tick.log("barred", worker=worker, reason=reasons[worker])


def _check_field(tick: Tick, books: Books, quality: Quality, ballot: Ballot) -> None:
    """A misnamed field or class would otherwise buy `max_answers` useless answers for every item."""
    if ballot.spoilt_as.total() < max(_SPOILT_BEFORE_PAUSING, len(ballot.votes) / 2):
        return
    # Once resumed it goes on: the alert stands, and the requester has seen it.
    if "quality" not in books.alerts and books.campaign.state == State.RUNNING:
        books.campaign.state = State.PAUSED
    message = (
        f"{ballot.describe_spoilt(quality.field)} The campaign paused on seeing that. If [quality] is wrong, "
        "stop it and start another; if not, resume it."
    )
    tick.alert(books, "quality", message)


def unsent_bars(tick: Tick, books: Books) -> list[str]:
    if not tick.setup.settings.bars_workers or books.campaign.state == State.SETTLING:
        return []
    return [worker for worker, bar in quality_queries.bars(books).items() if not bar.sent]


def send_bars(tick: Tick, workers: Sequence[str]) -> None:
    if not workers:
        return
    problem = None
    try:
        tick.marketplace.bar(tick.setup.key, workers)
    except Busy:
        raise
    except Refused as refusal:
        problem = f"{workers[0]} should be offered no more work, but could not be barred. {refusal}"
    with tick.books() as books:
        if problem:
            tick.alert(books, "barring", problem)
            return
        tick.all_clear(books, "barring")
        for worker, bar in quality_queries.bars(books).items():
            bar.sent |= worker in workers
