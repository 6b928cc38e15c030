"""A stored batch's votes and their review, the same for the loop and for exports."""

from agent.campaign.sections.quality import Quality
from agent.quality.answer_budget import rule_of
from agent.quality.votes import VoteRows, VoteTable
from policies.quality import Review, review
from storage.queries import quality as quality_queries
from storage.queries.campaign import CampaignQueries
from storage.tables import BatchRow


def vote_table_of(
    queries: CampaignQueries, batch: BatchRow, quality: Quality, answers: VoteRows
) -> VoteTable:
    gold = [item.gold or "" for item in quality_queries.gold_items(queries, batch)]
    return VoteTable.of(answers, batch.items, gold, quality.classes)


def review_of(vote_table: VoteTable, quality: Quality, earlier: Review | None = None) -> Review:
    most = (quality.max_answers - vote_table.invalid).clip(0)
    return review(
        vote_table.votes,
        vote_table.class_count,
        rule_of(quality),
        gold=vote_table.gold,
        most=most,
        earlier=earlier,
    )
