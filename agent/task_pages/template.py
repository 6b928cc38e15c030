"""An MTurk template for one item, with `${column}` placeholders."""

import html
import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from agent.files.tables import column_key
from agent.task_pages.bundle import script_json
from agent.task_pages.escaping import SCRIPTED, Context, as_text, sendable, stretches
from agent.units import closest

_PLACEHOLDER = re.compile(r"\$\{([^{}\n]{1,200})\}")
_FIELD = re.compile(r"<(input|select|textarea|button|crowd-[\w-]+)\b[^>]*\bname\s*=", re.IGNORECASE)


class TemplateError(ValueError):
    def __init__(self, message: str, line: int | None = None) -> None:
        super().__init__(message)
        self.line = line


@dataclass(frozen=True)
class Slot:
    column: int
    kind: str
    context: Context


class Template:
    """`parts` are the stretches between placeholders, and `values` fills the gaps for one item."""

    def __init__(self, source: str, columns: Sequence[str], kinds: Mapping[str, str]) -> None:
        self.source = source = _unwrapped(re.sub(r"\r\n?", "\n", source))
        self.columns = list(columns)
        self.parts = [""]
        self.slots: list[Slot] = []
        markup = ""
        # A declaration finds its column as a placeholder does, whatever its case and spaces.
        alike = {column_key(name): kind for name, kind in kinds.items() if name not in columns}
        self.kinds = [kinds.get(column) or alike.get(column_key(column)) for column in columns]
        for start, end, context in stretches(source):
            if context not in (*SCRIPTED, Context.COMMENT, Context.STYLE):
                markup += source[start:end]
            # Backtick strings and some libraries use the same marks, and comments may hold anything.
            lenient = context in (Context.COMMENT, Context.CLIENT_TEMPLATE) or (
                context in (Context.STRING, Context.WRITTEN) and source[start] not in "\"'"
            )
            for found in _PLACEHOLDER.finditer(source, start, end):
                column = self._column(found, lenient)
                if column is not None:
                    self.parts[-1] += sendable(source[start : found.start()], context)
                    self.parts.append("")
                    self.slots.append(Slot(column, self.kinds[column] or "text", context))
                    start = found.end()
            self.parts[-1] += sendable(source[start:end], context)
        self.markup = markup
        self.is_crowd_form = "<crowd-form" in markup.lower()
        self.has_form = self.is_crowd_form or bool(re.search(r"<form\b", markup, re.IGNORECASE))
        if not (_FIELD.search(markup) or "<script" in markup.lower() or "html" in kinds.values()):
            raise TemplateError('there is nothing to answer. Add a field with a name: <input name="label">.')

    def _column(self, found: re.Match[str], lenient: bool) -> int | None:
        name = found[1].strip()
        if name in self.columns:
            return self.columns.index(name)
        if lenient:
            return None
        alike = [n for n, column in enumerate(self.columns) if column_key(column) == column_key(name)]
        if len(alike) == 1:
            return alike[0]
        if not re.fullmatch(r"\w[\w .-]*", found[1]):
            return None
        guess = closest(name, self.columns)
        fix = f"Did you mean ${{{guess}}}?" if guess else f"Their columns are {', '.join(self.columns)}."
        line = self.source.count("\n", 0, found.start()) + 1
        raise TemplateError(f"the items have no column for {found[0]}. {fix}", line)

    @property
    def has_placeholders(self) -> bool:
        return bool(self.slots)

    def values(self, cells: Sequence[str]) -> list[str]:
        """One item's cells, each escaped for the place where it goes."""
        filled = []
        for slot in self.slots:
            try:
                filled.append(_written(cells[slot.column], slot))
            except ValueError as error:
                raise TemplateError(f"the cell under {self.columns[slot.column]!r} {error}.") from None
        return filled


def _unwrapped(source: str) -> str:
    """The page inside an HTMLQuestion, as scripts for the API keep it. Its lines keep their numbers."""
    found = re.fullmatch(
        r"(\s*(?:<\?xml[^>]*>\s*)?<HTMLQuestion\b.*?<!\[CDATA\[)(.*)\]\]>\s*</HTMLContent>.*",
        source,
        re.DOTALL,
    )
    return "\n" * found[1].count("\n") + found[2].replace("]]]]><![CDATA[>", "]]>") if found else source


def _written(cell: str, slot: Slot) -> str:
    if slot.kind == "html" and slot.context is Context.TEXT:
        return "".join(sendable(cell[start:end], context) for start, end, context in stretches(cell))
    if slot.kind == "html" and slot.context is Context.WRITTEN:
        return as_text(cell, Context.STRING)
    if slot.kind == "json":
        try:
            value = json.loads(cell.strip() or "null")
        except (ValueError, RecursionError):
            raise ValueError(
                "is declared as JSON, but is not. Mend the cell, or remove the declaration"
            ) from None
        if slot.context is Context.CODE:
            return script_json(value)
        if slot.context is Context.HANDLER_CODE:
            return html.escape(script_json(value))
        # A script that puts JSON in quotes means to parse it.
        cell = value if isinstance(value, str) and slot.context is not Context.STRING else cell
    return as_text(cell, slot.context)
