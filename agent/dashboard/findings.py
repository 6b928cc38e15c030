"""The results on a campaign's page: each question's figures and intervals, overall and by a column."""

import math
from dataclasses import dataclass, field

from agent.dashboard.campaign_history import CampaignHistory
from agent.errors import BadInput
from agent.quality.findings import MAX_GROUPS, Figure, QuestionFindings, findings_of
from agent.reports import findings as wording
from agent.reports.margins import amount


@dataclass(frozen=True)
class Row:
    """`bar` has the interval's low end, the estimate and the high end, as percentages of the scale."""

    name: str
    value: str
    interval: str
    bar: tuple[float, float, float] | None = None
    is_group: bool = False


@dataclass(frozen=True)
class QuestionTable:
    title: str
    about: str
    rows: list[Row]


@dataclass(frozen=True)
class ResultsCard:
    """`columns` are those that the results can be grouped by, and `by` is the one in use."""

    lead: str = ""
    tables: list[QuestionTable] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    columns: list[str] = field(default_factory=list)
    by: str | None = None


def results_card(history: CampaignHistory, by: str | None) -> ResultsCard | None:
    """None for a campaign that has no answers to sum up."""
    if history.status["completion_code"] or not history.status["answers_done"]:
        return None
    answers = history.status["answers_done"]
    # The card takes every answer to work out, so while answers come in it waits for a hundredth more.
    version = by, history.active, round(100 * math.log(answers)) if history.active else answers
    return history.caches.series.get((history.campaign.key, "results"), lambda: _card(history, by), version)


def _card(history: CampaignHistory, by: str | None) -> ResultsCard | None:
    columns = history.caches.series.get((history.campaign.key, "columns"), lambda: _categories(history))
    try:
        findings = findings_of(history.queries, history.snapshot(), by=by)
    except BadInput as error:
        return ResultsCard(
            f"These results cannot be shown: {str(error).removeprefix('--by: ')}", columns=columns, by=by
        )
    if not findings.questions:
        return None
    tables = [
        QuestionTable(wording.title_of(question), wording.basis_text(question), _rows(question))
        for question in findings.questions
    ]
    notes = [wording.WHAT_IS_ESTIMATED, *findings.notes]
    return ResultsCard(wording.headline(findings), tables, notes, columns, findings.by)


def _categories(history: CampaignHistory) -> list[str]:
    """The items' columns whose values repeat enough to be groups."""
    found = []
    for batch in history.batches:
        most = min(MAX_GROUPS, batch.items // 2)
        values: dict[int, set[str]] = {column: set() for column in range(len(batch.columns))}
        for row in history.queries.rows(batch.id):
            for column in list(values):
                values[column].add(row[column].strip())
                if len(values[column]) > most:
                    del values[column]
        found += [batch.columns[column] for column, seen in values.items() if len(seen) > 1]
    return list(dict.fromkeys(found))


def _rows(question: QuestionFindings) -> list[Row]:
    rows = []
    for number, figure in enumerate(question.figures):
        rows.append(_row(wording.figure_name(figure.kind, figure.of), figure))
        if number not in wording.shown_by_group(question):
            continue
        for group in question.groups:
            name = wording.group_name(group.group)
            unanswered = Row(name, "–", "no answers", is_group=True)
            rows.append(_row(name, group.figures[number], is_group=True) if group.figures else unanswered)
        if (difference := question.difference) and difference.figures:
            value, interval = wording.difference_parts(difference.figures[number])
            rows.append(Row(wording.difference_name(difference), value, interval, is_group=True))
    return rows


def _row(name: str, figure: Figure, *, is_group: bool = False) -> Row:
    lowest, highest = figure.scale
    low, value, high = (
        round(100 * (each - lowest) / (highest - lowest), 1)
        for each in (figure.low, figure.value, figure.high)
    )
    return Row(
        name, amount(figure.kind, figure.value), wording.interval_text(figure), (low, value, high), is_group
    )
