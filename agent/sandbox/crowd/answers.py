"""What simulated workers answer. Each item has a right answer, and each worker a chance of giving it."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from random import Random

from agent.sandbox.crowd.form_filling import fill_in
from agent.sandbox.mturk.questions import RESERVED_FIELDS
from agent.task_pages.bundle import item_pages
from agent.task_pages.survey import CODE_FIELD

Known = Mapping[str, tuple[str, str]]
"""A field and its right value, by an item's markup. Other right answers are drawn from the markup itself."""

_GUESSERS = 0.1


@lru_cache(maxsize=4096)
def _care(worker: str) -> float:
    """How often this worker does not guess."""
    random = Random(worker)
    return 0.0 if random.random() < _GUESSERS else random.uniform(0.5, 1.0)


@lru_cache(maxsize=4096)
def _right_answers(markup: str) -> Sequence[tuple[str, str]]:
    return tuple(fill_in(markup, Random(markup), skip=RESERVED_FIELDS))


def answer_page(
    page: str, random: Random, worker: str = "", known: Known | None = None
) -> list[tuple[str, str]] | None:
    """None for a page too broken to read, which must not fail whichever call the crowd is running in."""
    values: dict[str, list[str]] = {}
    try:
        for prefix, markup in item_pages(page):
            careful = random.random() < _care(worker)
            answers = _right_answers(markup) if careful else fill_in(markup, random, skip=RESERVED_FIELDS)
            # Even a careless worker can copy a survey's code.
            if (right := (known or {}).get(markup)) and (careful or right[0] == CODE_FIELD):
                answers = [*(answer for answer in answers if answer[0] != right[0]), right]
            for name, value in answers:
                values.setdefault(prefix + name, []).append(value)
    except (ValueError, KeyError, TypeError, AssertionError):  # html.parser raises the last of these.
        return None
    # In a browser the task page's script joins values that share a name, and fills an empty form.
    return [(name, "|".join(each)) for name, each in values.items()] or [("blank", "")]
