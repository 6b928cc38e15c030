"""Quality control's part of a tick: which items need more answers, and who is offered no more work."""

from collections.abc import Sequence

import numpy as np

from agent.campaign.sections.quality import Quality
from agent.campaign.settings import Settings
from agent.loop import bars
from agent.loop.context import Tick
from agent.loop.quality.gold_insertion import GoldInserter
from agent.loop.quality.interface import FillHit, QualityControl
from agent.loop.quality.margin import MarginControl
from agent.loop.quality.shared import check_field, rounds_left
from agent.quality.answer_budget import answer_budget, gold_share
from agent.quality.stored import VoteReader, stored_quality
from agent.quality.votes import VoteTable, vote_of
from agent.task_pages.bundle import Fields
from policies.arrays import Ints
from storage.queries import quality as quality_queries
from storage.queries.campaign import CampaignQueries
from storage.tables import BatchRow, Hit, State
from storage.unit_of_work import UnitOfWork

_GOLD_BEFORE_BARRING = 3


def quality_control_for(settings: Settings, queries: CampaignQueries) -> QualityControl:
    if settings.estimate:
        return MarginControl(settings, queries)
    quality = stored_quality(queries)
    return VotingControl(quality, queries) if quality else QualityControl()


class VotingControl(QualityControl):
    """Keeps the votes and what it last asked for only to save time: both follow from the database."""

    estimates_answers = True

    def __init__(self, quality: Quality, queries: CampaignQueries) -> None:
        batch = queries.batches[0]
        self._quality = quality
        self._gold_share = gold_share(quality, batch.items, len(quality_queries.gold_items(queries, batch)))
        self._reader = VoteReader(quality)
        self._committed: Ints | None = None
        """The answers asked of each item, if the last update is known to have been committed."""

    def vote_of(self, fields: Fields) -> str | None:
        return vote_of(fields, self._quality.field)

    def update(self, tick: Tick, uow: UnitOfWork, hits: Sequence[Hit], *, news: bool) -> None:
        quality, batch, rounds = self._quality, uow.batches[0], rounds_left(tick)
        # Work that arrives after the end is kept, but must not reopen what was finished.
        if uow.campaign.ending == State.FINISHED:
            return
        if self._committed is not None and not news and (rounds is None or rounds >= quality.max_answers):
            return
        before, self._committed = self._committed, None
        if before is None:
            self._reader.forget_answers()
        reading = self._reader.read(uow)
        review, wanted = reading.review, reading.review.ask(rounds)[: batch.items]
        if before is None or reading.afresh:
            changed = np.flatnonzero(wanted != quality_queries.needed(uow, batch))
        else:
            # Recording an answer has lowered its item's count.
            answered = np.array([item - 1 for item, *_ in reading.new if item <= batch.items], dtype=np.int64)
            changed = np.union1d(np.flatnonzero(wanted != before), answered)
        left = answer_budget(tick.snapshot.settings, review.need, self._gold_share)
        uow.set_needs(
            batch,
            dict(zip((changed + 1).tolist(), wanted[changed].tolist(), strict=True)),
            items_done=batch.items - int(np.count_nonzero(review.room)),
            answers_left=left.answers,
            spare=int(left.answers - left.expected),
        )
        _retire_unneeded(tick, hits, wanted)
        _bar(tick, uow, quality, reading.table, {worker for _, worker, _, _ in reading.new})
        check_field(tick, uow, "quality", quality.field, reading.table)
        uow.after_commit(lambda: setattr(self, "_committed", wanted))

    def fills_later(self, tick: Tick, uow: UnitOfWork) -> bool:
        rounds = rounds_left(tick)
        # A wait can double the time that each of an item's answers takes.
        has_time = rounds is None or rounds >= 2 * self._quality.max_answers
        return has_time and not uow.campaign.has_first_rules

    def hit_filler(self, uow: UnitOfWork, batch: BatchRow, hits: Sequence[Hit]) -> FillHit:
        if not self._gold_share:
            return super().hit_filler(uow, batch, hits)
        return GoldInserter(uow, batch, hits, self._gold_share).take


def _retire_unneeded(tick: Tick, hits: Sequence[Hit], wanted: Ints) -> None:
    # Where accepted work is hidden, withdrawing one HIT would withdraw them all.
    if tick.snapshot.rules.reprices_in_place:
        return
    for hit in hits:
        own = [number - 1 for number in hit.item_numbers if number <= len(wanted)]
        if own and hit.unclaimed and not wanted[own].any():
            hit.retired_at = hit.retired_at or tick.now


def _bar(tick: Tick, uow: UnitOfWork, quality: Quality, vote_table: VoteTable, workers: set[str]) -> None:
    for worker in sorted(workers):
        asked, right = vote_table.gold_asked[worker], vote_table.gold_right[worker]
        if asked >= _GOLD_BEFORE_BARRING and right < quality.min_gold_accuracy * asked and asked - right > 1:
            bars.add(tick, uow, worker, f"right on {right} of {asked} gold items")
        elif quality.max_per_worker and vote_table.answers_by[worker] >= quality.max_per_worker:
            bars.add(tick, uow, worker, f"gave {vote_table.answers_by[worker]} answers")
