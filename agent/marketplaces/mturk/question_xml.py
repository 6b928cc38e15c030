"""MTurk's question and answer XML."""

import re

from agent.task_pages.bundle import Fields

_SCHEMAS = "http://mechanicalturk.amazonaws.com/AWSMechanicalTurkDataSchemas"
_ANSWER = re.compile(r"<(?:\w+:)?Answer>(.*?)</(?:\w+:)?Answer>", re.DOTALL)
_ELEMENT = re.compile(
    r"<(?:\w+:)?(QuestionIdentifier|FreeText|SelectionIdentifier|OtherSelectionText|UploadedFileKey)\s*"
    r"(?:/>|>(.*?)</(?:\w+:)?\1>)",
    re.DOTALL,
)
_ESCAPE = re.compile(r"<!\[CDATA\[(.*?)\]\]>|&#([0-9]{1,7});|&#x([0-9a-fA-F]{1,6});|&(\w+);", re.DOTALL)
_NAMED = {"lt": "<", "gt": ">", "amp": "&", "quot": '"', "apos": "'"}


def question_xml(page: str) -> str:
    content = page.replace("]]>", "]]]]><![CDATA[>")
    return (
        f'<HTMLQuestion xmlns="{_SCHEMAS}/2011-11-11/HTMLQuestion.xsd">'
        f"<HTMLContent><![CDATA[{content}]]></HTMLContent><FrameHeight>0</FrameHeight></HTMLQuestion>"
    )


def answer_fields(xml: str) -> Fields:
    """Each field's values.

    An XML parser would refuse the whole answer over one control character or half of an emoji, both of
    which a worker can type, so this reads the flat format directly.
    """
    fields: Fields = {}
    for answer in _ANSWER.findall(xml):
        elements = [(tag, _text(content)) for tag, content in _ELEMENT.findall(answer)]
        name = next((text for tag, text in elements if tag == "QuestionIdentifier"), "")
        fields.setdefault(name, []).extend(text for tag, text in elements if tag != "QuestionIdentifier")
    return fields


def _text(content: str) -> str:
    def unescape(found: re.Match[str]) -> str:
        literal, decimal, hexadecimal, name = found.groups()
        if literal is not None or name:
            return literal if literal is not None else _NAMED.get(name, found[0])
        point = int(decimal) if decimal else int(hexadecimal, 16)
        return chr(point) if point <= 0x10FFFF else found[0]

    # The round trip joins the halves of a surrogate pair.
    return _ESCAPE.sub(unescape, content).encode("utf-16", "surrogatepass").decode("utf-16", "replace")
