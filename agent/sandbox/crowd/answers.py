"""What simulated workers answer. Each item has a right answer, and each worker a chance of giving it."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from random import Random

from agent.quality.rehearsal import ScriptedAnswer, page_key
from agent.sandbox.crowd.form_filling import fill_in
from agent.sandbox.mturk.questions import RESERVED_FIELDS
from agent.task_pages.bundle import item_pages
from agent.task_pages.survey import CODE_FIELD

Known = Mapping[str, tuple[str, str] | ScriptedAnswer]
"""A field and its right value by an item's markup, or a scripted answer by the markup's `page_key`. Other
right answers are drawn from the markup itself."""

_GUESSERS = 0.1


@lru_cache(maxsize=4096)
def _care(worker: str) -> float:
    """How often this worker does not guess."""
    random = Random(worker)
    return 0.0 if random.random() < _GUESSERS else random.uniform(0.5, 1.0)


@lru_cache(maxsize=4096)
def _right_answers(markup: str) -> Sequence[tuple[str, str]]:
    return tuple(fill_in(markup, Random(markup), skip=RESERVED_FIELDS))


def _known_answer(known: Known, markup: str, random: Random, *, careful: bool) -> tuple[str, str] | None:
    right = known.get(markup) or known.get(page_key(markup))
    if isinstance(right, ScriptedAnswer):
        return right.field, right.draw(random)
    # Even a careless worker can copy a survey's code.
    return right if right and (careful or right[0] == CODE_FIELD) else None


def answer_page(
    page: str, random: Random, worker: str = "", known: Known | None = None
) -> list[tuple[str, str]] | None:
    """None for a page too broken to read, which must not fail whichever call the crowd is running in."""
    values: dict[str, list[str]] = {}
    try:
        for prefix, markup in item_pages(page):
            careful = random.random() < _care(worker)
            answers = _right_answers(markup) if careful else fill_in(markup, random, skip=RESERVED_FIELDS)
            if known and (given := _known_answer(known, markup, random, careful=careful)):
                answers = [*(answer for answer in answers if answer[0] != given[0]), given]
            for name, value in answers:
                values.setdefault(prefix + name, []).append(value)
    except (ValueError, KeyError, TypeError, AssertionError):  # html.parser raises the last of these.
        return None
    # In a browser the task page's script joins values that share a name, and fills an empty form.
    return [(name, "|".join(each)) for name, each in values.items()] or [("blank", "")]
