"""Phrases and layout that the reports share."""

from collections.abc import Iterable, Mapping
from datetime import datetime
from typing import Any

from agent.units import format_money, pluralise


def offer_text(offer: Mapping[str, Any], currency: str = "USD", *, survey: bool = False) -> str:
    bonus = f" + {format_money(offer['bonus_cents'], currency)} bonus" if offer["bonus_cents"] else ""
    work = "a participant" if survey else f"for {pluralise(offer['bundle'], 'item')}"
    return f"{format_money(offer['reward_cents'], currency)}{bonus} {work}"


def moment(time: str | datetime) -> str:
    return f"{datetime.fromisoformat(time) if isinstance(time, str) else time:%Y-%m-%d %H:%M:%S} UTC"


def labelled(rows: Iterable[tuple[str, str]]) -> list[str]:
    rows = list(rows)
    width = max(len(label) for label, _ in rows)
    return [f"  {label:<{width}}  {text}" for label, text in rows]


def grid(rows: list[list[str]]) -> list[str]:
    """The first column to the left, and the rest to the right."""
    widths = [max(len(row[n]) for row in rows) for n in range(len(rows[0]))]
    return [
        "  ".join(
            [
                "",
                row[0].ljust(widths[0]),
                *(cell.rjust(width) for cell, width in zip(row[1:], widths[1:], strict=True)),
            ]
        ).rstrip()
        for row in rows
    ]
