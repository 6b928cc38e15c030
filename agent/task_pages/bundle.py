"""How one page carries several items, and how their answers are told apart.

The page holds the template once, cut at its placeholders, and each item's escaped values. Its script
joins them into one frame an item, so ids and scripts cannot clash, and a large template is paid for once
against the marketplace's size limit. Fields come back as `item1.label`, `item2.label` and so on.
"""

import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, islice, zip_longest

from agent.task_pages.escaping import with_forms

Fields = dict[str, list[str]]

PAGE_FIELD = "ft."
"""Begins the names of what the page itself records, such as the seconds in view."""

_START, _END = "<!--ft-item-->", "<!--/ft-item-->"
_DATA = re.compile(r'<script type="application/json" id="ft-bundle">(.*?)</script>', re.DOTALL)
_NUMBERED = re.compile(r"item([1-9][0-9]{0,5})\.(.*)", re.DOTALL)
_UNSTORABLE = re.compile("[\0\ud800-\udfff]")
_MAX_CROWD_FIELDS = 500


def join(parts: Sequence[str], values: Sequence[str]) -> str:
    """One item's markup: the template's parts with its escaped values between them."""
    return "".join(chain.from_iterable(zip_longest(parts, values, fillvalue="")))


def alone(markup: str) -> str:
    """The only item of a page, marked off from what surrounds it."""
    return f"{_START}{markup}{_END}"


def script_json(value: object) -> str:
    """JSON that is inert inside a script element, and shows no form to a marketplace that looks for one."""
    text = json.dumps(value, separators=(",", ":"))
    return re.sub(
        r"<(?=/?script|/?form|!--)|&|\$(?=\{)",
        lambda found: f"\\u{ord(found[0]):04x}",
        text,
        flags=re.IGNORECASE,
    )


def item_pages(page: str) -> list[tuple[str, str]]:
    """What a browser would show of any task page: (field-name prefix, markup) for each item.

    On our own pages an item's markup is the same at any price, and whether alone, bundled or embedded.
    """
    found = _DATA.search(page)
    if not found:
        start, end = page.find(_START), page.rfind(_END)
        return [("", with_forms(page[start + len(_START) : end]) if 0 <= start < end else page)]
    data = json.loads(found[1])
    numbered = len(data["items"]) > 1
    return [
        (f"item{n}." * numbered, join(data["parts"], values)) for n, values in enumerate(data["items"], 1)
    ]


def split_answers(fields: Mapping[str, list[str]], items: int) -> list[Fields]:
    """Each item's fields under the template's own names. A field of the whole page goes to every item."""
    if items == 1:
        return [_with_crowd_fields(dict(fields))]
    answers: list[Fields] = [{} for _ in range(items)]
    for name, values in fields.items():
        numbered = _NUMBERED.fullmatch(name)
        if numbered and int(numbered[1]) <= items:
            answers[int(numbered[1]) - 1][numbered[2]] = values
        else:
            for answer in answers:
                answer.setdefault(name, values)
    return [_with_crowd_fields(answer) for answer in answers]


def items_sent(names: Iterable[str], items: int) -> set[int]:
    """The places, from 1, of a bundle's items that have a field of their own among these."""
    places = {int(found[1]) for found in map(_NUMBERED.fullmatch, names) if found}
    return places.intersection(range(1, items + 1))


def _with_crowd_fields(fields: Fields) -> Fields:
    """Adds a <crowd-form>'s answers under dotted names, like `sentiment.label`, as MTurk's results have."""
    try:
        [answers] = json.loads(fields["taskAnswers"][0])
    except (LookupError, ValueError, TypeError, RecursionError):
        return fields
    found = islice(_leaves(answers, ()), _MAX_CROWD_FIELDS) if isinstance(answers, dict) else ()
    # A \u escape can spell half a character or NUL, which no database would store.
    return {
        _UNSTORABLE.sub("\ufffd", name): [_UNSTORABLE.sub("\ufffd", text)] for name, text in found
    } | fields


def _leaves(value: object, path: tuple[str, ...]) -> Iterator[tuple[str, str]]:
    if isinstance(value, dict) and len(path) < 3:
        if path and value and all(isinstance(each, bool) for each in value.values()):
            # What was ticked, as a plain form would send it, so that one field holds the whole answer.
            yield ".".join(path), "|".join(key for key, ticked in value.items() if ticked)
        for key, each in value.items():
            yield from _leaves(each, (*path, key[:100]))
    else:
        yield ".".join(path), value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
