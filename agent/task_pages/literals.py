"""Reads cells that were written to be pasted into a script."""

import ast
import json
import re
import warnings

_ESCAPE = re.compile(r"\\(?:u\{([0-9a-fA-F]{1,5})\}|u([0-9a-fA-F]{4})|x([0-9a-fA-F]{2})|(.))", re.DOTALL)
_LETTERS = {"n": "\n", "r": "\r", "t": "\t", "b": "\b", "f": "\f", "v": "\v", "0": "\0", "\n": ""}


def value_of(cell: str) -> object:
    """JSON, or a value as Python prints it, which is how pandas writes a list."""
    try:
        return json.loads(cell.strip() or "null")
    except (ValueError, RecursionError):
        pass
    try:
        with warnings.catch_warnings(action="ignore"):
            return json.loads(json.dumps(ast.literal_eval(cell.strip())))
    except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
        raise ValueError(
            "is declared as JSON, but is not. Mend the cell, or remove the declaration"
        ) from None


def script_text(cell: str) -> str:
    """What a script would read, were the cell pasted between quotes."""

    def character(found: re.Match[str]) -> str:
        digits = found[1] or found[2] or found[3]
        return chr(int(digits, 16)) if digits else _LETTERS.get(found[4], found[4])

    return _ESCAPE.sub(character, cell)
