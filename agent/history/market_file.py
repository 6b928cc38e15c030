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
from agent.units import format_amount
from policies.fitting.market import TakeFit
from policies.fitting.response import if_clear

_MAX_RUN_LENGTHS = 200
# The limits of `MarketSettings`.
_MAX_LOST, _MAX_ELASTICITY, _MAX_AGEING = 0.45, 10, 3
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
        keys |= _in_words(fit.take)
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


def _in_words(take: TakeFit) -> dict[str, Any]:
    """The pace at a pay. An elasticity or an ageing that the data leave unclear is left to the prior."""
    elasticity, ageing = if_clear(take.response.elasticity), if_clear(take.response.ageing)
    # A fraction of a cent an item is written as whole cents for a bundle.
    bundle = next((size for size in (1, 10, 100) if _is_whole(take.pay * size)), 1000)
    if not round(take.pay * bundle):
        return {}
    keys = {
        "items_per_hour": _rounded(take.response.pace if ageing or take.slope else take.pace.value),
        "at_reward": format_amount(round(take.pay * bundle)),
        "at_bundle": bundle if bundle > 1 else None,
        "elasticity": elasticity and _rounded(min(elasticity, _MAX_ELASTICITY), 2),
        "ageing": ageing and _rounded(min(ageing, _MAX_AGEING), 2),
    }
    return {key: value for key, value in keys.items() if value is not None}


def _is_whole(cents: float) -> bool:
    return cents > 0 and abs(cents - round(cents)) <= 0.01 * cents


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
    # The pace in words replaces the paper's curve, and a level of arrivals that has no pattern.
    replaced = {"take", *([] if isinstance(keys["arrivals"], list) else ["arrivals"])}
    for key, value in keys.items():
        if key in replaced and "items_per_hour" in keys:
            continue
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
