"""Finds what kind of place each stretch of a template is, and writes a value there as inert text."""

import html
import re
from collections.abc import Iterator
from enum import Enum, auto


class Context(Enum):
    TEXT = auto()
    TAG = auto()
    ATTRIBUTE = auto()
    LINK = auto()
    """An attribute whose value the browser may load or go to."""
    DOCUMENT = auto()
    """An attribute whose value is parsed as HTML again."""
    BARE_ATTRIBUTE = auto()
    CODE = auto()
    STRING = auto()
    WRITTEN = auto()
    """A string that the script hands straight to the HTML parser, as in `document.write("...")`."""
    HANDLER_CODE = auto()
    CLIENT_TEMPLATE = auto()
    """Markup kept in a script element for a library to fill in, perhaps with the same marks as ours."""
    STYLE = auto()
    COMMENT = auto()
    RAW = auto()
    """Inside an element such as <xmp>, where neither tags nor references are read."""


SCRIPTED = {Context.CODE, Context.STRING, Context.WRITTEN, Context.HANDLER_CODE}

_SPACE = r"\t\n\f\r "
_NAME = rf"[^{_SPACE}/>][^{_SPACE}/>=]*+"
_VALUE = rf"""[{_SPACE}]*=[{_SPACE}]*(?:"([^"]*)"|'([^']*)'|((?:\$\{{[^{{}}\n>]*\}}|[^{_SPACE}>])*+))"""
_ATTRIBUTE = re.compile(rf"({_NAME})(?:{_VALUE})?")
_MARKUP = re.compile(
    r"<!--(?:-?>|.*?(?:--!?>|\Z))|<(?:[!?]|/(?![a-zA-Z]))[^>]*>"
    rf"|<(/?[a-zA-Z][^{_SPACE}/>]*+)((?:[{_SPACE}/]|{_NAME}(?:{_VALUE})?)*+)>",
    re.DOTALL,
)
_SCRIPT_TOKEN = re.compile(
    r"""//[^\n]*|/\*.*?\*/|<!--[^\n]*|(?:(?<=[(,=:!&|?;\[{])|(?<=\breturn)|(?<==>))"""
    r"""\s*/(?![/*])(?:\\.|\[(?:\\.|[^\]\n])*\]|[^/\\\n\[])+/"""
    r"""|"(?:\\.|[^"\\\n])*"|'(?:\\.|[^'\\\n])*'|`(?:\\.|[^`\\])*`""",
    re.DOTALL,
)
_QUOTE_REFERENCE = re.compile(r"(?i)&(?:quot|apos|#0*3[49]|#x0*2[27]);")
_RAW = {"xmp", "iframe", "noembed", "noframes", "noscript"}
_NOT_CODE = re.compile(r"""(?i)type\s*=\s*["']?text/(html|[\w-]*(template|tmpl|handlebars|mustache))""")
_WRITES = re.compile(
    r"document\.write(ln)?\s*\(|\.(inner|outer)HTML\s*\+?=(?!=)|\.html\(|insertAdjacentHTML\("
)
_FORM_MARK = "</ft-form><script>ftForm()</script>"
_LINKS = {"href", "src", "action", "formaction", "data", "xlink:href", "poster", "background"}
_UNSAFE_LINK = re.compile(r"javascript:|vbscript:|data:(?!image/(?!svg)|audio/|video/)", re.IGNORECASE)
# Marketplaces refuse characters beyond U+FFFF, and XML refuses most control characters.
UNSENDABLE = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd]")


def stretches(source: str) -> Iterator[tuple[int, int, Context]]:
    """(start, end, context) for consecutive stretches that cover the source."""
    at = 0
    while tag := _MARKUP.search(source, at):
        yield at, tag.start(), Context.TEXT
        at = tag.end()
        if tag[1] is None:
            yield tag.start(), at, Context.COMMENT
            continue
        yield from _tag(source, tag)
        name = tag[1].lower()
        if name not in ("script", "style", "textarea", "title", *_RAW):
            continue
        end = _end_of(name, source, at)
        if name != "script":
            inside = Context.STYLE if name == "style" else Context.RAW if name in _RAW else Context.TEXT
            yield at, end, inside
        elif _NOT_CODE.search(tag[2]):
            yield at, end, Context.CLIENT_TEMPLATE
        else:
            yield from _script(source, at, end, Context.CODE)
        at = end
    yield at, len(source), Context.TEXT


def _end_of(name: str, source: str, at: int) -> int:
    """In a script, an end tag does not count if it closes a <script> that follows a <!--."""
    commented = nested = False
    for mark in re.compile(rf"(?i)</?{name}(?=[{_SPACE}/>])|<!(?=--)|-->").finditer(source, at):
        if mark[0].startswith("</"):
            if not nested:
                return mark.start()
            nested = False
        elif mark[0] == "<!":
            commented = name == "script"
        elif mark[0] == "-->":
            commented = nested = False
        else:
            nested = commented
    return len(source)


