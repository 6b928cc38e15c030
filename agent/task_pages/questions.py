"""The template for questions that were written with no HTML."""

from collections.abc import Sequence
from typing import Protocol

from agent.task_pages.assets import script, style
from agent.task_pages.escaping import Context, as_text
from agent.task_pages.template import CELL


class Question(Protocol):
    @property
    def name(self) -> str: ...
    @property
    def text(self) -> str: ...
    @property
    def kind(self) -> str: ...
    @property
    def options(self) -> tuple[str, ...]: ...
    @property
    def show(self) -> tuple[str, ...]: ...
    @property
    def required(self) -> bool: ...


def template_for(questions: Sequence[Question]) -> str:
    """A column is shown once, above the first question that names it."""
    body: list[str] = []
    shown: set[str] = set()
    for question in questions:
        compared = question.show[-2:] if question.kind == "comparison" else ()
        body += [_cell(name) for name in question.show if name not in shown and name not in compared]
        shown.update(question.show)
        body.append(_question(question))
    return (
        f'{style("questions")}<div id="ft-questions">{"".join(body)}</div>'
        f"<script>(()=>{{{script('questions')}}})()</script>"
    )


def _text(value: str) -> str:
    return as_text(value, Context.TEXT)


def _cell(column: str) -> str:
    return f"{CELL}${{{column}}}</ft-cell>"


def _question(question: Question) -> str:
    name, text, required = _text(question.name), _text(question.text), " required" * question.required
    if question.kind == "text":
        return (
            f'<label class="ft-question"><span class="ft-ask" dir="auto">{text}</span>'
            f'<textarea name="{name}" rows="4" dir="auto"{required}></textarea></label>'
        )
    several = question.kind == "multiple"

    def choice(value: str, label: str) -> str:
        kind = 'type="checkbox"' if several else f'type="radio"{required}'
        return (
            f'<label class="ft-choice"><input {kind} name="{name}" value="{_text(value)}">'
            f'<span dir="auto">{_text(label)}</span></label>'
        )

    options, sides = question.options, ""
    if question.kind == "comparison":
        pair = "".join(
            f'<div class="ft-side">{_cell(column)}{choice(column, label)}</div>'
            for column, label in zip(options, "AB", strict=False)
        )
        first = f'<input type="hidden" name="{name}.shown_first" value="{_text(options[0])}">'
        options, sides = options[2:], f'<div class="ft-sides">{pair}</div>{first}'
    return (
        f'<fieldset class="ft-question ft-{question.kind}"{" data-required" * question.required}>'
        f'<legend class="ft-ask" dir="auto">{text}</legend>{"<p>Choose all that apply.</p>" * several}{sides}'
        f'<div class="ft-choices">{"".join(choice(each, each) for each in options)}</div></fieldset>'
    )
