"""A stored campaign's shares, means and win rates with their intervals, overall and by group."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from agent.campaign.sections.estimate import FigureKind
from agent.campaign.sections.question import scale_values
from agent.errors import BadInput
from agent.files.tables import column_key
from agent.quality import measures
from agent.quality.asked import Asked, questions_of, read_answers
from agent.quality.design import Design
from agent.quality.measures import Measure
from agent.quality.rehearsal import made_up_notes
from agent.quality.stored import guess_table_of, stored_quality
from agent.quality.votes import MAX_CLASSES, class_key
from agent.state.snapshot import BatchSnapshot, CampaignSnapshot
from agent.units import closest, pluralise
from policies.arrays import Bools, Ints
from policies.inference.margin import FEWEST_RATERS
from policies.inference.means import LEVEL, Interval, MeanScore, Sample
from storage.queries.campaign import CampaignQueries

MAX_GROUPS = 200
_FEW_RATERS = 10


@dataclass(frozen=True)
class Figure:
    """`of` is the choice whose share or win rate this is. `margin` is None if no interval can be given."""

    kind: FigureKind
    of: str | None
    value: float
    low: float
    high: float
    margin: float | None
    scale: tuple[float, float]
    """The lowest and the highest score that an answer can have."""


@dataclass(frozen=True)
class Group:
    """`answers` and `raters` count those that the figures rest on."""

    group: str
    items: int
    answers: int
    raters: int
    figures: list[Figure]


@dataclass(frozen=True)
class Difference:
    """Each figure is the first group's less the second's."""

    first: str
    second: str
    figures: list[Figure]


@dataclass(frozen=True)
class QuestionFindings:
    name: str
    text: str | None
    kind: str
    work: str | None
    items: int
    answers: int
    raters: int
    figures: list[Figure]
    krippendorff_alpha: float | None
    alpha_metric: str
    groups: list[Group]
    difference: Difference | None


@dataclass(frozen=True)
class Target:
    """What `[estimate]` asked for, and the figure as it stands, which is None before any answer."""

    question: str
    kind: FigureKind
    of: str | None
    margin: float
    reached: bool
    figure: Figure | None


@dataclass(frozen=True)
class Findings:
    name: str
    simulated: bool
    level: float
    by: str | None
    estimate: Target | None
    questions: list[QuestionFindings]
    notes: list[str]


@dataclass(frozen=True, eq=False)
class _Groups:
    """Item i is in the group `names[which[i]]`. `compared` numbers the two whose difference is wanted."""

    names: list[str]
    which: Ints
    compared: tuple[int, int] | None


def findings_of(
    queries: CampaignQueries,
    snapshot: CampaignSnapshot,
    *,
    by: str | None = None,
    compare: Sequence[str] | None = None,
    field: str | None = None,
) -> Findings:
    """`by` is a column of the items, `compare` two of its values, and `field` the one question to report."""
    settings, notes, found = snapshot.settings, made_up_notes(snapshot), []
    if compare is not None and (by is None or isinstance(compare, str) or len(compare) != 2):
        raise BadInput("--compare takes two values of the column that --by names.")
    by = None if by is None else _column_named(snapshot, str(by))
    for batch in snapshot.batches if not settings.survey else ():
        questions = _wanted(queries, snapshot, batch, field)
        answered = read_answers(queries, batch, questions)
        design = _design(queries, snapshot, questions, answered)
        groups = _groups(queries, batch, by, compare) if by in batch.template.columns else None
        found += [_about(snapshot, batch, each, design, groups) for each in questions]
        notes += _notes(queries, snapshot, batch, questions, design)
    if field and not found:
        names = sorted({name for batch in snapshot.batches for name in queries.answer_fields(batch.id)})
        near = closest(field, names)
        fix = f"Did you mean {near}?" if near else "Leave it out to see every question with choices."
        raise BadInput(f"--field: no answer has a field named {field!r}. {fix}")
    if settings.survey:
        notes.append("A survey's answers stay at its link, so there are no figures here.")
    elif not found:
        notes.append("No question has choices to count. If a typed answer holds them, name it with --field.")
    if few := [each.raters for each in found if 0 < each.raters < _FEW_RATERS]:
        notes.append(
            f"Only {pluralise(min(few), 'rater')} answered, and others might answer differently, so the "
            f"intervals are wide. Shorter tasks, with {FEWEST_RATERS} or more people, would narrow them."
        )
    simulated = settings.marketplace.is_built_in
    return Findings(settings.name, simulated, LEVEL, by, _target(queries, snapshot, found), found, notes)


def _wanted(
    queries: CampaignQueries, snapshot: CampaignSnapshot, batch: BatchSnapshot, field: str | None
) -> list[Asked]:
    questions = questions_of(snapshot.settings, batch)
    if not field:
        return questions
    if named := [each for each in questions if each.name == field]:
        return named
    is_sent = {field, f"{field}.label"} & queries.answer_fields(batch.id)
    return [Asked(field, None, "single", ())] if is_sent else []


def _column_named(snapshot: CampaignSnapshot, name: str) -> str:
    columns = list(dict.fromkeys(column for batch in snapshot.batches for column in batch.template.columns))
    keys = column_key(name), column_key(name.removeprefix("Input."))
    if alike := [column for column in columns if column_key(column) in keys]:
        return name if name in alike else alike[0]
    near = closest(name, columns)
    fix = f"Did you mean {near}?" if near else f"Their columns are {', '.join(columns[:20])}."
    raise BadInput(f"--by: the items have no column {name!r}. {fix}")


def _groups(
    queries: CampaignQueries, batch: BatchSnapshot, by: str | None, compare: Sequence[str] | None
) -> _Groups:
    column = batch.template.columns.index(by or "")
    cells = [row[column].strip() for row in queries.rows(batch.id)]
    names = list(dict.fromkeys(cells))
    if len(names) > MAX_GROUPS:
        raise BadInput(
            f"--by: {by!r} has {len(names):,} different values, and at most {MAX_GROUPS} can be groups. "
            "Name a column of categories."
        )
    numbers = {name: number for number, name in enumerate(sorted(names, key=_in_reading_order))}
    compared = list(numbers.values()) if compare is None else [_group_named(numbers, by, n) for n in compare]
    if compare is not None and compared[0] == compared[1]:
        raise BadInput("--compare: name two different groups.")
    which = np.array([numbers[cell] for cell in cells], dtype=np.int64)
    return _Groups(list(numbers), which, (compared[0], compared[1]) if len(compared) == 2 else None)


def _in_reading_order(name: str) -> list[tuple[int, str]]:
    """A key by which "prompt2" comes before "prompt10"."""
    parts = re.findall(r"([0-9]{1,18})|([^0-9]+)", name.casefold())
    return [(int(digits or -1), text) for digits, text in parts]


def _group_named(numbers: dict[str, int], by: str | None, name: str) -> int:
    name = str(name).strip()
    if alike := [each for each in numbers if class_key(each) == class_key(name)]:
        return numbers[name if name in alike else alike[0]]
    raise BadInput(f"--compare: no item's {by} is {name!r}. The values are {', '.join(list(numbers)[:20])}.")


def _design(
    queries: CampaignQueries, snapshot: CampaignSnapshot, questions: Sequence[Asked], answered: Bools
) -> Design:
    quality = stored_quality(queries)
    section, guesses = quality or snapshot.settings.estimate, None
    if section and section.guess:
        table = guess_table_of(queries, section)
        given = [each.classes for each in questions if each.name == section.field]
        guesses = table.numbered(section.classes or (given and given[0]) or table.names[1 : MAX_CLASSES + 1])
    if quality:
        return Design.under_quality(queries, guesses, answered)
    return Design.at_random(len(answered), guesses)


def _measures(snapshot: CampaignSnapshot, question: Asked) -> list[Measure]:
    """The question's own summary first, if it has one, and then each choice's share."""
    classes, estimate = question.classes, snapshot.settings.estimate
    if question.kind == "multiple":
        ticked = [set(map(class_key, name.split("|"))) for name in classes]
        return [
            Measure("share", choice, np.array([float(class_key(choice) in each) for each in ticked]))
            for choice in question.choices
        ]
    target = estimate if estimate and estimate.field == question.name else None
    summaries = []
    if question.is_scale or (target and target.kind == "mean"):
        summaries.append(measures.mean(classes))
    if question.kind == "comparison" or (target and target.kind == "win_rate"):
        sides = snapshot.settings.sides_of(question.name, classes)
        summaries += [measures.win_rate(side, sides, classes) for side in sides]
    return summaries + [measures.share(choice, classes) for choice in classes]


def _about(
    snapshot: CampaignSnapshot, batch: BatchSnapshot, question: Asked, design: Design, groups: _Groups | None
) -> QuestionFindings:
    votes = question.votes(len(design.cell))
    used, weight = design.sample(votes, question.accepted_at)
    item, rater, answer = votes.item[used], votes.worker[used], votes.answer[used]
    means, sequential = [], snapshot.settings.estimate is not None
    for measure in _measures(snapshot, question):
        sample = Sample(item, design.cell[item], rater, measure.scores[answer], weight)
        means.append((measure, MeanScore(sample, design.cell, measure.scale, sequential=sequential)))

    def figures(estimate: Callable[[MeanScore], Interval | None]) -> list[Figure]:
        return [_figure(measure, interval) for measure, mean in means if (interval := estimate(mean))]

    def group(name: str, among: Bools) -> Group:
        raters = rater[among[item]]
        counts = int(among.sum()), len(raters), len(np.unique(raters))
        return Group(name, *counts, figures(lambda mean: mean.of(among)))

    parts, difference = [], None
    if groups:
        parts = [group(name, groups.which == number) for number, name in enumerate(groups.names)]
    if groups and groups.compared:
        first, second = (groups.which == number for number in groups.compared)
        names = [groups.names[number] for number in groups.compared]
        difference = Difference(names[0], names[1], figures(lambda mean: mean.difference(first, second)))
    values = np.array(scale_values(question.classes)) if question.is_scale else None
    return QuestionFindings(
        name=question.name,
        text=question.text,
        kind="scale" if question.is_scale else question.kind,
        work=batch.work.name,
        items=votes.items,
        answers=len(used),
        raters=len(np.unique(rater)),
        figures=figures(lambda mean: mean.of()),
        krippendorff_alpha=design.alpha(votes, values),
        alpha_metric="interval" if question.is_scale else "nominal",
        groups=parts,
        difference=difference,
    )


def _figure(measure: Measure, interval: Interval) -> Figure:
    margin = interval.margin if math.isfinite(interval.margin) else None
    return Figure(
        measure.kind, measure.of, interval.value, interval.low, interval.high, margin, measure.scale
    )


def _target(
    queries: CampaignQueries, snapshot: CampaignSnapshot, found: Sequence[QuestionFindings]
) -> Target | None:
    estimate, batch = snapshot.settings.estimate, queries.batches[0]
    about = [each for each in found if estimate and each.name == estimate.field]
    if not (estimate and estimate.classes and about):
        return None
    [question], measure = about, measures.target_of(snapshot.settings, estimate.classes)
    figure = next((f for f in question.figures if (f.kind, f.of) == (measure.kind, measure.of)), None)
    width = figure.margin if figure and figure.margin is not None else math.inf
    reached = snapshot.settings.margin_rule(batch.items).is_met(question.answers, question.raters, width)
    return Target(question.name, measure.kind, measure.of, estimate.margin, reached, figure)


def _notes(
    queries: CampaignQueries,
    snapshot: CampaignSnapshot,
    batch: BatchSnapshot,
    questions: Sequence[Asked],
    design: Design,
) -> list[str]:
    stored, settings = queries.batch(batch.id), snapshot.settings
    notes = [
        f"Left out of {each.name}: {pluralise(each.strays, 'answer')} outside its choices."
        for each in questions
        if each.strays
    ]
    if not (questions and stored.answers_done):
        return notes
    if design.asked is not None:
        notes.append(
            "Disputed items were given more answers, so the figures use only each item's first answer, and "
            "agreement its first two."
            + " Where the model's guesses stood in for people, the random audit is used."
            * bool(design.audit.any())
        )
    if stored.items_done < stored.items and not settings.estimate:
        is_fair = batch.work.shuffle and design.covers_every_item
        notes.append(
            f"Only {stored.items_done:,} of {pluralise(stored.items, 'item')} are done."
            + " They are not a random sample, so the figures may not hold for the rest." * (not is_fair)
        )
    elif stored.answers_set_aside:
        notes.append("The figures leave out the items that were set aside because people skipped them.")
    return notes
