"""Quality control's part of a tick: which items need more answers, and who is offered no more work."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from agent.campaign.settings import Quality
from agent.loop.context import Tick
from agent.marketplaces.interface import Busy, Refused
from agent.marketplaces.listing import round_time, work_time
from agent.quality.answer_budget import answer_budget, gold_share
from agent.quality.stored import review_of, vote_table_of
from agent.quality.votes import VoteTable
from policies.quality import Review
from storage.queries import quality as quality_queries
from storage.tables import Bar, BatchRow, Hit, State
from storage.unit_of_work import UnitOfWork

_GOLD_BEFORE_BARRING = 3
_INVALID_BEFORE_PAUSING = 10


@dataclass
class Judge:
    """Keeps the last review only to save time: the same one follows from the stored votes."""

    last: Review | None = None
    share_of_gold: float | None = None

    def judge(self, tick: Tick, uow: UnitOfWork, hits: Sequence[Hit], *, news: bool) -> None:
        quality, batch = tick.snapshot.settings.quality, uow.batches[0]
        # Work that arrives after the end is kept, but must not reopen what was finished.
        if quality is None or uow.campaign.ending == State.FINISHED:
            return
        rounds = _rounds_left(tick)
        if self.last and not news and (rounds is None or rounds >= quality.max_answers):
            return
        answers = quality_queries.vote_rows(uow, batch.id)
        vote_table = vote_table_of(uow, batch, quality, answers)
        self.last = review_of(vote_table, quality, self.last)
        if self.share_of_gold is None:
            self.share_of_gold = gold_share(quality, batch.items, len(vote_table.gold) - batch.items)
        _ask(tick, uow, batch, hits, self.last, rounds)
        left = answer_budget(tick.snapshot.settings, self.last.need, self.share_of_gold)
        batch.answers_wanted, batch.answers_spare = (
            batch.answers_done + left.answers,
            int(left.answers - left.expected),
        )
        _bar(tick, uow, quality, vote_table, Counter(worker for _, worker, _, _ in answers))
        _check_field(tick, uow, quality, vote_table)


def _rounds_left(tick: Tick) -> int | None:
    """How many more times an answer can be asked for, given and seen."""
    snapshot, deadline = tick.snapshot, tick.snapshot.timetable.deadline
    if deadline is None or tick.now >= deadline:
        return None
    batch = snapshot.batches[0]
    longest = work_time(batch.work, max(offer.bundle for offer in batch.menu))
    return (deadline - tick.now) // round_time(longest, snapshot.poll)


def _ask(
    tick: Tick, uow: UnitOfWork, batch: BatchRow, hits: Sequence[Hit], judged: Review, rounds: int | None
) -> None:
    wanted = np.where(judged.open, np.maximum(1, judged.ask(rounds)), 0)[: batch.items]
    changed = np.flatnonzero(wanted != np.array(quality_queries.needs(uow, batch)))
    quality_queries.set_needs(uow, batch, {int(n) + 1: int(wanted[n]) for n in changed})
    batch.items_done = int((wanted == 0).sum())
    for hit in hits:
        own = [number - 1 for number in hit.item_numbers if number <= batch.items]
        # Where accepted work is hidden, withdrawing one HIT would withdraw them all.
        if own and hit.unclaimed and not wanted[own].any() and not tick.snapshot.rules.reprices_in_place:
            hit.retired_at = hit.retired_at or tick.now


def _bar(
    tick: Tick, uow: UnitOfWork, quality: Quality, vote_table: VoteTable, answers_by: Counter[str]
) -> None:
    if not tick.snapshot.settings.bars_workers:
        return
    limit = quality.max_per_worker
    reasons = {
        worker: f"gave {count} answers" for worker, count in answers_by.items() if limit and count >= limit
    }
    for worker, asked, right in zip(vote_table.workers, *vote_table.gold_record(), strict=True):
        if asked >= _GOLD_BEFORE_BARRING and right < quality.min_gold_accuracy * asked and asked - right > 1:
            reasons[worker] = f"right on {right} of {asked} gold items"
    for worker in sorted(reasons.keys() - quality_queries.bars(uow).keys()):
        uow.add(Bar(campaign_id=uow.campaign.id, worker=worker, reason=reasons[worker], at=tick.now))
        tick.log("barred", worker=worker, reason=reasons[worker])


def _check_field(tick: Tick, uow: UnitOfWork, quality: Quality, vote_table: VoteTable) -> None:
    """A misnamed field or class would otherwise buy `max_answers` useless answers for every item."""
    if vote_table.invalid_values.total() < max(_INVALID_BEFORE_PAUSING, len(vote_table.votes) / 2):
        return
    # Once resumed it goes on: the alert stands, and the requester has seen it.
    if "quality" not in uow.alerts and uow.campaign.state == State.RUNNING:
        uow.campaign.state = State.PAUSED
    message = (
        f"{vote_table.describe_invalid(quality.field)} The campaign paused on seeing that. "
        "If [quality] is wrong, stop it and start another; if not, resume it."
    )
    tick.alert(uow, "quality", message)


def unsent_bars(tick: Tick, uow: UnitOfWork) -> list[str]:
    if not tick.snapshot.settings.bars_workers or uow.campaign.state == State.SETTLING:
        return []
    return [worker for worker, bar in quality_queries.bars(uow).items() if not bar.sent]


def send_bars(tick: Tick, workers: Sequence[str]) -> None:
    if not workers:
        return
    problem = None
    try:
        tick.marketplace.bar(tick.snapshot.key, workers)
    except Busy:
        raise
    except Refused as refusal:
        problem = f"{workers[0]} should be offered no more work, but could not be barred. {refusal}"
    with tick.transaction() as uow:
        if problem:
            tick.alert(uow, "barring", problem)
            return
        tick.all_clear(uow, "barring")
        for worker, bar in quality_queries.bars(uow).items():
            bar.sent |= worker in workers
