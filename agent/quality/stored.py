"""A stored batch's votes and their review, the same for the loop and for reports."""

from dataclasses import dataclass

from agent.campaign.sections.quality import Quality
from agent.quality.answer_budget import rule_of
from agent.quality.guesses import GuessTable
from agent.quality.votes import VoteTable
from policies.quality import Guesses, Review, review
from storage.queries import quality as quality_queries
from storage.queries.campaign import CampaignQueries
from storage.queries.quality import VoteRows
from storage.tables import BatchRow


def stored_quality(queries: CampaignQueries) -> Quality | None:
    """As the campaign began. One from before `calibrate` existed goes on without it, even if edited."""
    section = queries.plan(1).settings.get("quality")
    return Quality.model_validate({"calibrate": False} | section) if section else None


def vote_table_of(
    queries: CampaignQueries, batch: BatchRow, quality: Quality, answers: VoteRows
) -> VoteTable:
    gold = [item.gold or "" for item in quality_queries.gold_items(queries, batch)]
    return VoteTable.of(answers, batch.items, gold, quality.classes)


@dataclass(frozen=True)
class Reading:
    """`new` are the answers since the reader's last reading, or all of them if it began `afresh`."""

    table: VoteTable
    review: Review
    new: VoteRows
    afresh: bool


class VoteReader:
    """Follows one campaign, reading only the answers that are new. A new reader finds the same."""

    def __init__(self, quality: Quality) -> None:
        self.quality = quality
        self._table: VoteTable | None = None
        self._last_assignment = 0
        self._review: Review | None = None
        self._guess_table: GuessTable | None = None
        self._guesses: tuple[list[str], Guesses] | None = None

    def forget_answers(self) -> None:
        """For when some that it read may have been rolled back."""
        self._table = None

    def read(self, queries: CampaignQueries) -> Reading:
        """The table is the reader's own, and changes with the next reading."""
        batch, table = queries.batches[0], self._table
        if table:
            new, self._last_assignment = quality_queries.votes_after(queries, batch.id, self._last_assignment)
            table.add(new)
        # A rejection stops an answer from counting, which only the batch's total shows.
        if table is None or table.counted != batch.answers_done:
            new, self._last_assignment = quality_queries.votes_after(queries, batch.id, 0)
            table = vote_table_of(queries, batch, self.quality, new)
        afresh, self._table = table is not self._table, table
        self._review = review(
            table.votes,
            table.class_count,
            rule_of(self.quality),
            gold=table.gold,
            most=(self.quality.max_answers - table.invalid).clip(0),
            guesses=self._guesses_for(queries, table),
            earlier=self._review,
        )
        return Reading(table, self._review, new, afresh)

    def _guesses_for(self, queries: CampaignQueries, table: VoteTable) -> Guesses | None:
        if not self.quality.guess:
            return None
        if self._guess_table is None:
            batch = queries.batches[0]
            columns, gold_items, seed = batch.columns, len(table.gold) - batch.items, queries.campaign.seed
            self._guess_table = GuessTable.of(queries.rows(batch.id), columns, self.quality, gold_items, seed)
        if self._guesses is None or self._guesses[0] != table.classes:
            self._guesses = list(table.classes), self._guess_table.numbered(table.classes)
        return self._guesses[1]
