"""An MTurk template for one item, with `${column}` placeholders."""

import html
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from agent.files.tables import column_key
from agent.task_pages.bundle import script_json
from agent.task_pages.escaping import SCRIPTED, Context, as_text, before_a_value, sendable, stretches
from agent.task_pages.literals import script_text, value_of
from agent.task_pages.media import TEMPLATE_SUFFIXES, Files, is_local, media_kind, no_files, served_as
from agent.units import closest

CELL = "<ft-cell>"
"""A cell inside this element is shown as what it is: an image, audio, video or text."""

_PLACEHOLDER = re.compile(r"\$\{([^{}\n]{1,200})\}")
_FIELD = re.compile(r"<(input|select|textarea|button|crowd-[\w-]+)\b[^>]*\bname\s*=", re.IGNORECASE)
_CSS_LINK = re.compile(r"""(?i)(url\(\s*["']?)([^"'()$]+)(?=["']?\s*\))""")
_OPEN_CSS_LINK = re.compile(r"""(?i)url\(\s*["']?$""")
_RELATIVE_PATH = re.compile(r"[\w.-]+[/.][\w./-]+")
_UNPLAYABLE = re.compile(r"(?i)[\w./\\-]+\.(tiff?|hei[cf]|dcm|aiff?|wma|wmv|avi|mkv)")
_MEDIA = {
    "image": '<img src="{}" alt="The image to look at">',
    "audio": '<audio src="{}" controls></audio>',
    "video": '<video src="{}" controls playsinline></video>',
}


class TemplateError(ValueError):
    def __init__(self, message: str, line: int | None = None) -> None:
        super().__init__(message)
        self.line = line


@dataclass(frozen=True)
class Slot:
    column: int
    kind: str
    context: Context
    link: tuple["str | Slot", ...] = ()
    """If it stands for a whole link that may be to a file: the text and the cells that make it."""
    shown: bool = False
    """Inside `CELL`."""
    may_be_file: bool = False
    """A script or a style gets it whole, so a file of that name is meant if there is one."""


