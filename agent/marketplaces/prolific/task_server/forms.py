"""Reads the form that a participant's browser sends."""

from email import policy
from email.parser import BytesParser
from urllib.parse import parse_qsl

from agent.marketplaces.prolific.task_server.rate_limits import MAX_FIELDS

# The page's own plumbing, which is no part of an answer.
_NOT_ANSWERS = frozenset({"assignmentId", "hitId", "turkSubmitTo", "workerId"})


class BadForm(Exception):
    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


def answers_in(content_type: str, body: bytes) -> list[tuple[str, str]]:
    """Never empty, since work with no fields is taken for work that was never sent."""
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
    return [field for field in kept if field[0] not in _NOT_ANSWERS] or [("blank", "")]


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
    try:
        message = BytesParser(policy=policy.HTTP).parsebytes(
            f"Content-Type: {content_type}\r\n\r\n".encode() + body
        )
        fields = []
        for part in message.iter_parts():
            named, content = part["content-disposition"].params, part.get_payload(decode=True)
            text = content.decode(errors="replace") if isinstance(content, bytes) else ""
            fields.append((_text(named["name"]), _text(named.get("filename", text))))
    except (AttributeError, LookupError, ValueError, RecursionError):
        raise BadForm(400, "The form could not be read. Go back and send it again.") from None
    return fields


def _text(value: str) -> str:
    return value.encode(errors="surrogateescape").decode(errors="replace")
