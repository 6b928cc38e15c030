"""The XML in which MTurk takes a question and gives back an answer."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from xml.etree import ElementTree
from xml.sax.saxutils import escape

from agent.sandbox.mturk.errors import Json, Refusal, bad_value, request_error
from agent.sandbox.mturk.quirks import Switches

RESERVED_FIELDS = frozenset({"assignmentId", "hitId", "turkSubmitTo", "workerId"})
PREVIEW_ID = "ASSIGNMENT_ID_NOT_AVAILABLE"

_MAX_BYTES = 65_535
_SCHEMAS = "http://mechanicalturk.amazonaws.com/AWSMechanicalTurkDataSchemas/"
_HTML = f"{{{_SCHEMAS}2011-11-11/HTMLQuestion.xsd}}"
_EXTERNAL = f"{{{_SCHEMAS}2006-07-14/ExternalQuestion.xsd}}"
_CHILDREN = {
    f"{_HTML}HTMLQuestion": [f"{_HTML}HTMLContent", f"{_HTML}FrameHeight"],
    f"{_EXTERNAL}ExternalQuestion": [f"{_EXTERNAL}ExternalURL", f"{_EXTERNAL}FrameHeight"],
}
_FOUR_BYTES = re.compile("[\U00010000-\U0010ffff]")
_CONTROL = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f]")
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_RAW_TEXT = re.compile(r"<(script|style)\b.*?</\1|<!--.*?-->", re.DOTALL | re.IGNORECASE)
_BARE_AMPERSAND = re.compile(r"&(?!#?\w+;|\s)")


@dataclass(frozen=True)
class Question:
    """It has `html` or a `url`, and the other is empty."""

    html: str
    url: str
    frame_height: int


def parse_question(xml: str) -> Question:
    try:
        root = ElementTree.fromstring(xml)
    except ElementTree.ParseError as error:
        raise _malformed(str(error)) from None
    if root.tag not in _CHILDREN:
        raise _malformed("the root must be HTMLQuestion or ExternalQuestion, in its own namespace")
    if [child.tag for child in root] != _CHILDREN[root.tag] or any(len(child) for child in root):
        raise _malformed("the question must hold its content, as text, and then FrameHeight")
    content, height = (child.text or "" for child in root)
    if not re.fullmatch("[0-9]{1,9}", height.strip()):
        raise _malformed("FrameHeight must be a whole number")
    if root.tag.startswith(_HTML):
        return Question(content, "", int(height))
    if not re.fullmatch(r"https://[A-Za-z0-9.:-]+([/?#]\S*)?", content.strip()):
        raise bad_value("ExternalURL", content, "It must be an HTTPS address.")
    return Question("", content.strip(), int(height))


def check_question(xml: str, switches: Switches) -> None:
    if len(xml.encode()) > _MAX_BYTES:
        raise bad_value("Question", xml, f"It may be at most {_MAX_BYTES} bytes.")
    if not xml.isascii() and _FOUR_BYTES.search(xml):
        raise bad_value("Question", xml)
    question = parse_question(xml)
    if not question.url and not re.match(r"\s*<!doctype\s+html", question.html, re.IGNORECASE):
        raise _malformed("HTMLContent must be an HTML5 page that starts with its doctype")
    if switches.bare_ampersand_refused and _BARE_AMPERSAND.search(_RAW_TEXT.sub("", question.html)):
        raise _malformed("& did not start a character reference")


def _malformed(why: str) -> Refusal:
    return request_error(
        "XMLParseError", f"There was an error parsing the XML question in your request: {why}."
    )


def plain_text(params: Json, name: str, longest: int, switches: Switches, *, required: bool = False) -> str:
    """A field that workers read. A `longest` of 0 sets no limit."""
    text: str = params.get(name, "")
    if longest and len(text) > longest:
        raise bad_value(name, text, f"It may be at most {longest} characters.")
    if required and not text.strip():
        raise bad_value(name, text, "It may not be empty.")
    if _CONTROL.search(text) or (switches.four_byte_text_refused and _FOUR_BYTES.search(text)):
        raise bad_value(name, text)
    return text


def answer_xml(fields: Sequence[tuple[str, str]], switches: Switches) -> str:
    kept: dict[str, str] = {}
    for name, value in fields:
        if name not in kept or switches.repeated_fields == "last":
            kept[name] = value
        elif switches.repeated_fields == "joined":
            kept[name] += f"|{value}"

    def ascii_text(text: str) -> str:
        # A parser would turn a literal carriage return into a line feed.
        text = escape(text, {"\r": "&#13;"})
        text = _NOT_XML.sub(lambda odd: f"&#{ord(odd[0])};" * switches.control_characters_kept, text)
        return text.encode("ascii", "xmlcharrefreplace").decode()

    answers = "".join(
        f"<Answer><QuestionIdentifier>{ascii_text(name)}</QuestionIdentifier>"
        f"<FreeText>{ascii_text(value)}</FreeText></Answer>"
        for name, value in kept.items()
    )
    return (
        '<?xml version="1.0" encoding="ASCII"?>'
        f'<QuestionFormAnswers xmlns="{_SCHEMAS}2005-10-01/QuestionFormAnswers.xsd">'
        f"{answers}</QuestionFormAnswers>"
    )
