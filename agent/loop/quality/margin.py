"""`[estimate]`'s part of a tick: which items of the random sample to ask about, and when to stop."""

import math
from collections.abc import Sequence

import numpy as np

from agent.campaign.settings import Settings
from agent.loop import bars
from agent.loop.context import Tick
from agent.loop.quality.interface import QualityControl
from agent.loop.quality.shared import check_field, rounds_left
from agent.quality.answer_budget import answer_budget
from agent.quality.measures import target_of
from agent.quality.stored import VoteFollower, guess_table_of
from agent.quality.votes import VoteTable, vote_of
from agent.task_pages.bundle import Fields
from policies.arrays import Ints
from policies.inference.means import MeanScore, Sample
from storage.queries import quality as quality_queries
from storage.queries import skips
from storage.queries.campaign import CampaignQueries
from storage.queries.shuffle import shuffle_key
from storage.tables import Hit, State
from storage.unit_of_work import UnitOfWork

# Asking for a part of the need at a time takes about this many rounds.
_ROUNDS = 10


class MarginControl(QualityControl):
    """Keeps the votes and what it last asked for only to save time: both follow from the database."""

    estimates_answers = True

    def __init__(self, settings: Settings, queries: CampaignQueries) -> None:
        estimate, items = settings.estimate, queries.batches[0].items
        assert estimate and estimate.field and estimate.classes
        self._field, self._follower = estimate.field, VoteFollower(estimate)
        self._measure = target_of(settings, estimate.classes)
        self._cell = np.zeros(items, dtype=np.int64)
        if estimate.guess:
            self._cell = guess_table_of(queries, estimate).cells(estimate.classes)
        self._order = np.argsort(shuffle_key(np.arange(1, items + 1), queries.campaign.seed), kind="stable")
        self._committed: Ints | None = None
        """The answers asked of each item, if the last update is known to have been committed."""

    def vote_of(self, fields: Fields) -> str | None:
        return vote_of(fields, self._field)

    def update(self, tick: Tick, uow: UnitOfWork, hits: Sequence[Hit], *, news: bool) -> None:
        batch, settings, rounds = uow.batches[0], tick.snapshot.settings, rounds_left(tick)
        hurried = rounds is not None and rounds < _ROUNDS
        # Work that arrives after the end is kept, but must not reopen what was finished.
        if uow.campaign.ending == State.FINISHED or (self._committed is not None and not (news or hurried)):
            return
        before, self._committed = self._committed, None
        if before is None:
            self._follower.forget_answers()
        table, new, afresh = self._follower.read(uow)
        is_open = table.votes.per_item + table.invalid == 0
        is_open[[number - 1 for number in skips.set_aside(uow, batch)]] = False
        waiting = self._order[is_open[self._order]]

        rule, answers, raters = settings.margin_rule(batch.items), len(table.votes), table.votes.workers
        need = rule.need(answers, raters, self._width(table), len(waiting))
        left, wanted = answer_budget(settings, need, 0.0), np.zeros(batch.items, dtype=np.int64)
        wanted[waiting[: max(rule.to_ask(answers, raters, need), left.answers * hurried)]] = 1
        if before is None or afresh:
            changed = np.flatnonzero(wanted != quality_queries.needed(uow, batch))
        else:
            # Recording an answer has lowered its item's count, even if the answer was then rejected.
            answered = np.array([item - 1 for item, *_ in new], dtype=np.int64)
            changed = np.union1d(np.flatnonzero(wanted != before), answered)
        uow.set_needs(
            batch,
            dict(zip((changed + 1).tolist(), wanted[changed].tolist(), strict=True)),
            items_done=batch.items - need.most,
            answers_left=left.answers,
            spare=int(left.answers - left.expected),
        )
        # Our own task server holds people to the limit as they arrive.
        if (tasks := settings.limits.max_tasks_per_worker) and not settings.marketplace.SERVES_PAGES:
            for worker in sorted({worker for _, worker, _, _ in new}):
                if table.answers_by[worker] > (tasks - 1) * rule.bundle:
                    bars.add(tick, uow, worker, f"gave {table.answers_by[worker]} answers")
        check_field(tick, uow, "estimate", self._field, table)
        uow.after_commit(lambda: setattr(self, "_committed", wanted))

    def _width(self, table: VoteTable) -> float:
        """The half-width of the interval, as `results` gives it."""
        votes = table.votes
        score, weight = self._measure.scores[votes.answer], 1 / votes.per_item[votes.item]
        sample = Sample(votes.item, self._cell[votes.item], votes.worker, score, weight)
        interval = MeanScore(sample, self._cell, self._measure.scale, sequential=True).of()
        return interval.margin if interval else math.inf

    def fills_later(self, tick: Tick, uow: UnitOfWork) -> bool:
        rounds = rounds_left(tick)
        return rounds is None or rounds >= _ROUNDS
