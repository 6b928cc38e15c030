"""An MTurk template for one item, with `${column}` placeholders."""

import html
import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from agent.files.tables import column_key
from agent.pages.bundle import script_json
from agent.pages.contexts import SCRIPTED, Context, as_text, sendable, stretches
from agent.units import closest

_PLACEHOLDER = re.compile(r"\$\{([^{}\n]{1,200})\}")
_FIELD = re.compile(r"<(input|select|textarea|button|crowd-[\w-]+)\b[^>]*\bname\s*=", re.IGNORECASE)


class TemplateError(ValueError):
    def __init__(self, message: str, line: int | None = None) -> None:
        super().__init__(message)
        self.line = line


@dataclass(frozen=True)
class _Slot:
    column: int
    kind: str
    context: Context


class Template:
    """`parts` are the stretches between placeholders, and `values` fills the gaps for one item."""

    def __init__(self, source: str, columns: Sequence[str], kinds: Mapping[str, str]) -> None:
        self.source = source = re.sub(r"\r\n?", "\n", source)
        self.columns = list(columns)
        self.parts = [""]
        self._slots: list[_Slot] = []
        markup = ""
        for start, end, context in stretches(source):
            if context not in (*SCRIPTED, Context.COMMENT, Context.STYLE):
                markup += source[start:end]
            # JavaScript's backtick strings use the same marks, and comments may hold anything.
            lenient = context is Context.COMMENT or (context is Context.STRING and source[start] not in "\"'")
            for found in _PLACEHOLDER.finditer(source, start, end):
                column = self._column(found, lenient)
                if column is not None:
                    self.parts[-1] += sendable(source[start : found.start()], context)
                    self.parts.append("")
                    self._slots.append(_Slot(column, kinds.get(columns[column], "text"), context))
                    start = found.end()
            self.parts[-1] += sendable(source[start:end], context)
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
        if not re.fullmatch(r"[\w][\w .-]*", name):
            return None
        guess = closest(name, self.columns)
        mend = f"Did you mean ${{{guess}}}?" if guess else f"Their columns are {', '.join(self.columns)}."
        line = self.source.count("\n", 0, found.start()) + 1
        raise TemplateError(f"the items have no column for {found[0]}. {mend}", line)

    @property
    def has_placeholders(self) -> bool:
        return bool(self._slots)

    def check_bundles(self) -> None:
        if self.is_crowd_form:
            raise TemplateError(
                "a <crowd-form> submits by itself, so it cannot share a page. "
                "Set pricing.bundle = 1, or use plain <input> fields."
            )

    def values(self, cells: Sequence[str]) -> list[str]:
        """One item's cells, each escaped for the place where it goes."""
        filled = []
        for slot in self._slots:
            try:
                filled.append(_written(cells[slot.column], slot))
            except ValueError as error:
                raise TemplateError(f"the cell under {self.columns[slot.column]!r} {error}.") from None
        return filled


def _written(cell: str, slot: _Slot) -> str:
    if slot.kind == "html" and slot.context is Context.TEXT:
        return "".join(sendable(cell[start:end], context) for start, end, context in stretches(cell))
    if slot.kind == "json":
        try:
            value = json.loads(cell)
        except (ValueError, RecursionError):
            raise ValueError(
                "is declared as JSON, but is not. Mend the cell, or remove the declaration"
            ) from None
        if slot.context is Context.CODE:
            return script_json(value)
        if slot.context is Context.HANDLER_CODE:
            return html.escape(script_json(value))
        cell = value if isinstance(value, str) else cell
    return as_text(cell, slot.context)
