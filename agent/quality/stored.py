"""A stored batch's votes and their review, the same for the loop and for exports."""

from agent.campaign.settings import Quality
from agent.quality.answer_budget import rule_of
from agent.quality.votes import Ballot, Cast
from policies.quality import Review, review
from storage.queries import quality as quality_queries
from storage.queries.campaign import Records
from storage.tables import Batch


def ballot_of(records: Records, batch: Batch, quality: Quality, answers: Cast) -> Ballot:
    gold = [item.gold or "" for item in quality_queries.gold_items(records, batch)]
    return Ballot.of(answers, batch.items, gold, quality.classes)


def review_of(ballot: Ballot, quality: Quality, earlier: Review | None = None) -> Review:
    most = (quality.max_answers - ballot.spoilt).clip(0)
    return review(
        ballot.votes, ballot.class_count, rule_of(quality), gold=ballot.gold, most=most, earlier=earlier
    )
