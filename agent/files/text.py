"""The one place where a user's file becomes text."""

import codecs
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import BinaryIO

from agent.errors import BadInput
from agent.files.limits import LONGEST_LINE, MAX_TEXT_BYTES, megabytes

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
]
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an old Office file (.xls, .doc), or one with a password",
    b"\x1f\x8b": "a gzip archive",
    b"%PDF-": "a PDF",
    b"PAR1\x15": "a Parquet file",
    b"{\\rtf": "rich text (RTF)",
}
_CHUNK = 1 << 20


class UnknownEncoding(BadInput):
    """The bytes are not text in the encoding that was tried."""


@dataclass(frozen=True)
class TextFile:
    """A file that is known to be text in this encoding."""

    path: Path
    encoding: str

    def start(self, characters: int = 10_000) -> str:
        with _reading(self.path), self.path.open(encoding=self.encoding) as file:
            return file.read(characters).lstrip("\ufeff")

    def lines(self) -> Iterator[str]:
        """Each with its own ending, be that LF, CRLF or CR."""
        with _reading(self.path), self.path.open(encoding=self.encoding, newline="") as file:
            for number, line in enumerate(iter(partial(file.readline, LONGEST_LINE + 1), ""), 1):
                if len(line) > LONGEST_LINE:
                    raise BadInput(
                        f"{self.path}, line {number}: the line is over the limit of {LONGEST_LINE:,} "
                        "characters. Put each row on a line of its own, and link to large content."
                    )
                # Joining files leaves a mark at the start of each, and old Windows tools end with Ctrl-Z.
                yield line.lstrip("\ufeff").removesuffix("\x1a")


def read_text(path: Path, encoding: str | None = None) -> str:
    """The whole of a small file."""
    first_bytes(path, MAX_TEXT_BYTES)
    return "".join(text_file(path, encoding).lines())


def first_bytes(path: Path, most_bytes: int) -> bytes:
    """Enough to tell what kind of file it is, if it can be read and is not too large."""
    with _reading(path):
        if path.exists() and not path.is_file():
            raise BadInput(f"{path}: cannot be read, as it is a folder or a pipe. Name a saved file.")
        if path.stat().st_size > most_bytes:
            raise BadInput(f"{path}: the file is over the limit of {megabytes(most_bytes)}. Make it smaller.")
        with path.open("rb") as file:
            return file.read(1024)


def text_file(path: Path, encoding: str | None = None) -> TextFile:
    """What the file shows itself to be wins over `encoding`. A code page is never guessed."""
    with _reading(path), path.open("rb") as file:
        head = file.read(200)
        for sign, kind in _NOT_TEXT.items():
            if head.startswith(sign):
                raise BadInput(
                    f"{path}: this is {kind}, not plain text. Unpack it, or save it as UTF-8 text "
                    '(for a table, "CSV UTF-8" or .xlsx).'
                )
        shown = next((name for mark, name in _MARKS if head.startswith(mark)), _unmarked(head))
        try:
            # Valid UTF-8 beyond ASCII is no accident: the file was saved again since its encoding was named.
            if not _check(path, file, shown or "utf-8") or shown or not encoding:
                return TextFile(path, shown or "utf-8")
        except UnknownEncoding:
            if shown or not encoding:
                raise
        _check(path, file, encoding)
        return TextFile(path, encoding)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        raise BadInput(f"{path}: there is no such file. Check the path.") from None
    except OSError as error:
        raise BadInput(f"{path}: cannot be read ({error.strerror}). Name a readable file.") from None


def _check(path: Path, file: BinaryIO, encoding: str) -> bool:
    """Refuses what is not text in this encoding. Returns whether it is all ASCII."""
    file.seek(0)
    decoder, plain = codecs.getincrementaldecoder(encoding)(), True
    try:
        while chunk := file.read(_CHUNK):
            text = decoder.decode(chunk)
            plain = plain and text.isascii()
            if "\0" in text:
                raise BadInput(
                    f"{path}, line {_find(path, encoding, chr(0))[0]}: there is a NUL byte, so this is not "
                    "text. Save it as UTF-8."
                )
        decoder.decode(b"", final=True)
    except UnicodeDecodeError as error:
        line, near = _find(path, encoding, "\ufffd")
        raise UnknownEncoding(
            f"{path}, line {line}: byte 0x{error.object[error.start]:02X} is not {encoding.upper()} text "
            f"(in {near!r}), so the file is in another encoding, such as a Windows code page. "
            + ('Save it as "CSV UTF-8".' if path.suffix.lower() == ".csv" else "Save it as UTF-8.")
        ) from None
    except UnicodeError:
        raise UnknownEncoding(f"{path}: this is not {encoding.upper()} text. Save it as UTF-8.") from None
    return plain


def _find(path: Path, encoding: str, character: str) -> tuple[int, str]:
    """The first line that has it, and the words around it."""
    number = 1
    with path.open(encoding=encoding, errors="replace") as file:
        for text in iter(partial(file.read, _CHUNK), ""):
            if (at := text.find(character)) >= 0:
                near = re.search(f".*{character}.*", text[max(0, at - 20) : at + 20])
                return number + text.count("\n", 0, at), near[0] if near else ""
            number += text.count("\n")
    return number, ""


def _unmarked(head: bytes) -> str | None:
    """UTF-16 without a mark shows as a zero in every other byte of plain letters."""
    if head[1::2].count(0) > len(head) // 4:
        return "utf-16-le"
    return "utf-16-be" if head[::2].count(0) > len(head) // 4 else None
