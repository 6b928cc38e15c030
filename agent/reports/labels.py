"""What the answers add up to: a row for each item, each worker or each label."""

from collections import defaultdict
from collections.abc import Iterator

from agent.errors import BadInput
from agent.quality.stored import ballot_of, review_of
from agent.quality.votes import MOST_CLASSES, Ballot, Cast, class_key, vote_of
from agent.reports.export import input_columns
from agent.reports.sheets import Sheet
from agent.state.snapshot import Setup
from agent.units import closest, decimal
from policies.quality import judge
from storage.queries import quality as quality_queries
from storage.queries.campaign import Records
from storage.tables import Assignment, Batch


def field_of(records: Records, setup: Setup, asked: str | None, *, needed: bool = True) -> str | None:
    """The field that holds the label: the one asked for, quality control's, or the only one there is."""
    if setup.settings.quality and asked in (None, setup.settings.quality.field):
        return setup.settings.quality.field
    names = sorted(
        {name for batch in setup.batches for name in records.answer_fields(batch.id)} - {"taskAnswers"}
    )
    if asked and (asked in names or f"{asked}.label" in names or not names):
        return asked
    if asked:
        guess = closest(asked, names)
        mend = f"Did you mean {guess}?" if guess else f"Theirs are {', '.join(names)}."
        raise BadInput(f"--field: no answer has a field named {asked!r}. {mend}")
    if len(names) > 1 and needed:
        raise BadInput(f"Say which field holds the label, with --field. The answers have {', '.join(names)}.")
    return names[0] if len(names) == 1 else None


def _cast(records: Records, setup: Setup, batch: Batch, field: str | None) -> Cast:
    if setup.settings.quality and field == setup.settings.quality.field:
        return quality_queries.ballots(records, batch.id)
    return [
        (item.number, work.worker, vote_of(answer.fields, field or ""), answer.counted)
        for answer, item, work, _ in records.answers(batch.id)
        if item.gold is None
    ]


def _ballot(records: Records, setup: Setup, batch: Batch, field: str | None) -> Ballot:
    quality, cast = setup.settings.quality, _cast(records, setup, batch, field)
    if quality and field == quality.field:
        return ballot_of(records, batch, quality, cast)
    if len({class_key(vote) for _, _, vote, _ in cast if vote}) > MOST_CLASSES:
        raise BadInput(
            f"{field!r} has over {MOST_CLASSES} different answers, too many to be classes. "
            "Name another with --field."
        )
    return Ballot.of(cast, batch.items)


def items_sheet(records: Records, setup: Setup, field: str | None) -> Sheet:
    inputs, quality = input_columns(setup), setup.settings.quality
    ballots = [_ballot(records, setup, batch, field) for batch in records.batches]
    kinds = ["work"] * (len(ballots) > 1)

    def rows() -> Iterator[list[object]]:
        for batch, ballot, each in zip(records.batches, ballots, setup.batches, strict=True):
            if quality and field == quality.field:
                # The loop's own judgement, so that the certainty shown is the one that it stopped at.
                judged = review_of(ballot, quality).judgement
            else:
                judged = judge(ballot.votes, ballot.class_count)
            tally = ballot.votes.tally(ballot.class_count)[:, : len(ballot.classes)]
            for n, row in enumerate(records.rows(batch.id)):
                counts = {
                    name: int(count) for name, count in zip(ballot.classes, tally[n], strict=True) if count
                }
                best = int(judged.posterior[n, : len(ballot.classes)].argmax()) if counts else None
                verdict = (
                    [None, None]
                    if best is None
                    else [ballot.classes[best], round(float(judged.posterior[n, best]), 4)]
                )
                cells = dict(zip(batch.columns, row, strict=True))
                about = [*(each.work.name for _ in kinds), n + 1, *verdict, sum(counts.values()), counts]
                yield [*about, *(cells.get(name, "") for name in inputs)]

    return Sheet(
        [*kinds, "item", "answer", "certainty", "answers", "votes", *(f"Input.{name}" for name in inputs)],
        rows(),
    )


def labels_sheet(records: Records, setup: Setup, field: str | None) -> Sheet:
    """The table that crowd-kit reads. Gold, repeats and rejected work are left out."""
    several = len(setup.batches) > 1
    rows = (
        [f"{each.work.name}:{item}" if several else item, worker, vote]
        for batch, each in zip(records.batches, setup.batches, strict=True)
        for item, worker, vote, counted in _cast(records, setup, batch, field)
        if counted and vote is not None and item <= batch.items
    )
    return Sheet(["task", "worker", "label"], rows)


def workers_sheet(records: Records, setup: Setup, field: str | None) -> Sheet:
    """`accuracy` is an estimate, from agreement with other workers and with gold."""
    works: dict[str, list[Assignment]] = defaultdict(list)
    for work in records.assignments():
        works[work.worker].append(work)
    quality: dict[str, list[object]] = {}
    if field and len(records.batches) == 1 and setup.settings.needs_distinct_workers(setup.batches[0].work):
        ballot = _ballot(records, setup, records.batches[0], field)
        accuracy = judge(ballot.votes, ballot.class_count, ballot.gold).accuracy
        for worker, share, asked, right in zip(ballot.workers, accuracy, *ballot.gold_record(), strict=True):
            quality[worker] = [round(float(share), 3), int(asked), int(right)]
    bars, rows = quality_queries.bars(records), []
    for worker, own in sorted(works.items()):
        paid = [work for work in own if work.verdict == "approved"]
        cents = sum(work.reward_cents + work.bonus_cents for work in paid)
        seconds = round(sum((work.submitted_at - work.accepted_at).total_seconds() for work in own))
        counts = [
            len(own),
            sum(len(work.hit.item_numbers) for work in own),
            sum(work.verdict == "rejected" for work in own),
        ]
        pay = [decimal(cents), seconds, decimal(cents * 3600 // seconds) if seconds else None]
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
