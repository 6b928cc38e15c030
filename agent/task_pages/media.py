"""Files that a page names, and the addresses that stand for them."""

import re
from collections.abc import Callable
from urllib.parse import unquote

from agent.files.items import MEDIA_KINDS

Files = Callable[[str], str | None]
"""Given a file's name, its address, if the campaign has that file."""

ADDRESS = re.compile(r"ft-file-[0-9a-f]{32}\.[a-z0-9]+")
"""Relative to the page. No context escapes its characters, so a server can find it in a finished page."""

CELL_SUFFIXES = (*MEDIA_KINDS, ".pdf", ".vtt")
"""Cells may come from anyone, so they cannot name the items or the campaign file."""
TEMPLATE_SUFFIXES = (*CELL_SUFFIXES, ".css", ".js", ".mjs", ".woff", ".woff2", ".ttf", ".ico")

_SUFFIX = re.compile(rf"(?i)(?:{'|'.join(map(re.escape, TEMPLATE_SUFFIXES))})(?=$|[?#])")
_REMOTE = re.compile(r"[a-zA-Z][\w+.-]+:|//|#")


def no_files(name: str) -> None:
    return None


def address_of(digest: str, name: str) -> str:
    return f"ft-file-{digest[:32]}{suffix_of(name)}"


def suffix_of(link: str) -> str:
    found = _SUFFIX.search(link)
    return found[0].lower() if found else ""


def is_local(link: str, suffixes: tuple[str, ...] = CELL_SUFFIXES) -> bool:
    link = link.strip()
    return len(link) < 1000 and "\n" not in link and not _REMOTE.match(link) and suffix_of(link) in suffixes


def served_as(link: str, files: Files, suffixes: tuple[str, ...] = CELL_SUFFIXES) -> str | None:
    """The address for a local link. A fragment, as in clip.mp4#t=5, is kept."""
    if not is_local(link, suffixes):
        return None
    link = link.strip().replace("\\", "/")
    if link.lower().endswith(suffixes) and (found := files(link)):
        return found
    name, mark, fragment = link.partition("#")
    name = unquote(name.partition("?")[0])
    found = files(name) if name.lower().endswith(suffixes) else None
    return found and found + mark + fragment


def media_kind(cell: str) -> str | None:
    """Whether a cell is the name or the address of an image, audio or video."""
    if inline := re.match(r"data:(image|audio|video)/", cell):
        return inline[1]
    is_link = re.fullmatch(r"https?://\S+", cell) or is_local(cell)
    return MEDIA_KINDS.get(suffix_of(cell)) if is_link else None
