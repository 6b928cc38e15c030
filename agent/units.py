"""Money and durations, as people write and read them."""

import difflib
import re
from collections.abc import Iterable
from datetime import timedelta
from decimal import Decimal

_MAX_CENTS = 10**11
_SIGNS = {"USD": "$", "GBP": "£"}
_LONGEST = timedelta(days=365)
_SECONDS = {
    **dict.fromkeys(["s", "sec", "secs", "second", "seconds"], 1),
    **dict.fromkeys(["m", "min", "mins", "minute", "minutes"], 60),
    **dict.fromkeys(["h", "hr", "hrs", "hour", "hours"], 3600),
    **dict.fromkeys(["d", "day", "days"], 86400),
    **dict.fromkeys(["w", "week", "weeks"], 7 * 86400),
}
_PART = re.compile(r"([0-9]{1,12}(?:\.[0-9]+)?)\s*([a-z]+)\s*")


def parse_cents(value: object) -> int:
    """Whole cents from dollars such as "0.12" or "$1,200"."""
    text = str(value).strip().removeprefix("$").removeprefix("£").strip()
    if re.fullmatch(r"[1-9][0-9]{0,2}(,[0-9]{3})+(\.[0-9]*)?", text):
        text = text.replace(",", "")
    if not re.fullmatch(r"[0-9]+\.?[0-9]*|\.[0-9]+", text):
        raise ValueError(f'{value!r} is not an amount of money. Write dollars with a point, like "0.12"')
    cents = Decimal(text) * 100
    if cents > _MAX_CENTS:
        raise ValueError(f"{value!r} is over the limit of {format_money(_MAX_CENTS)}. Lower it")
    if cents != int(cents):
        low = int(cents)
        raise ValueError(
            f'{value!r} has a fraction of a cent. Write "{format_amount(low)}" or "{format_amount(low + 1)}"'
        )
    return int(cents)


def format_amount(cents: int) -> str:
    """1250 as "12.50"."""
    return f"{cents // 100}.{cents % 100:02d}"


def format_money(cents: float, currency: str = "USD") -> str:
    """1250 as "$12.50" or "£12.50". An expectation is rounded to the cent."""
    whole = abs(round(cents))
    return f"{'-' * (cents <= -0.5)}{_SIGNS[currency]}{whole // 100:,}.{whole % 100:02d}"


def parse_duration(value: object) -> timedelta:
    """From text such as "20m", "24 hours" or "1h30m"."""
    text = str(value).strip().lower()
    parts = _PART.findall(text)
    if not parts or _PART.sub("", text) or any(unit not in _SECONDS for _, unit in parts):
        raise ValueError(f'{value!r} is not a duration. Write a number and a unit, like "90s", "20m" or "3d"')
    seconds = sum(float(number) * _SECONDS[unit] for number, unit in parts)
    if seconds > _LONGEST.total_seconds():
        raise ValueError(f"{value!r} is over the limit of 365 days. Shorten it")
    return timedelta(seconds=seconds)


def format_duration(duration: timedelta) -> str:
    """A duration in its two largest units, in a form that `parse_duration` reads."""
    seconds = duration.total_seconds()
    if seconds < 60:
        return f"{seconds:.3g}s"
    if seconds < 3599.5:
        large, small, units = *divmod(round(seconds), 60), "ms"
    elif seconds < 72 * 3600:
        large, small, units = *divmod(round(seconds / 60), 60), "hm"
    else:
        large, small, units = *divmod(round(seconds / 3600), 24), "dh"
    return f"{large}{units[0]} {small}{units[1]}" if small else f"{large}{units[0]}"


def percent(share: float) -> str:
    """Odds, with enough digits that near-certainty does not read as certainty."""
    if share > 0.9999:
        return "over 99.99%"
    return f"{share:.2%}" if share > 0.99 else f"{share:.1%}"


def format_bytes(size: float) -> str:
    """A size in decimal units, as file managers show it."""
    if size >= 999.5e6:
        return f"{size / 1e9:,.2f} GB"
    return f"{size / 1e6:.0f} MB" if size >= 999.5e3 else f"{size / 1e3:.0f} kB"


def pluralise(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def closest(word: str, known: Iterable[str]) -> str | None:
    """The known word that `word` is probably a slip for."""
    by_lower = {name.lower(): name for name in known}
    found = difflib.get_close_matches(word.lower(), by_lower, n=1, cutoff=0.7)
    return by_lower[found[0]] if found else None
