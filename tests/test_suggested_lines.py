"""Each `key = value` that a message spells out is a line that the campaign file takes as it stands.

Lines with computed values are pasted and planned in `tests/agent/planning/test_refusals.py`.
"""

import ast
import re
import tomllib
from pathlib import Path

from pydantic import ValidationError

from agent.campaign.fields import Section
from agent.campaign.settings import Settings

AGENT = Path(__file__).parents[1] / "agent"
LINE = re.compile(r"""([a-z_.]+) = ("[^"]+"|\[[^][]+\]|\{[^{}]+\}|[0-9.]*[0-9]|true|false)?""")


def sections(base=Section):
    return [each for direct in base.__subclasses__() for each in (direct, *sections(direct))]


def suggestions():
    for path in AGENT.rglob("*.py"):
        tree = ast.parse(path.read_text("utf-8"))
        docstrings = {id(node.value) for node in ast.walk(tree) if isinstance(node, ast.Expr)}
        for node in ast.walk(tree):
            is_text = isinstance(node, ast.Constant) and isinstance(node.value, str)
            if (
                is_text
                and id(node) not in docstrings
                and not re.search(r"[<;]\s*\w+\W|\n.*\n", node.value[:200])
            ):
                yield from ((path.name, *found.groups()) for found in LINE.finditer(node.value))


def takes(section, key, value):
    try:
        section.model_validate({key: value})
    except ValidationError as error:
        return not any(problem["loc"][:1] == (key,) for problem in error.errors())
    return True


def test_every_line_that_a_message_spells_out_is_taken():
    keys = {key for section in sections() for key in section.model_fields}
    found = [each for each in suggestions() if each[1].rpartition(".")[2] in keys]
    assert Settings in sections() and len(found) > 20
    # A dotted key is refused under its own heading, and clashes with the heading above it.
    assert not [each for each in found if "." in each[1]]
    for file, key, text in found:
        if text and "..." not in text:
            value = tomllib.loads(f"{key} = {text}")[key]
            assert any(takes(section, key, value) for section in sections()), (file, key, text)
