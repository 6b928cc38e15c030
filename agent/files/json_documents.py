"""One JSON document, in the shapes that pandas, Label Studio and dataset hubs export."""

import json
import re
from collections.abc import Iterator
from json import decoder, scanner
from typing import Any

from agent.errors import BadInput
from agent.files.json_lines import JsonObject, json_decoder, too_deep
from agent.files.limits import MAX_JSON_BYTES, megabytes
from agent.files.text import TextFile

_LISTS = ("data", "items", "rows", "records", "examples", "results", "tasks", "instances", "samples")
# Label Studio keeps an item's own fields under "data", and Hugging Face under "row".
_WRAPPERS = ("data", "row")
_FIX = 'Write a list of objects, like [{"id": "007", "text": "Fast"}]'


def read_json_document(file: TextFile) -> Iterator[tuple[int, JsonObject]] | None:
    """Each item and the line on which it starts, or None if the file is JSON Lines."""
    start = re.sub(r"\A\s*```\w*", "", file.start()).lstrip()
    spread = start.startswith("[") or re.match(r"\{\s*\n", start) is not None
    too_large = file.path.stat().st_size > MAX_JSON_BYTES
    if not spread and (too_large or file.path.suffix.lower() != ".json" or not start.startswith("{")):
        return None
    if too_large:
        raise BadInput(
            f"{file.path}: a JSON document is read whole, up to {megabytes(MAX_JSON_BYTES)}. "
            "Save it as JSON Lines or Parquet."
        )
    text = re.sub(r"\A(\s*)```\w*|```\s*\Z", r"\1", file.start(MAX_JSON_BYTES))
    try:
        document = _decode(text)
    except json.JSONDecodeError as error:
        if not spread:
            return None
        raise BadInput(f"{file.path}, line {error.lineno}: this is not JSON ({error.msg}). {_FIX}.") from None
    except RecursionError:
        raise too_deep(str(file.path)) from None
    items = _items(document)
    if items is None and not spread:
        return None
    if items is None:
        raise BadInput(f"{file.path}: it is not clear which part of this JSON holds the items. {_FIX}.")
    return _with_lines(text, items)


def _decode(text: str) -> Any:
    """The library's Python scanner, unlike its C one, can say where each object starts."""

    def parse_object(place: tuple[str, int], *rest: Any) -> tuple[JsonObject, int]:
        found, end = decoder.JSONObject(place, *rest)  # type: ignore[attr-defined]
        found.offset = place[1]
        return found, end

    reader: Any = json_decoder()
    reader.parse_object = parse_object
    reader.scan_once = scanner.py_make_scanner(reader)  # type: ignore[attr-defined]
    return reader.decode(text)


def _is_list(value: object) -> bool:
    return type(value) is list


def _items(document: Any) -> list[JsonObject] | None:
    if _is_list(document):
        return _from_list(document)
    fields = dict(document)
    values = list(fields.values())
    if _is_list(fields.get("columns")) and _is_list(fields.get("data")):
        return _from_list([fields["columns"], *fields["data"]])
    lists = [key for key, value in fields.items() if _is_list(value) and value]
    of_objects = [key for key in lists if all(isinstance(each, JsonObject) for each in fields[key])]
    if named := [key for key in of_objects if key in _LISTS or len(fields) == 1]:
        return _from_list(fields[named[0]]) if len(named) == 1 else None
    if values and len(lists) == len(fields) and len(set(map(len, values))) == 1:
        return _from_list([list(fields), *map(list, zip(*values, strict=True))])
    if values and all(isinstance(value, JsonObject) for value in values):
        return _from_objects(fields)
    return (
        _from_list(fields[of_objects[0]]) if len(of_objects) == 1 and len(fields[of_objects[0]]) > 1 else None
    )


def _from_list(rows: list[Any]) -> list[JsonObject] | None:
    if all(isinstance(row, JsonObject) for row in rows):
        return [_unwrapped(row) for row in rows]
    if all(isinstance(row, str) for row in rows):
        return [JsonObject([("text", row)]) for row in rows]
    if all(_is_list(row) and len(row) == len(rows[0]) for row in rows):
        return [JsonObject(zip(map(str, rows[0]), row, strict=True)) for row in rows[1:]]
    return None


def _from_objects(fields: dict[str, JsonObject]) -> list[JsonObject]:
    """pandas writes {column: {row number: cell}}. Anything else is {id: item}."""
    columns = {name: dict(cells) for name, cells in fields.items()}
    numbers = next(iter(columns.values())).keys()
    if all(map(str.isdigit, numbers)) and all(cells.keys() == numbers for cells in columns.values()):
        return [JsonObject((name, cells[n]) for name, cells in columns.items()) for n in numbers]
    name = "key" if any("id" in cells for cells in columns.values()) else "id"
    for key, item in fields.items():
        item.insert(0, (name, key))
    return list(fields.values())


def _unwrapped(item: JsonObject) -> JsonObject:
    for key, inner in item:
        if key in _WRAPPERS and isinstance(inner, JsonObject):
            taken = {key, *dict(inner)}
            item[:] = [*inner, *(pair for pair in item if pair[0] not in taken)]
            break
    return item


def _with_lines(text: str, items: list[JsonObject]) -> Iterator[tuple[int, JsonObject]]:
    line, offset = 1, 0
    for item in items:
        line, offset = line + text.count("\n", offset, item.offset), item.offset
        yield line, item
