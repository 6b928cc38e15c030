"""The one place where a user's file becomes text."""

import codecs
from pathlib import Path

from agent.errors import BadInput

MOST_BYTES = 500_000_000

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]


class UnknownEncoding(BadInput):
    """The bytes are not text in the encoding that was tried."""


def read_text(path: Path, encoding: str | None = None) -> str:
    """The file's text. A byte-order mark wins over `encoding`; a code page is never guessed."""
    try:
        if path.stat().st_size > MOST_BYTES:
            raise BadInput(f"{path}: the file is over the limit of {MOST_BYTES // 10**6} MB. Split it.")
        data = path.read_bytes()
    except FileNotFoundError:
        raise BadInput(f"{path}: there is no such file. Check the path.") from None
    except OSError as error:
        raise BadInput(f"{path}: cannot be read ({error.strerror}). Name a readable file.") from None
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise BadInput(f'{path}: this is a workbook or an archive, not text. Save it as "CSV UTF-8".')
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), encoding or _unmarked(data))
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise UnknownEncoding(
            f"{path}, line {line}: byte 0x{data[error.start]:02X} is not {encoding.upper()} text, so the "
            "file "
            'is in another encoding, such as a Windows code page. Save it as UTF-8 ("CSV UTF-8" in Excel).'
        ) from None
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise BadInput(f"{path}, line {line}: there is a NUL byte, so this is not text. Save it as UTF-8.")
    # Old Windows tools end a file with Ctrl-Z.
    return text.lstrip("\ufeff").removesuffix("\x1a")


def _unmarked(data: bytes) -> str:
    """UTF-16 without a mark shows as a zero in every other byte of plain letters."""
    head = data[:200]
    if head[1::2].count(0) > len(head) // 4:
        return "utf-16-le"
    return "utf-16-be" if head[::2].count(0) > len(head) // 4 else "utf-8"
