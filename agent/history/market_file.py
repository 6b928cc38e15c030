"""A fitted market as the keys of `[market]`, and as a file of them."""

import json
import textwrap
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from agent.campaign.sections.market import MarketSettings
from agent.errors import BadInput
from agent.files.text import read_text
from agent.history.fit import Learnt

_MAX_RUN_LENGTHS = 200
# The limits of `MarketSettings`.
_MAX_LOST = 0.45
_LONGEST_MEAN_RUN = 10_000
_DAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_WIDTH = 108


def market_keys(learnt: Learnt) -> dict[str, Any]:
    """Only what history showed. The rest keep their defaults."""
    fit = learnt.fit
    keys: dict[str, Any] = {
        "arrivals": [_rounded(rate) for rate in fit.arrivals] if fit.patterned else _rounded(fit.arrivals[0])
    }
    if fit.take:
        curve = fit.take.curve
        keys["take"] = {"s": _rounded(curve.s, 6), "b": round(curve.b, 4), "M": curve.M}
    if fit.runs:
        keys["items_per_visit"] = min(_rounded(fit.runs.mean.value), _LONGEST_MEAN_RUN)
        if fit.runs.lengths.max() > 1:
            keys["run_lengths"] = list(fit.runs.sample(_MAX_RUN_LENGTHS))
    for key, rate in [("return_rate", learnt.return_rate), ("abandon_rate", learnt.abandon_rate)]:
        if rate:
            keys[key] = min(round(rate.value, 3), _MAX_LOST)
    if not learnt.firm:
        keys["doubt"] = "wide"
    return keys


def check_replaceable(path: Path) -> None:
    """A slip of --output must not cost the requester their results or their campaign."""
    try:
        if not path.is_file():
            return
        keys = set(tomllib.loads(read_text(path)))
    except (BadInput, OSError, tomllib.TOMLDecodeError):
        keys = None
    if keys is None or not keys <= {"market", "arrivals_column", *MarketSettings.model_fields}:
        raise BadInput(f"--output: {path} is not a market file, and would be lost. Name another file.")


def market_toml(keys: Mapping[str, Any], comments: Sequence[str]) -> str:
    lines = []
    for comment in comments:
        # A file's name may hold characters that would end a comment, or that TOML forbids in one.
        printable = "".join(each if each.isprintable() else " " for each in comment)
        hang = "#   " if comment.startswith(("-", " ")) else "# "
        lines += textwrap.wrap(printable, _WIDTH, initial_indent="# ", subsequent_indent=hang) or ["#"]
    lines.append("")
    for key, value in keys.items():
        if key == "arrivals" and isinstance(value, list):
            lines.append("arrivals = [  # each hour of the week, UTC")
            for number, day in enumerate(_DAYS):
                lines += [f"    # {day}", *_listed(value[24 * number : 24 * number + 24], 12)]
            lines.append("]")
        elif isinstance(value, list):
            lines += [f"{key} = [", *_listed(value, 25), "]"]
        elif isinstance(value, dict):
            lines.append(f"{key} = {{ {', '.join(f'{name} = {number}' for name, number in value.items())} }}")
        else:
            lines.append(f"{key} = {json.dumps(value)}")
    return "\n".join(lines) + "\n"


def _listed(values: Sequence[float], width: int) -> list[str]:
    rows = (values[start : start + width] for start in range(0, len(values), width))
    return [f"    {', '.join(map(str, row))}," for row in rows]


def _rounded(value: float, digits: int = 4) -> float:
    rounded = float(f"{value:.{digits}g}")
    return int(rounded) if rounded.is_integer() else rounded
