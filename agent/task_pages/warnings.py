"""What looks like a slip in a template or its items, but may be meant, and so is not refused."""

import html
import json
import re
from collections.abc import Iterator, Mapping
from itertools import islice

from agent.files.tables import Table
from agent.task_pages.escaping import Context
from agent.task_pages.literals import value_of
from agent.task_pages.media import TEMPLATE_SUFFIXES, served_as
from agent.task_pages.template import Template

_SAMPLE_ROWS = 2000
_TAG = re.compile(r"</?[a-zA-Z][\w:-]*(\s[^<>]*)?/?>|<!--")
_REFERENCE = re.compile(r"&#?\w+;")
_LOCAL_FILE = re.compile(
    r"""(?i)<(?:script|img|link|audio|video|source)\b[^<>]*?\s(?:src|href)\s*=\s*["']?+"""
    r"""(?!https?:|//|data:|\$\{|\{\{|["'#])([^\s"'>]+)"""
)
_CONSENT = re.compile(r"""(?i)<(input|button|crowd-[\w-]+)\b[^<>]*\bname\s*=\s*["']?[\w-]*consent""")
_CODE = {Context.CODE, Context.HANDLER_CODE}
_MARKUP = {Context.TEXT, Context.WRITTEN}
_ATTRIBUTES = {Context.ATTRIBUTE, Context.BARE_ATTRIBUTE, Context.LINK}


def hints_for(
    template: Template, table: Table, template_name: str, declared: Mapping[str, str], section: str
) -> Iterator[str]:
    """`section` is where the columns are declared. With no `template_name`, it was made from questions."""
    name = table.path.name
    sample = list(islice(zip(table.lines, table.rows, strict=True), _SAMPLE_ROWS))
    if found := _unlike_a_paste(template, table):
        kinds = {**declared, **{table.columns[column]: kind for column, (_, kind, _) in found.items()}}
        line = ", ".join(f'{_key(column)} = "{kind}"' for column, kind in kinds.items())
        reasons = " ".join(
            f"{name}, line {number}: {table.columns[column]!r} {effect}."
            for column, (number, _, effect) in found.items()
        )
        where = f"in place of the columns line under {section}" if declared else f"under {section}"
        yield f'{reasons} Put this line {where}, or write "text" if that is meant.\n  columns = {{ {line} }}'
    used = {slot.column for slot in template.slots}
    if used and (empty := [line for line, cells in sample if not any(cells[n].strip() for n in used)]):
        yield (
            f"{name}, line {empty[0]}: every cell that the template shows is blank, but the row will be paid "
            "for as an item. Remove it if it is not one."
        )
    for number, cells in sample:
        if link := template.stray_link(cells):
            yield (
                f"{name}, line {number}: workers will not get {link[:80]!r}, which is no file that a browser "
                "shows. Convert it, such as to .png, .mp3 or .mp4, or give its https address."
            )
            break
    last = [cell.strip() for cell in table.rows[-1]]
    if "" in last and re.fullmatch(r"(?i)(grand |sub)?(totals?|sum):?", next(filter(None, last))):
        yield (
            f"{name}, line {table.lines[-1]}: the last row looks like a total, but will be paid for as an "
            "item. Remove it if it is not one."
        )
    if template_name:
        yield from _about_the_template(template, template_name, section)


def _about_the_template(template: Template, name: str, section: str) -> Iterator[str]:
    braced = re.findall(r"(?<![${])\{\{? ?([^{}\n]+?) ?\}", template.markup)
    if bare := next((each for each in braced if each in template.columns), None):
        yield f"{name}: workers will see {{{bare}}} as it stands. For the cell, write ${{{bare}}}."
    for link in _LOCAL_FILE.findall(template.markup):
        if "${" not in link and not served_as(link, template.files, TEMPLATE_SUFFIXES):
            yield (
                f"{name}: there is no such file to send, so workers will not get {link[:80]!r}. "
                "Put it beside the campaign file, or give its https address."
            )
            break
    if _CONSENT.search(template.markup):
        yield (
            f"{name}: it asks for consent itself, so it will ask on every item. To ask once, move that text "
            f'to consent.md and put this line under {section}.\n  consent = "consent.md"'
        )


def _key(column: str) -> str:
    return column if re.fullmatch(r"[A-Za-z0-9_-]+", column) else json.dumps(column, ensure_ascii=False)


def _unlike_a_paste(template: Template, table: Table) -> dict[int, tuple[int, str, str]]:
    """For each undeclared column that MTurk would have shown otherwise: a line, a kind and the effect."""
    places: dict[int, set[Context]] = {}
    for slot in template.slots:
        if not template.kinds[slot.column]:
            places.setdefault(slot.column, set()).add(slot.context)
    found: dict[int, tuple[int, str, str]] = {}
    not_values: set[int] = set()
    for line, cells in zip(table.lines, table.rows, strict=True) if places else ():
        for column, contexts in places.items():
            cell = cells[column]
            if contexts & _CODE and column not in not_values and not _is_value(cell):
                not_values.add(column)
            if column not in found and (difference := _difference(cell, contexts)):
                found[column] = line, *difference
    for column in not_values & found.keys():
        if found[column][1] == "json":
            effect = "is given to the script as a string, and not as code, since not every cell is JSON"
            found[column] = found[column][0], "text", effect
    for column in places.keys() - found.keys():
        quoted = (row[column].startswith('"') and _is_value(row[column]) for row in table.rows)
        if places[column] - {Context.STRING} and all(quoted):
            found[column] = (
                table.lines[0],
                "json",
                "looks like JSON, but its quotes will be part of the value",
            )
    return dict(sorted(found.items()))


def _difference(cell: str, contexts: set[Context]) -> tuple[str, str] | None:
    if contexts & _CODE and cell.strip() and (cell.lstrip()[0] in "[{" or _is_value(cell)):
        return "json", "looks like JSON, but the template's script will get it as a string"
    has_reference = "&" in cell and any(html.unescape(each) != each for each in _REFERENCE.findall(cell))
    if contexts & _MARKUP and (has_reference or ("<" in cell and _TAG.search(cell))):
        return "html", "looks like HTML, but workers will see its tags and references as text"
    if "\\" in cell and contexts & {Context.STRING, Context.WRITTEN}:
        return "escaped", "looks escaped for a script, but its backslashes will be kept"
    if has_reference and contexts & _ATTRIBUTES:
        return "escaped", "looks escaped for HTML, but its references will be kept as text"
    return None


def _is_value(cell: str) -> bool:
    try:
        value_of(cell)
    except ValueError:
        return False
    return True
