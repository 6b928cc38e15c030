"""Reads `work.practice`: items whose right answer is shown and explained."""

from agent.errors import BadInput
from agent.files.tables import Table
from agent.task_pages.form_fields import Form
from agent.task_pages.guide import Practice
from agent.task_pages.template import Template, TemplateError

MAX_PRACTICE = 50


def practice_items(table: Table, template: Template, field: str | None) -> tuple[Practice, ...]:
    """`field` is the one that is judged, if any. Otherwise it is the first choice on the page."""
    if not 1 <= len(table.rows) <= MAX_PRACTICE:
        raise BadInput(
            f"{table.path}: it has {len(table.rows):,} practice items. Give from 1 to {MAX_PRACTICE}."
        )
    shown = {slot.column for slot in template.slots}
    places = [table.find(name) if n in shown else None for n, name in enumerate(template.columns)]
    if missing := [template.columns[n] for n in sorted(shown) if places[n] is None]:
        raise BadInput(f"{table.path}: there is no column {missing[0]!r}. Add each column that people see.")
    controls = [each for each in Form(template.source).controls if each.kind != "hidden"]
    controls.sort(key=lambda each: (each.name != field, not each.options))
    field = field or (controls[0].name if controls else "answer")
    named = (table.find(name) for name in (field, "answer", "gold"))
    if (answers := next((each for each in named if each is not None and each not in places), None)) is None:
        raise BadInput(f"{table.path}: the right answers are missing. Add them in a column named answer.")
    options = [option.sent for each in controls if each.name == field for option in each.options]
    known = {} if "${" in "".join(options) else {each.casefold(): each for each in options if each}
    why, items = table.find("explanation"), []
    for position, row in enumerate(table.rows):
        cells, answer = ["" if place is None else row[place] for place in places], row[answers].strip()
        chosen = [answer] if answer.casefold() in known else [each.strip() for each in answer.split("|")]
        if not answer or (known and not all(each.casefold() in known for each in chosen)):
            fix = f"one of {', '.join(known.values())}" if known else "the right answer"
            raise BadInput(f"{table.place(position, answers)} is not an answer to {field!r}. Write {fix}.")
        try:
            template.values(cells)
        except TemplateError as error:
            raise BadInput(f"{table.path}, line {table.lines[position]}: {error}") from None
        if absent := template.missing_file(cells):
            raise BadInput(
                f"{table.path}, line {table.lines[position]}: there is no file {absent!r}. "
                "Paths are relative to the campaign file."
            )
        answer = "|".join(known.get(each.casefold(), each) for each in chosen)
        items.append(Practice(cells, field, answer, "" if why is None else row[why].strip()))
    return tuple(items)
