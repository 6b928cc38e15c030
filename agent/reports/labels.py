"""What the answers add up to: a row for each item, each worker or each label."""

from collections import defaultdict
from collections.abc import Iterator

from agent.errors import BadInput
from agent.quality.stored import review_of, vote_table_of
from agent.quality.votes import MAX_CLASSES, VoteRows, VoteTable, class_key, vote_of
from agent.reports.export import input_columns
from agent.reports.sheets import Sheet
from agent.state.snapshot import CampaignSnapshot
from agent.units import closest, format_amount
from policies.quality import judge
from storage.queries import quality as quality_queries
from storage.queries.campaign import CampaignQueries
from storage.tables import Assignment, BatchRow


def field_of(
    queries: CampaignQueries, snapshot: CampaignSnapshot, asked: str | None, *, needed: bool = True
) -> str | None:
    """The field that holds the label: the one asked for, quality control's, or the only one there is."""
    if snapshot.settings.quality and asked in (None, snapshot.settings.quality.field):
        return snapshot.settings.quality.field
    names = sorted(
        {name for batch in snapshot.batches for name in queries.answer_fields(batch.id)} - {"taskAnswers"}
    )
    if asked and (asked in names or f"{asked}.label" in names or not names):
        return asked
    if asked:
        guess = closest(asked, names)
        fix = f"Did you mean {guess}?" if guess else f"Theirs are {', '.join(names)}."
        raise BadInput(f"--field: no answer has a field named {asked!r}. {fix}")
    if len(names) > 1 and needed:
        raise BadInput(f"Say which field holds the label, with --field. The answers have {', '.join(names)}.")
    return names[0] if len(names) == 1 else None


def _cast(
    queries: CampaignQueries, snapshot: CampaignSnapshot, batch: BatchRow, field: str | None
) -> VoteRows:
    if snapshot.settings.quality and field == snapshot.settings.quality.field:
        return quality_queries.vote_rows(queries, batch.id)
    return [
        (item.number, work.worker, vote_of(answer.fields, field or ""), answer.counted)
        for answer, item, work, _ in queries.answers(batch.id)
        if item.gold is None
    ]


def _vote_table(
    queries: CampaignQueries, snapshot: CampaignSnapshot, batch: BatchRow, field: str | None
) -> VoteTable:
    quality, cast = snapshot.settings.quality, _cast(queries, snapshot, batch, field)
    if quality and field == quality.field:
        return vote_table_of(queries, batch, quality, cast)
    if len({class_key(vote) for _, _, vote, _ in cast if vote}) > MAX_CLASSES:
        raise BadInput(
            f"{field!r} has over {MAX_CLASSES} different answers, too many to be classes. "
            "Name another with --field."
        )
    return VoteTable.of(cast, batch.items)


def items_sheet(queries: CampaignQueries, snapshot: CampaignSnapshot, field: str | None) -> Sheet:
    inputs, quality = input_columns(snapshot), snapshot.settings.quality
    vote_rows = [_vote_table(queries, snapshot, batch, field) for batch in queries.batches]
    kinds = ["work"] * (len(vote_rows) > 1)

    def rows() -> Iterator[list[object]]:
        for batch, vote_table, each in zip(queries.batches, vote_rows, snapshot.batches, strict=True):
            if quality and field == quality.field:
                # The loop's own judgement, so that the certainty shown is the one that it stopped at.
                judged = review_of(vote_table, quality).judgement
            else:
                judged = judge(vote_table.votes, vote_table.class_count)
            tally = vote_table.votes.tally(vote_table.class_count)[:, : len(vote_table.classes)]
            for n, row in enumerate(queries.rows(batch.id)):
                counts = {
                    name: int(count)
                    for name, count in zip(vote_table.classes, tally[n], strict=True)
                    if count
                }
                best = int(judged.posterior[n, : len(vote_table.classes)].argmax()) if counts else None
                verdict = (
                    [None, None]
                    if best is None
                    else [vote_table.classes[best], round(float(judged.posterior[n, best]), 4)]
                )
                cells = dict(zip(batch.columns, row, strict=True))
                about = [*(each.work.name for _ in kinds), n + 1, *verdict, sum(counts.values()), counts]
                yield [*about, *(cells.get(name, "") for name in inputs)]

    return Sheet(
        [*kinds, "item", "answer", "certainty", "answers", "votes", *(f"Input.{name}" for name in inputs)],
        rows(),
    )


def labels_sheet(queries: CampaignQueries, snapshot: CampaignSnapshot, field: str | None) -> Sheet:
    """The table that crowd-kit reads. Gold, repeats and rejected work are left out."""
    several = len(snapshot.batches) > 1
    rows = (
        [f"{each.work.name}:{item}" if several else item, worker, vote]
        for batch, each in zip(queries.batches, snapshot.batches, strict=True)
        for item, worker, vote, counted in _cast(queries, snapshot, batch, field)
        if counted and vote is not None and item <= batch.items
    )
    return Sheet(["task", "worker", "label"], rows)


def workers_sheet(queries: CampaignQueries, snapshot: CampaignSnapshot, field: str | None) -> Sheet:
    """`accuracy` is an estimate, from agreement with other workers and with gold."""
    works: dict[str, list[Assignment]] = defaultdict(list)
    for work in queries.assignments():
        works[work.worker].append(work)
    quality: dict[str, list[object]] = {}
    if (
        field
        and len(queries.batches) == 1
        and snapshot.settings.needs_distinct_workers(snapshot.batches[0].work)
    ):
        vote_table = _vote_table(queries, snapshot, queries.batches[0], field)
        accuracy = judge(vote_table.votes, vote_table.class_count, vote_table.gold).accuracy
        for worker, share, asked, right in zip(
            vote_table.workers, accuracy, *vote_table.gold_record(), strict=True
        ):
            quality[worker] = [round(float(share), 3), int(asked), int(right)]
    bars, rows = quality_queries.bars(queries), []
    for worker, own in sorted(works.items()):
        paid = [work for work in own if work.verdict == "approved"]
        cents = sum(work.reward_cents + work.bonus_cents for work in paid)
        seconds = round(sum((work.submitted_at - work.accepted_at).total_seconds() for work in own))
        counts = [
            len(own),
            sum(len(work.hit.item_numbers) for work in own),
            sum(work.verdict == "rejected" for work in own),
        ]
        pay = [format_amount(cents), seconds, format_amount(cents * 3600 // seconds) if seconds else None]
        rows.append(
            [
                worker,
                *counts,
                *pay,
                *quality.get(worker, [None] * 3),
                (worker in bars and bars[worker].reason) or None,
            ]
        )
    names = (
        "worker assignments answers rejected paid seconds hourly_pay accuracy gold_answers gold_right barred"
    )
    return Sheet(names.split(), rows)
