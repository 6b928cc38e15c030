"""A stored batch's votes and their review, the same for the loop and for reports."""

from dataclasses import dataclass

from agent.campaign.sections.guessing import Guessing
from agent.campaign.sections.quality import Quality
from agent.quality.answer_budget import rule_of
from agent.quality.guesses import GuessTable
from agent.quality.votes import VoteTable
from policies.quality import Guesses, Review, review
from storage.queries import quality as quality_queries
from storage.queries import skips
from storage.queries.campaign import CampaignQueries
from storage.queries.quality import VoteRows
from storage.tables import BatchRow


def stored_quality(queries: CampaignQueries) -> Quality | None:
    """`[quality]` as the campaign began. A switch that did not exist then stays off, even after an edit."""
    section = queries.plan(1).settings.get("quality")
    return Quality.model_validate({"calibrate": False, "tidy_guesses": False} | section) if section else None


def guess_table_of(queries: CampaignQueries, section: Guessing, gold_items: int = 0) -> GuessTable:
    batch = queries.batches[0]
    return GuessTable.of(queries.rows(batch.id), batch.columns, section, gold_items, queries.campaign.seed)


def vote_table_of(
    queries: CampaignQueries, batch: BatchRow, section: Guessing, answers: VoteRows
) -> VoteTable:
    gold = [item.gold or "" for item in quality_queries.gold_items(queries, batch)]
    return VoteTable.of(answers, batch.items, gold, section.classes)


@dataclass(frozen=True)
class Reading:
    """`new` are the answers since the reader's last reading, or all of them if it began `afresh`."""

    table: VoteTable
    review: Review
    new: VoteRows
    afresh: bool


class VoteFollower:
    """Follows one campaign's votes, reading only those that are new. A new follower finds the same."""

    def __init__(self, section: Guessing) -> None:
        self._section = section
        self._table: VoteTable | None = None
        self._last_assignment = 0

    def forget_answers(self) -> None:
        """For when some answers that were read may have been rolled back."""
        self._table = None

    def read(self, queries: CampaignQueries) -> tuple[VoteTable, VoteRows, bool]:
        """The table, which the next reading changes, the new answers, and whether all were read afresh."""
        batch, table = queries.batches[0], self._table
        if table:
            new, self._last_assignment = quality_queries.votes_after(queries, batch.id, self._last_assignment)
            table.add(new)
        # A rejection stops an answer from counting, which only the batch's total shows.
        if table is None or table.counted != batch.answers_done:
            new, self._last_assignment = quality_queries.votes_after(queries, batch.id, 0)
            table = vote_table_of(queries, batch, self._section, new)
        afresh, self._table = table is not self._table, table
        return table, new, afresh


class VoteReader:
    """Reviews one campaign's votes under `[quality]`, fitting only those that are new."""

    def __init__(self, quality: Quality) -> None:
        self.quality = quality
        self._follower = VoteFollower(quality)
        self._review: Review | None = None
        self._guess_table: GuessTable | None = None
        self._guesses: tuple[list[str], Guesses] | None = None

    def forget_answers(self) -> None:
        self._follower.forget_answers()

    def read(self, queries: CampaignQueries) -> Reading:
        """The reading's table is the reader's own, and changes with the next reading."""
        table, new, afresh = self._follower.read(queries)
        most = (self.quality.max_answers - table.invalid).clip(0)
        most[[number - 1 for number in skips.set_aside(queries, queries.batches[0])]] = 0
        self._review = review(
            table.votes,
            table.class_count,
            rule_of(self.quality),
            gold=table.gold,
            most=most,
            guesses=self._guesses_for(queries, table),
            earlier=self._review,
        )
        return Reading(table, self._review, new, afresh)

    def _guesses_for(self, queries: CampaignQueries, table: VoteTable) -> Guesses | None:
        if not self.quality.guess:
            return None
        if self._guess_table is None:
            gold_items = len(table.gold) - queries.batches[0].items
            self._guess_table = guess_table_of(queries, self.quality, gold_items)
        if self._guesses is None or self._guesses[0] != table.classes:
            self._guesses = list(table.classes), self._guess_table.numbered(table.classes)
        return self._guesses[1]
