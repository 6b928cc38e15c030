"""What looks like a slip in a template or its items, but may be meant, and so is not refused."""

import json
import re
from collections.abc import Callable, Iterator
from itertools import islice

from agent.files.tables import Table
from agent.task_pages.escaping import Context
from agent.task_pages.template import Template

_SAMPLE_ROWS = 2000
_TAGS = "a|b|i|u|p|br|hr|em|strong|span|div|img|font|mark|su[bp]|[uo]l|li|table|t[rdh]|h[1-6]|input|pre|code"
_HTML = re.compile(rf"(?i)</({_TAGS})>|<(br|hr) ?/?>|<({_TAGS})\s+[\w-]+=|&(nbsp|amp|quot|lt|gt|#[0-9]+);")
_LOCAL_FILE = re.compile(
    r"""(?i)<(?:script|img|link|audio|video|source)\b[^<>]*?\s(?:src|href)\s*=\s*["']?+"""
    r"""(?!https?:|//|data:|\$\{|\{\{|["'#])([^\s"'>]+)"""
)


def hints_for(template: Template, table: Table, template_name: str, columns_key: str) -> Iterator[str]:
    name = table.path.name
    sample = list(islice(zip(table.lines, table.rows, strict=True), _SAMPLE_ROWS))

    def first_line(column: int, test: Callable[[str], object]) -> int | None:
        return next((line for line, cells in sample if test(cells[column])), None)

    for column in dict.fromkeys(slot.column for slot in template.slots if not template.kinds[slot.column]):
        places = {slot.context for slot in template.slots if slot.column == column}
        in_code = bool(places & {Context.CODE, Context.HANDLER_CODE})
        if in_code and (line := first_line(column, _is_json)):
            kind, effect = "json", "the template's script will get it as a string"
        elif places & {Context.TEXT, Context.WRITTEN} and (line := first_line(column, _HTML.search)):
            kind, effect = "html", "workers will see its tags as text"
        elif places - {Context.STRING} and all(_is_json_string(cells[column]) for _, cells in sample):
            line, kind, effect = sample[0][0], "json", "its quotes will be part of the value"
        else:
            continue
        title = table.columns[column]
        key = title if re.fullmatch(r"[A-Za-z0-9_-]+", title) else json.dumps(title, ensure_ascii=False)
        yield (
            f"{name}, line {line}: {title!r} looks like {kind.upper()}, but {effect}. Declare it with "
            f'{columns_key} = {{ {key} = "{kind}" }}, or as "text" if that is meant.'
        )
    braced = re.findall(r"(?<![${])\{\{? ?([^{}\n]+?) ?\}", template.markup)
    if bare := next((each for each in braced if each in table.columns), None):
        yield f"{template_name}: workers will see {{{bare}}} as it stands. For the cell, write ${{{bare}}}."
    used = {slot.column for slot in template.slots}
    if used and (empty := [line for line, cells in sample if not any(cells[n].strip() for n in used)]):
        yield (
            f"{name}, line {empty[0]}: every cell that the template shows is blank, but the row will be paid "
            "for as an item. Remove it if it is not one."
        )
    last = [cell.strip() for cell in table.rows[-1]]
    if "" in last and re.fullmatch(r"(?i)(grand |sub)?(totals?|sum):?", next(filter(None, last))):
        yield (
            f"{name}, line {table.lines[-1]}: the last row looks like a total, but will be paid for as an "
            "item. Remove it if it is not one."
        )
    if found := _LOCAL_FILE.search(template.markup):
        yield (
            f"{template_name}: only the page itself is sent, so workers will not get {found[1][:80]!r}. "
            "Host the file, and give its https address."
        )


def _is_json(cell: str) -> bool:
    try:
        json.loads(cell)
    except (ValueError, RecursionError):
        return False
    return True


def _is_json_string(cell: str) -> bool:
    return cell.startswith('"') and _is_json(cell)
