"""What the answers add up to: a row for each item, each worker or each label."""

from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np

from agent.errors import BadInput
from agent.quality.stored import VoteReader, guess_table_of, stored_quality, vote_table_of
from agent.quality.votes import MAX_CLASSES, VoteTable, class_key, vote_of
from agent.reports.export import input_columns
from agent.reports.sheets import Sheet
from agent.state.snapshot import CampaignSnapshot
from agent.units import closest, format_amount
from policies.quality import judge
from policies.quality.estimates import labelled
from storage.queries import pay, skips
from storage.queries import quality as quality_queries
from storage.queries.campaign import CampaignQueries
from storage.queries.quality import VoteRows
from storage.tables import Assignment, BatchRow


def field_of(
    queries: CampaignQueries, snapshot: CampaignSnapshot, asked: str | None, *, needed: bool = True
) -> str | None:
    """The field that holds the label: the one asked for, quality control's, or the only one there is."""
    if (judging := snapshot.settings.judging) and asked in (None, judging.field):
        return judging.field
    if not asked and (choices := [each.name for each in snapshot.settings.question if each.has_one_choice]):
        return choices[0]
    names = sorted(
        {name for batch in snapshot.batches for name in queries.answer_fields(batch.id)} - {"taskAnswers"}
    )
    if not asked:
        names = [name for name in names if not (name.startswith("ft.") or name.endswith(".shown_first"))]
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
    inputs, quality = input_columns(snapshot), stored_quality(queries)
    if quality and field == quality.field:
        # The loop's own review, so that the certainty shown is the one that it stopped at.
        reading = VoteReader(quality).read(queries)
        tables, review = [reading.table], reading.review
    else:
        tables, review = [_vote_table(queries, snapshot, batch, field) for batch in queries.batches], None
    others = [each.name for each in snapshot.settings.question if each.name != field]
    kinds, sources = ["work"] * (len(tables) > 1), ["source"] * bool(review and review.fit.guesses)

    audit = _audit_cells(queries, snapshot)

    def rows() -> Iterator[list[object]]:
        for batch, table, each in zip(queries.batches, tables, snapshot.batches, strict=True):
            set_aside = set(skips.set_aside(queries, batch))
            judged = review.judgement if review else judge(table.votes, table.class_count)
            known = labelled(review) if review else table.votes.per_item > 0
            tally = table.votes.tally(table.class_count)[:, : len(table.classes)]
            given = _answers_by_item(queries, batch, others)
            for n, row in enumerate(queries.rows(batch.id)):
                counts = {
                    name: int(count) for name, count in zip(table.classes, tally[n], strict=True) if count
                }
                verdict: list[object] = [None, None]
                source = None
                if known[n]:
                    # With little to judge workers by, a lone vote could lose to a class that nobody chose.
                    allowed = 1 if review else tally[n] > 0
                    best = int((judged.posterior[n, : len(table.classes)] * allowed).argmax())
                    leads = review and best == judged.answer[n]
                    certainty = review.certainty[n] if review and leads else judged.posterior[n, best]
                    verdict = [table.classes[best], round(float(certainty), 4)]
                    source = ("both" if counts else "model") if review and review.fit.primed[n] else "people"
                cells = dict(zip(batch.columns, row, strict=True))
                about = [*(each.work.name for _ in kinds), n + 1, *verdict, sum(counts.values()), counts]
                about += [*(source for _ in sources), *(" | ".join(given[n + 1, name]) for name in others)]
                about += [*(cells.get(name, "") for name in inputs), *(audit[n] if audit else ())]
                yield [*about, "yes" if n + 1 in set_aside else None]

    names = [
        *kinds,
        "item",
        "answer",
        "certainty",
        "answers",
        "votes",
        *sources,
        *(f"Answer.{name}" for name in others),
    ]
    names += [*(f"Input.{name}" for name in inputs), *["audit", "audit_chance"] * bool(audit), "set_aside"]
    return Sheet(names, rows())


def _audit_cells(queries: CampaignQueries, snapshot: CampaignSnapshot) -> list[tuple[str, float]]:
    """Whether each item is in the random sample, and its chance of that. Empty if there is no sample."""
    quality, batch = stored_quality(queries), queries.batches[0]
    if quality and quality.guess:
        guesses = guess_table_of(queries, quality)
        drawn, chance = guesses.audit, guesses.audit_chance
    elif snapshot.settings.estimate:
        answered = [item for item, *_, counted in quality_queries.vote_rows(queries, batch.id) if counted]
        drawn = np.isin(np.arange(1, batch.items + 1), answered)
        chance = np.full(batch.items, drawn.mean())
    else:
        return []
    return [("yes" if each else "no", float(f"{p:.6g}")) for each, p in zip(drawn, chance, strict=True)]


def _answers_by_item(
    queries: CampaignQueries, batch: BatchRow, fields: list[str]
) -> dict[tuple[int, str], list[str]]:
    given: dict[tuple[int, str], list[str]] = defaultdict(list)
    for answer, *_ in queries.answers(batch.id) if fields else ():
        for name in fields:
            if answer.counted and (value := "|".join(answer.fields.get(name, ()))):
                given[answer.item_number, name].append(value)
    return given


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
    """A row for each worker. `paid` is the ledger's, and `accuracy` is agreement with others and gold."""
    works: dict[str, list[Assignment]] = defaultdict(list)
    paid, earned = pay.cents_paid(queries), Counter[str]()
    for work in [*queries.assignments(), *queries.assignments(turned_away=True)]:
        earned[work.worker] += paid[work.id]
        works[work.worker] += [work] * (not work.turned_away)
    quality: dict[str, list[object]] = {}
    if (
        field
        and len(queries.batches) == 1
        and snapshot.settings.needs_distinct_workers(snapshot.batches[0].work)
    ):
        vote_table = _vote_table(queries, snapshot, queries.batches[0], field)
        accuracy = judge(vote_table.votes, vote_table.class_count, vote_table.gold).accuracy
        for worker, share in zip(vote_table.workers, accuracy.tolist(), strict=True):
            quality[worker] = [round(share, 3), vote_table.gold_asked[worker], vote_table.gold_right[worker]]
    bars, rows = quality_queries.bars(queries), []
    for worker, own in sorted(works.items()):
        cents = earned[worker]
        seconds = round(sum((work.submitted_at - work.accepted_at).total_seconds() for work in own))
        counts = [
            len(own),
            sum(len(work.hit.item_numbers) for work in own),
            sum(work.verdict == "rejected" for work in own),
        ]
        money = [format_amount(cents), seconds, format_amount(cents * 3600 // seconds) if seconds else None]
        rows.append(
            [
                worker,
                *counts,
                *money,
                *quality.get(worker, [None] * 3),
                (worker in bars and bars[worker].reason) or None,
            ]
        )
    names = (
        "worker assignments answers rejected paid seconds hourly_pay accuracy gold_answers gold_right barred"
    )
    return Sheet(names.split(), rows)