def _tag(source: str, tag: re.Match[str]) -> Iterator[tuple[int, int, Context]]:
    at = tag.start()
    for attribute in _ATTRIBUTE.finditer(source, *tag.span(2)):
        name, group = attribute[1].lower(), attribute.lastindex or 0
        if group == 1:
            continue
        start, end = attribute.span(group)
        yield at, start, Context.TAG
        if name.startswith("on") or attribute[group].lstrip().lower().startswith("javascript:"):
            # The browser reads references first, so &quot; opens a string. Lengths are kept.
            code = _QUOTE_REFERENCE.sub(
                lambda found: html.unescape(found[0]).ljust(len(found[0])), attribute[group]
            )
            for first, last, context in _script(code, 0, len(code), Context.HANDLER_CODE):
                yield start + first, start + last, context
        elif name in _LINKS:
            yield start, end, Context.LINK
        elif name == "srcdoc":
            yield start, end, Context.DOCUMENT
        else:
            yield start, end, Context.BARE_ATTRIBUTE if group == 4 else Context.ATTRIBUTE
        at = end
    yield at, tag.end(), Context.TAG


def _script(source: str, at: int, end: int, code: Context) -> Iterator[tuple[int, int, Context]]:
    # The code since the last call that writes markup, while it only adds pieces together.
    since: str | None = None
    for token in _SCRIPT_TOKEN.finditer(source, at, end):
        before = source[at : token.start()]
        if calls := list(_WRITES.finditer(before)):
            since, before = "", before[calls[-1].end() :]
        if since is not None:
            since = re.sub(r"\([^()]*\)", "", since + before)
            ended = ";" in since or ")" in since or re.search(r"(?<![+,\s])\s*\n\s*[^+,\s]", f"+{since}")
            since = None if ended else since
        written = since is not None and "(" not in since
        yield at, token.start(), code
        yield token.start(), token.end(), Context.WRITTEN if written else Context.STRING
        at, since = token.end(), since if since is None else f"{since}_"
    yield at, end, code


def without_forms(markup: str) -> str:
    """For a place inside another form. The page's script hands that one the first form's names."""
    pieces, opened = [], False
    for start, end, context in stretches(markup):
        piece = markup[start:end]
        if context is Context.TEXT:
            piece, opened = _FORM_MARK * opened + piece, False
        elif context is Context.TAG and re.match(r"(?i)</form", piece):
            piece = re.sub(r"(?i)<(/form\s*)>", r"<!--ft-\1-->", piece)
        elif context is Context.TAG and re.match(r"(?i)<form[\s/>]", piece):
            piece, opened = f"<ft-{piece[1:]}", True
        pieces.append(piece)
    return "".join(pieces)


def with_forms(markup: str) -> str:
    """Undoes `without_forms`."""
    markup = re.sub(r"(?i)<ft-(?=form)", "<", markup.replace(_FORM_MARK, ""))
    return re.sub(r"(?i)<!--ft-(/form\s*)-->", r"<\1>", markup)


def _references(pattern: str | re.Pattern[str], text: str) -> str:
    return re.sub(pattern, lambda found: f"&#{ord(found[0])};", text)


def _script_escapes(found: re.Match[str]) -> str:
    units = found[0].encode("utf-16-be", "surrogatepass").hex()
    return "".join(f"\\u{units[n : n + 4]}" for n in range(0, len(units), 4))


def sendable(text: str, context: Context) -> str:
    """Trusted markup or code, with the characters that a marketplace would refuse spelt another way."""
    if context in SCRIPTED:
        return UNSENDABLE.sub(_script_escapes, text)
    if context is Context.STYLE:
        return UNSENDABLE.sub(lambda found: f"\\{ord(found[0]):06x}", text)
    if context in (Context.TEXT, Context.ATTRIBUTE, Context.LINK):
        text = re.sub(r"&#?\w*;?", _bare_ampersand, text)
    return _references(UNSENDABLE, text)


def _bare_ampersand(found: re.Match[str]) -> str:
    """Whatever a browser could read as a reference, with or without its semicolon, is left for it to."""
    return f"&amp;{found[0][1:]}" if html.unescape(found[0]) == found[0] else found[0]


def before_a_value(markup: str, context: Context) -> str:
    """A value must not complete a tag that the template has only begun, as in `a <${x}`."""
    return f"{markup[:-1]}&lt;" if context is Context.TEXT and markup.endswith("<") else markup


def as_text(value: str, context: Context) -> str:
    """The value, escaped so that the browser shows it, or a script gets it, exactly and as text."""
    if context is Context.WRITTEN:
        value = html.escape(value)
    if context in SCRIPTED:
        # Nothing that could end a string, a comment, a pattern, an attribute or the element is left as it is.
        escaped = UNSENDABLE.sub(_script_escapes, re.sub(r"[^\w .,:!?@%~-]", _script_escapes, value))
        quote = {Context.CODE: '"', Context.HANDLER_CODE: "&quot;"}.get(context, "")
        return quote + escaped + quote
    if context is Context.STYLE:
        return sendable(re.sub(r"[^\w#.%-]", lambda found: f"\\{ord(found[0]):06x}", value), context)
    if context is Context.LINK and _UNSAFE_LINK.match(re.sub(r"[\x00-\x20]", "", value)):
        raise ValueError("would run as code when used as a link. Give an http(s) address")
    if context is Context.COMMENT:
        return _references(UNSENDABLE, _references(r"[^\w .,]", value))
    if context in (Context.TAG, Context.BARE_ATTRIBUTE, Context.CLIENT_TEMPLATE, Context.LINK):
        # A link may be unquoted too, where a space or an equals sign would start another attribute.
        return _references(UNSENDABLE, _references(r"[^\w./:?#%~,+@-]", value))
    escaped = html.escape(html.escape(value) if context is Context.DOCUMENT else value)
    return _references(UNSENDABLE, escaped.replace("${", "&#36;{"))
