"""The page's own scripts and styles, less comments and spare spaces: they count against the size limit."""

import base64
import json
import re
import zlib
from collections.abc import Iterator
from functools import cache
from importlib.resources import files

_STRING = re.compile(r'("(?:\\.|[^"\\])*")')


def _lines(folder: str, name: str) -> Iterator[str]:
    source = files("agent.task_pages").joinpath(folder, name).read_text(encoding="utf-8")
    return (line.strip() for line in source.splitlines() if not line.lstrip().startswith(("//", "/*")))


@cache
def script(name: str) -> str:
    return "".join(
        # A line with a pattern in it is left as it is, since the pattern may hold quotes or spaces.
        line
        if "/" in _STRING.sub("", line)
        else "".join(
            part if n % 2 else re.sub(r" ?([^\w\s$]) ?", r"\1", part)
            for n, part in enumerate(_STRING.split(line))
        )
        for line in _lines("scripts", f"{name}.js")
    )


@cache
def style(name: str) -> str:
    rules = re.sub(r" ?([{};,]) ?|(:) ", r"\1\2", "".join(_lines("styles", f"{name}.css")))
    return f"<style>{rules}</style>"


@cache
def packed(styles: str, code: str, host: str) -> str:
    """Both in half the room, for a page near a marketplace's limit. `host` is the code for that variable."""
    whole = f'document.head.insertAdjacentHTML("beforeend",{json.dumps(styles)});{code}'
    data = base64.b64encode(zlib.compress(whole.encode(), 9)).decode()
    return (
        f'<script>(h=>new Response(new Response(Uint8Array.from(atob("{data}"),c=>c.charCodeAt(0))).body'
        f'.pipeThrough(new DecompressionStream("deflate"))).text().then(t=>Function("host",t)(h)))({host})'
        "</script>"
    )
