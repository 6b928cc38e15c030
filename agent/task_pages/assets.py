"""The page's own scripts and styles, less comments and spare spaces: they count against the size limit."""

import re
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
