"""Reads the form that a participant's browser sends."""

import json
import logging
import re
from itertools import chain
from urllib.parse import parse_qsl

from python_multipart.multipart import Field, File, FormParser, parse_options_header

from agent.marketplaces.prolific.task_server.rate_limits import MAX_BODY_BYTES, MAX_FIELDS
from storage.tables import NOT_SENT, SKIPPED

# Its warnings about a bad form would land among the JSON logs.
logging.getLogger("python_multipart").addHandler(logging.NullHandler())

# The page's own plumbing, which is no part of an answer.
_NOT_ANSWERS = frozenset({"assignmentId", "hitId", "turkSubmitTo", "workerId"})
_UNSTORABLE = re.compile("[\0\ud800-\udfff]")
# No upload goes to disk, and a field's name may be as long as in any other form.
_PARSER_LIMITS = {"MAX_MEMORY_FILE_SIZE": MAX_BODY_BYTES, "MAX_HEADER_SIZE": MAX_BODY_BYTES}


class BadForm(Exception):
    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


def answers_in(content_type: str, body: bytes) -> list[tuple[str, str]]:
    """The form's answers. A form that holds none is marked as skipped."""
    kind = content_type.partition(";")[0].strip().lower()
    if kind == "application/x-www-form-urlencoded":
        fields = _encoded(body)
    elif kind == "multipart/form-data":
        fields = _parts(content_type, body)
    else:
        raise BadForm(415, "These answers did not come from the task's form.")
    if not fields:
        raise BadForm(400, "The form came with nothing in it. Go back and send it again.")
    # No database takes a NUL in text.
    kept = [(name.replace("\0", "\ufffd"), value.replace("\0", "\ufffd")) for name, value in fields]
    return [field for field in kept if field[0] not in _NOT_ANSWERS] or [(SKIPPED, NOT_SENT)]


def draft_in(body: bytes) -> tuple[object, list[tuple[str, str]]]:
    """The page's own record of its work, and the fields that it would send."""
    try:
        sent = json.loads(body)
        draft, fields = sent["draft"], [(name, value) for name, value in sent["fields"]]
        if _UNSTORABLE.search("".join(chain.from_iterable(fields))):
            fields = [(_storable(name), _storable(value)) for name, value in fields]
    except (ValueError, LookupError, TypeError, RecursionError):
        raise BadForm(400, "This draft did not come from the task's page.") from None
    if len(fields) > MAX_FIELDS:
        raise _too_many()
    return draft, fields


def _storable(text: str) -> str:
    return _UNSTORABLE.sub("\ufffd", text)


def _too_many() -> BadForm:
    return BadForm(413, f"The form has over {MAX_FIELDS:,} fields. Please tell the researcher.")


def _encoded(body: bytes) -> list[tuple[str, str]]:
    try:
        return parse_qsl(body.decode(errors="replace"), keep_blank_values=True, max_num_fields=MAX_FIELDS)
    except ValueError:
        raise _too_many() from None


def _parts(content_type: str, body: bytes) -> list[tuple[str, str]]:
    """Of a file, only the name is kept, as in a form that is not multipart."""
    if body.count(b"\n--") > MAX_FIELDS:
        raise _too_many()
    fields: list[tuple[str, str]] = []

    def on_field(field: Field) -> None:
        fields.append((_text(field.field_name), _text(field.value)))

    def on_file(file: File) -> None:
        fields.append((_text(file.field_name), _text(file.file_name)))

    try:
        boundary = parse_options_header(content_type)[1][b"boundary"]
        parser = FormParser("multipart/form-data", on_field, on_file, None, boundary, config=_PARSER_LIMITS)
        parser.write(body)
        # The parser would silently drop a last field that is not closed. It ignores what follows the end.
        parser.write(b"\r\n--" + boundary + b"--")
    except (KeyError, ValueError):
        raise BadForm(400, "The form could not be read. Go back and send it again.") from None
    return fields


def _text(value: bytes | None) -> str:
    return (value or b"").decode(errors="replace")
