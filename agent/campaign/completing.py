"""Completes `[estimate]` and `[rehearsal]` from the files that a campaign names."""

import re
from dataclasses import replace
from pathlib import Path

from agent.campaign.sections.estimate import Estimate
from agent.campaign.sections.rehearsal import Rehearsal
from agent.campaign.settings import Settings
from agent.campaign.validation_errors import checked
from agent.errors import BadInput
from agent.files.spool import kept
from agent.files.tables import Table
from agent.task_pages.form_fields import Form
from agent.task_pages.template import Template


def choices_on_page(
    source: str, kinds: tuple[str, ...] = ("radio", "select", "label")
) -> dict[str, list[str]]:
    """The values that each of a page's fields of these kinds offers, if its markup shows two or more."""
    found: dict[str, list[str]] = {}
    for control in Form(source).controls:
        if control.kind in kinds:
            found.setdefault(control.name, []).extend(each.sent for each in control.options if each.sent)
    return {
        name: list(dict.fromkeys(values))
        for name, values in found.items()
        if len(set(values)) > 1 and "${" not in name + "".join(values)
    }


def with_estimate_defaults(path: Path, settings: Settings, template: Template | None) -> Settings:
    """The field and choices from the user's own page, a random order, and a limit of one task a person."""
    estimate, limits = settings.estimate, settings.limits
    if estimate is None:
        return settings
    if template and settings.work[0].template:
        estimate = _from_the_page(path, estimate, choices_on_page(template.source))
    settings = settings.model_copy(update={"estimate": estimate})
    if estimate.win_rate_of and estimate.classes:
        sides = settings.sides_of(estimate.field, estimate.classes)
        if len(sides) != 2 or estimate.class_named(estimate.win_rate_of) not in sides:
            raise BadInput(
                f"{path}: estimate.win_rate_of: a win rate is of one of two sides, with any other choice a "
                f"tie, and the choices are {', '.join(estimate.classes)}. Name a side, or use share_of."
            )
    # A team on Turkle is all the raters that there are, so its members must be able to come back.
    if limits.max_tasks_per_worker is None and settings.marketplace.kind != "turkle":
        limits = limits.model_copy(update={"max_tasks_per_worker": 1})
    work = settings.work[0].model_copy(update={"shuffle": True})
    return settings.model_copy(update={"limits": limits, "work": (work,)})


def _from_the_page(path: Path, estimate: Estimate, choices: dict[str, list[str]]) -> Estimate:
    field = estimate.field or estimate.mean_of
    if field is None:
        wanted = (estimate.choice or "").strip().casefold()
        fitting = [name for name in choices if wanted in map(str.casefold, choices[name])] or list(choices)
        if len(fitting) != 1:
            example = fitting[0] if fitting else "label"
            raise BadInput(f'{path}: estimate.field: name the field to measure, like field = "{example}".')
        [field] = fitting
    if not (classes := estimate.classes or choices.get(field.removesuffix(".label"))):
        fix = (
            f"Its fields with choices are {', '.join(choices)}. If a script makes them, list"
            if choices
            else "List"
        )
        raise BadInput(
            f"{path}: estimate: the page shows no choices for a field named {field!r}. "
            f'{fix} them under [estimate], like classes = ["yes", "no"].'
        )
    written = estimate.model_dump(exclude_none=True)
    return checked(Estimate, written | {"field": field, "classes": classes}, path)


def _id(cell: str) -> str:
    """A column of whole numbers is often saved as 1.0, 2.0 and so on."""
    return re.sub(r"^(-?\d+)\.0+$", r"\1", cell.strip())


def with_rehearsal_labels(path: Path, items: Table, labels: Table, rehearsal: Rehearsal) -> Table:
    """The items, with the column that simulated people answer from. The first shared column matches rows."""
    name = rehearsal.answers_from or ""
    if (answers := labels.find(name)) is None:
        raise BadInput(
            f"{path}: rehearsal.answers_from: {labels.path.name} has no column {name!r}. "
            f"Its columns are {', '.join(labels.columns[:20])}."
        )
    if items.find(name) is not None:
        raise BadInput(f"{path}: rehearsal.labels: {items.path.name} has {name!r} already. Remove labels.")
    shared = ((n, items.find(column)) for n, column in enumerate(labels.columns))
    own_id, item_id = next(((n, place) for n, place in shared if place is not None), (0, None))
    if item_id is None:
        raise BadInput(
            f"{path}: rehearsal.labels: {labels.path.name} shares no column with {items.path.name}. "
            "Give both the same column of ids."
        )
    known: dict[str, str] = {}
    for position, row in enumerate(labels.rows):
        if known.setdefault(_id(row[own_id]), row[answers]) != row[answers]:
            raise BadInput(
                f"{labels.place(position, own_id)} has another {name} on an earlier line. "
                "Put the column of ids first, and give each item one label."
            )
    rows = kept([*row, known.get(_id(row[item_id]), "")] for row in items.rows)
    return replace(items, columns=[*items.columns, labels.columns[answers]], rows=rows)
