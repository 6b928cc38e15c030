"""JSON Lines: an object a line, whose keys are the columns."""

import json
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from agent.errors import BadInput
from agent.files.delimited import unwrapped
from agent.files.excel_formats import unmistakable
from agent.files.header_detection import Record
from agent.files.text import TextFile

_SUFFIXES = (".jsonl", ".ndjson", ".json")
_OPENING = re.compile(r'(```\w*\s*|# [\w ]+: .*\s*)*(\[\s*)?\{\s*"[^"]*"\s*:')
_NOT_TEXT = re.compile("[\0\ud800-\udfff]")
_FIX = 'Write one object on each line, like {"id": "007", "text": "Fast"}'


class _Number(str):
    """As it was written, so that 1.50 keeps its zero and a long id its digits."""


class JsonObject(list[tuple[str, object]]):
    """Its pairs, so that a repeated key shows."""

    offset = 0
    """Where it starts in a document."""


def json_decoder() -> json.JSONDecoder:
    return json.JSONDecoder(
        parse_int=_Number, parse_float=_Number, parse_constant=_Number, object_pairs_hook=JsonObject
    )


_DECODER = json_decoder()


def is_json(file: TextFile) -> bool:
    start = file.start().lstrip()
    return file.path.suffix.lower() in _SUFFIXES or bool(_OPENING.match(start))


def read_json_lines(file: TextFile) -> Iterator[tuple[int, JsonObject]]:
    for line, text in enumerate(unwrapped(file), 1):
        if not (text := text.strip()):
            continue
        place = f"{file.path}, line {line}"
        if not text.startswith("{"):
            kind = "a JSON array" if text.startswith("[") else repr(text[:40])
            raise BadInput(f"{place}: {kind} is not an object. {_FIX}.")
        try:
            yield line, _DECODER.decode(text.removesuffix(","))
        except json.JSONDecodeError as error:
            raise BadInput(
                f"{place}: this is not a whole JSON object ({error.msg}: character {error.pos + 1}). {_FIX}."
            ) from None
        except RecursionError:
            raise too_deep(place) from None


def too_deep(place: str) -> BadInput:
    return BadInput(f"{place}: the JSON is nested too deeply. Flatten it.")


def rows_of(
    path: Path, objects: Iterable[tuple[int, JsonObject]], names: list[str], *, exact: bool
) -> Iterator[Record]:
    """Adds each new key to `names`, so an early row may be shorter than a later one."""
    columns: dict[str, int] = {}
    for line, pairs in objects:
        place = f"{path}, line {line}"
        try:
            cells = {key.strip(): _cell(value, exact) for key, value in pairs}
        except RecursionError:
            raise too_deep(place) from None
        if len(cells) < len(pairs):
            keys = [key.strip() for key, _ in pairs]
            twice = next(key for key, first in zip(keys, [*cells, None], strict=False) if key != first)
            raise BadInput(f"{place}: the key {twice!r} is there twice. Keep one.")
        if _NOT_TEXT.search("".join([*cells, *cells.values()])):
            raise BadInput(f"{place}: a \\u escape is NUL or half a character. Remove it.")
        if not cells.keys() <= columns.keys():
            # A key in another case is the same column, unless one row has both.
            absent = {name.casefold(): n for n, name in enumerate(names) if name not in cells}
            for key in [key for key in cells if key not in columns]:
                columns[key] = absent.pop(key.casefold(), len(names))
                if columns[key] == len(names):
                    names.append(key)
        row = [""] * len(names)
        for key, cell in cells.items():
            if row[columns[key]]:
                raise BadInput(f"{place}: the key {key!r} is there twice, in different cases. Keep one.")
            row[columns[key]] = cell
        yield line, row


def _cell(value: object, exact: bool) -> str:
    if isinstance(value, _Number):
        return unmistakable(str(value)) if exact else str(value)
    return value if isinstance(value, str) else "" if value is None else _written(value)


def _written(value: object) -> str:
    if isinstance(value, JsonObject):
        return "{" + ", ".join(f"{_written(key)}: {_written(each)}" for key, each in value) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_written, value)) + "]"
    return str(value) if isinstance(value, _Number) else json.dumps(value, ensure_ascii=False)
