"""How careless simulated workers behave. Each worker keeps one conduct."""

from collections.abc import Sequence
from enum import StrEnum
from random import Random

from agent.sandbox.crowd.answers import Known, answer_page
from agent.sandbox.crowd.form_filling import fill_in
from agent.sandbox.mturk.questions import RESERVED_FIELDS
from agent.task_pages.bundle import item_pages
from agent.task_pages.survey import CODE_FIELD
from storage.tables import SKIPPED

Answers = list[tuple[str, str]]


class Conduct(StrEnum):
    HONEST = "honest"
    SKIP = "skip"
    """Answers at most one item of a task, and takes task after task. Leaves a survey without its code."""
    RUSH = "rush"
    """Answers at random, in a fraction of the time."""
    IDLE = "idle"
    """Answers properly, but uses most of the time allowed."""
    RANDOM = "random"
    """Answers at random, at the usual pace."""
    DRAFT = "draft"
    """Answers some items, lets the page save them, and leaves."""
    LATE = "late"
    """Answers properly, but submits after the time allowed."""


CARELESS = tuple(each for each in Conduct if each is not Conduct.HONEST)


def seconds_taken(conduct: Conduct, usual: float, allowed: float, random: Random) -> float:
    """How long a task takes a worker, where an honest one would take `usual` seconds."""
    if conduct in (Conduct.SKIP, Conduct.RUSH):
        return usual * random.uniform(0.05, 0.2)
    if conduct is Conduct.IDLE:
        return max(usual, allowed * random.uniform(0.55, 0.98))
    if conduct is Conduct.LATE:
        return allowed + random.choice([30, 300, 36_000]) * random.uniform(0.5, 1)
    return usual


def answers_of(
    conduct: Conduct, page: str, random: Random, worker: str, known: Known | None
) -> Answers | None:
    """What the worker's browser sends, or None for a page that is too broken to read."""
    if (answers := answer_page(page, random, worker, known)) is None:
        return None
    items = item_pages(page)
    if any(name == CODE_FIELD for name, _ in answers):
        return [(CODE_FIELD, "NOCODE")] if conduct is Conduct.SKIP else answers
    if conduct in (Conduct.RUSH, Conduct.RANDOM):
        answers = _at_random(items, random)
    if len(items) == 1:
        answers = answers or [("blank", "")]
    else:
        # The real page sends something for every item that was not skipped, even one with nothing ticked.
        sent = {name.partition(".")[0] + "." for name, _ in answers}
        answers = [each for each in answers if each[0] != "blank"]
        answers += [(f"{prefix}blank", "") for prefix, _ in items if prefix not in sent]
    return first_items(answers, page, int(len(items) > 2)) if conduct is Conduct.SKIP else answers


def first_items(answers: Answers, page: str, count: int) -> Answers:
    """The answers to so many of the page's items, with the rest marked as skipped."""
    rest = tuple(prefix for prefix, _ in item_pages(page)[count:])
    kept = [(name, value) for name, value in answers if not name.startswith(rest)]
    return [*kept, *((prefix + SKIPPED, "yes") for prefix in rest)]


def _at_random(items: Sequence[tuple[str, str]], random: Random) -> Answers:
    values: dict[str, list[str]] = {}
    for prefix, markup in items:
        for name, value in fill_in(markup, random, skip=RESERVED_FIELDS):
            values.setdefault(prefix + name, []).append(value)
    return [(name, "|".join(each)) for name, each in values.items()]