class Template:
    """`parts` are the stretches between placeholders, and `values` fills the gaps for one item."""

    def __init__(
        self, source: str, columns: Sequence[str], kinds: Mapping[str, str], files: Files = no_files
    ) -> None:
        self.source = source = _unwrapped(re.sub(r"\r\n?", "\n", source))
        self.columns = list(columns)
        self.parts = [""]
        self._gaps: list[Slot] = []
        self.slots: list[Slot] = []
        """One for each placeholder."""
        # With a <base>, no link is to a file of the campaign.
        self._has_base = bool(re.search(r"(?i)<base\s[^>]*href", source))
        self.files = no_files if self._has_base else files
        markup = ""
        # A declaration finds its column as a placeholder does, whatever its case and spaces.
        alike = {column_key(name): kind for name, kind in kinds.items() if name not in columns}
        self.kinds = [kinds.get(column) or alike.get(column_key(column)) for column in columns]
        for start, end, context in stretches(source):
            if context not in (*SCRIPTED, Context.COMMENT, Context.STYLE):
                markup += source[start:end]
            self._add(list(self._pieces(start, end, context)), context)
        self.markup = markup
        self.is_crowd_form = "<crowd-form" in markup.lower()
        self.has_form = self.is_crowd_form or bool(re.search(r"<form\b", markup, re.IGNORECASE))
        if not (_FIELD.search(markup) or "<script" in markup.lower() or "html" in kinds.values()):
            raise TemplateError('there is nothing to answer. Add a field with a name: <input name="label">.')

    def _pieces(self, start: int, end: int, context: Context) -> Iterator[str | Slot]:
        source = self.source
        # Backtick strings and some libraries use the same marks, and comments may hold anything.
        lenient = context in (Context.COMMENT, Context.CLIENT_TEMPLATE) or (
            context in (Context.STRING, Context.WRITTEN) and source[start] not in "\"'&"
        )
        opening = start
        for found in _PLACEHOLDER.finditer(source, start, end):
            if (column := self._column(found, lenient)) is None:
                continue
            before = source[max(0, found.start() - 12) : found.start()]
            whole = context is Context.STRING and (found.start(), found.end()) == (opening + 1, end - 1)
            yield source[start : found.start()]
            yield Slot(
                column,
                self.kinds[column] or "text",
                context,
                shown=before.endswith(CELL),
                may_be_file=whole or context is Context.CODE or bool(_OPEN_CSS_LINK.search(before)),
            )
            start = found.end()
        yield source[start:end]

    def _add(self, pieces: list[str | Slot], context: Context) -> None:
        slots = [piece for piece in pieces if isinstance(piece, Slot)]
        self.slots += slots
        if slots and context is Context.LINK:
            pieces = [Slot(slots[0].column, "text", context, link=tuple(pieces))]
        for piece in pieces:
            if isinstance(piece, str):
                self.parts[-1] += _own_markup(piece, context, self.files)
            else:
                self.parts[-1] = before_a_value(self.parts[-1], context)
                self.parts.append("")
                self._gaps.append(piece)

    def _column(self, found: re.Match[str], lenient: bool) -> int | None:
        name = found[1] if found[1] in self.columns else found[1].strip()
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

    @property
    def cells_may_name_files(self) -> bool:
        return any(slot.link or slot.shown or slot.may_be_file or slot.kind == "html" for slot in self._gaps)

    def values(self, cells: Sequence[str]) -> list[str]:
        """One item's cells, each escaped for the place where it goes."""
        filled = []
        for slot in self._gaps:
            try:
                filled.append(self._written(cells, slot))
            except ValueError as error:
                raise TemplateError(f"the cell under {self.columns[slot.column]!r} {error}.") from None
        return filled

    def missing_file(self, cells: Sequence[str]) -> str | None:
        """A file that this item's page would ask for in vain."""
        for slot in () if self._has_base else self._gaps:
            link = _link(cells, slot) if slot.link else cells[slot.column].strip() if slot.shown else ""
            # A sentence may end in a file's name.
            named = slot.link or " " not in link or re.match(r"\S*[/\\]", link)
            if link and named and is_local(link) and not served_as(link, self.files):
                return link
        return None

    def stray_link(self, cells: Sequence[str]) -> str | None:
        """What looks like a local file, but of a kind that is never sent."""
        for slot in () if self._has_base else self._gaps:
            link = _link(cells, slot) if slot.link else cells[slot.column] if slot.shown else ""
            looks_so = (_RELATIVE_PATH if slot.link else _UNPLAYABLE).fullmatch(link.strip())
            if looks_so and not is_local(link):
                return link
        return None

    def _written(self, cells: Sequence[str], slot: Slot) -> str:
        cell, context = cells[slot.column], slot.context
        if slot.link:
            link = _link(cells, slot)
            # Only a cell can make a link unsafe: the template's own text is trusted.
            own = bool(str(slot.link[0]).strip())
            return as_text(served_as(link, self.files) or link, Context.BARE_ATTRIBUTE if own else context)
        if slot.shown and (kind := media_kind(link := cell.strip())):
            address = served_as(link, self.files)
            if address or " " not in link:
                return _MEDIA[kind].format(as_text(address or link, Context.LINK))
        if slot.may_be_file and (address := served_as(cell, self.files)):
            return as_text(address, context)
        if slot.kind == "html" and context is Context.TEXT:
            return trusted(cell, self.files)
        if slot.kind == "html" and context is Context.WRITTEN:
            return as_text(cell, Context.STRING)
        if slot.kind == "json" and context in (Context.CODE, Context.HANDLER_CODE):
            code = script_json(value_of(cell))
            return code if context is Context.CODE else as_text(code, Context.BARE_ATTRIBUTE)
        return as_text(_text(cell, slot), context)


def _text(cell: str, slot: Slot) -> str:
    if slot.kind == "escaped":
        return script_text(cell) if slot.context in SCRIPTED else html.unescape(cell)
    if slot.kind == "json":
        value = value_of(cell)
        # A script that puts JSON in quotes means to parse it.
        return value if isinstance(value, str) and slot.context is not Context.STRING else cell
    return cell


def _link(cells: Sequence[str], slot: Slot) -> str:
    def own(text: str) -> str:
        # In an attribute, a reference with no semicolon is text: ?a=1&copy=2.
        return re.sub(r"&#?\w+;", lambda found: html.unescape(found[0]), text)

    return "".join(
        own(each) if isinstance(each, str) else _text(cells[each.column], each) for each in slot.link
    )


def trusted(markup: str, files: Files) -> str:
    """The requester's own markup, fit to send, with an address for each file that it names."""
    return "".join(
        _own_markup(markup[start:end], context, files) for start, end, context in stretches(markup)
    )


def _own_markup(text: str, context: Context, files: Files) -> str:
    if context is Context.LINK:
        text = served_as(html.unescape(text), files, TEMPLATE_SUFFIXES) or text
    elif context in (Context.STYLE, Context.ATTRIBUTE):
        text = _CSS_LINK.sub(
            lambda url: url[1] + (served_as(url[2], files, TEMPLATE_SUFFIXES) or url[2]), text
        )
    return sendable(text, context)


def _unwrapped(source: str) -> str:
    """The page inside an HTMLQuestion, as scripts for the API keep it. Its lines keep their numbers."""
    found = re.fullmatch(
        r"(\s*(?:<\?xml[^>]*>\s*)?<HTMLQuestion\b.*?<!\[CDATA\[)(.*)\]\]>\s*</HTMLContent>.*",
        source,
        re.DOTALL,
    )
    return "\n" * found[1].count("\n") + found[2].replace("]]]]><![CDATA[>", "]]>") if found else source
