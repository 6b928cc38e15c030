"""A campaign's shares, means and win rates in words, for `results`, `status` and the dashboard."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict
from typing import Any

from agent.quality.findings import Difference, Figure, Findings, QuestionFindings, Target, findings_of
from agent.reports.formatting import grid
from agent.reports.margins import amount, margin_text
from agent.state.snapshot import CampaignSnapshot
from agent.units import pluralise
from storage.queries.campaign import CampaignQueries

WHAT_IS_ESTIMATED = (
    "Each figure is of people's answers, over all the items: a share is the share of answers, not of "
    "majorities or of a model's labels. The 95% intervals allow for raters, who differ."
)


def figure_name(kind: str, of: str | None) -> str:
    return {"share": f"Share of {of}", "mean": "Mean", "win_rate": f"Win rate of {of}"}[kind]


def interval_text(figure: Figure) -> str:
    return f"{amount(figure.kind, figure.low)} to {amount(figure.kind, figure.high)}"


def figure_text(figure: Figure) -> str:
    return f"{amount(figure.kind, figure.value)} ({interval_text(figure)})"


def difference_parts(figure: Figure) -> tuple[str, str]:
    """A difference between two groups, and its interval."""
    if figure.kind == "mean":
        return f"{figure.value:+.2f}", f"{figure.low:+.2f} to {figure.high:+.2f}"
    return f"{100 * figure.value:+.1f} points", f"{100 * figure.low:+.1f} to {100 * figure.high:+.1f}"


def difference_name(difference: Difference) -> str:
    return f"{group_name(difference.first)} minus {group_name(difference.second)}"


def shown_by_group(question: QuestionFindings) -> list[int]:
    """The positions of the figures to show for each group: a mean or win rates, or else the shares."""
    return [n for n, each in enumerate(question.figures) if each.kind == question.figures[0].kind]


def headline(findings: Findings) -> str:
    """A sentence on the figure that `[estimate]` asked for, or nothing."""
    if not ((target := findings.estimate) and target.figure):
        return ""
    return f"{figure_name(target.kind, target.of)}: {figure_text(target.figure)}, {target_text(target)}."


def target_text(target: Target) -> str:
    """How the interval stands against the margin that was asked for."""
    figure, asked = target.figure, margin_text(target.kind, target.margin)
    if target.reached:
        return f"within the {asked} that was asked for"
    if figure is None or figure.margin is None:
        return f"{asked} was asked for, and there are too few answers for an interval"
    if figure.margin <= target.margin:
        return f"{asked} was asked for, and there are too few answers or raters to be sure of that"
    return f"{margin_text(target.kind, figure.margin)}, where {asked} was asked for"


def estimate_status(queries: CampaignQueries) -> dict[str, Any] | None:
    """The figure that `[estimate]` is buying, for `status`. None without that section."""
    if not (section := queries.plan().settings.get("estimate")):
        return None
    target = findings_of(queries, CampaignSnapshot.read(queries), field=section["field"]).estimate
    return asdict(target) if target else None


def estimate_rows(status: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """The lines of `status` that take the place of the items done, since most items need no answer."""
    stored = status["estimate"]
    target = Target(**stored | {"figure": stored["figure"] and Figure(**stored["figure"])})
    expected = f" of about {status['answers_wanted']:,}" * (status["items_done"] < status["items"])
    yield (
        "Answers",
        f"{status['answers_done']:,}{expected}, sampled at random from {status['items']:,} items",
    )
    value = figure_text(target.figure) if target.figure else "not known yet"
    yield figure_name(target.kind, target.of), f"{value}; {target_text(target)}"


def basis_text(question: QuestionFindings) -> str:
    if not question.answers:
        return "No answers yet."
    basis = (
        f"From {pluralise(question.answers, 'answer')} by {pluralise(question.raters, 'rater')}, "
        f"for {pluralise(question.items, 'item')}."
    )
    if question.krippendorff_alpha is None:
        return basis
    return (
        f"{basis} Agreement is {question.krippendorff_alpha:.2f} (Krippendorff's alpha, "
        f"{question.alpha_metric}: 1 is perfect, and 0 is chance)."
    )


def title_of(question: QuestionFindings) -> str:
    name = f"{question.work}: {question.name}" if question.work else question.name
    return f"{question.text} ({name})" if question.text else name


def figure_rows(findings: Findings) -> list[dict[str, Any]]:
    """Every figure as a flat row. A difference has its first group in `group`, and its second in `minus`."""
    rows = []
    for question in findings.questions:
        parts: list[tuple[str | None, str | None, list[Figure]]] = [(None, None, question.figures)]
        parts += [(each.group, None, each.figures) for each in question.groups]
        if difference := question.difference:
            parts.append((difference.first, difference.second, difference.figures))
        about = {"work": question.work, "question": question.name}
        for group, minus, figures in parts:
            rows += [about | {"group": group, "minus": minus} | asdict(figure) for figure in figures]
    return rows


def describe_findings(findings: Findings) -> str:
    lines = [f"{findings.name}: results" + " (simulated)" * findings.simulated]
    if sentence := headline(findings):
        lines += ["", sentence]
    for question in findings.questions:
        lines += ["", title_of(question), f"  {basis_text(question)}"]
        if question.figures:
            rows = [[figure_name(each.kind, each.of), figure_text(each)] for each in question.figures]
            lines += ["", *grid(rows)]
        if question.figures and question.groups:
            lines += ["", *_by_group(findings.by or "", question)]
    notes = [WHAT_IS_ESTIMATED] * bool(findings.questions) + findings.notes
    if any(len(question.groups) > 2 and not question.difference for question in findings.questions):
        notes.append("For the difference between two groups, add --compare with their names.")
    return "\n".join([*lines, *(f"\nNote: {note}" for note in notes)])


def _by_group(by: str, question: QuestionFindings) -> Iterator[str]:
    shown = shown_by_group(question)

    def cells(figures: Sequence[Figure], text: Callable[[Figure], str]) -> list[str]:
        return [text(figures[n]) if figures else "-" for n in shown]

    rows = [[by, "Answers", *cells(question.figures, lambda each: figure_name(each.kind, each.of))]]
    for group in question.groups:
        rows.append([group_name(group.group), f"{group.answers:,}", *cells(group.figures, figure_text)])
    if difference := question.difference:
        texts = cells(difference.figures, lambda each: "{} ({})".format(*difference_parts(each)))
        rows.append([difference_name(difference), "", *texts])
    yield from grid(rows)


def group_name(name: str) -> str:
    """A cell of the user's table, made fit for one line of a terminal."""
    printable = "".join(each if each.isprintable() else " " for each in name)
    return (printable if len(printable) <= 60 else f"{printable[:59]}…") or "(blank)"
