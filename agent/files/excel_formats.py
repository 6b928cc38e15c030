"""A spreadsheet cell as text. A cell that shows 007, 15% or 3 May holds a number and a format for it."""

import re
from datetime import date, datetime, time, timedelta
from decimal import ROUND_HALF_UP, Context, Decimal
from functools import lru_cache

_TOKEN = re.compile(r'(?i)"[^"]*"|[\\_*].|\[[^\]]*\]|General|AM/PM|E[+-]0+|y+|m+|d+|h+|s+(?:\.0+)?|.')
_DIGITS = ("0", "#", "?")
# These look different on each machine, as they follow its region's settings.
_REGIONAL = re.compile(r"mm-dd-yy|m/d/yy h:mm|\[\$-(F800|F400|x-sys).*")
_ROUNDING = Context(prec=1000, rounding=ROUND_HALF_UP)
_DAY_0 = date(1899, 12, 30)


def unmistakable(number: str) -> str:
    """Typed by hand, 1.234 could be over a thousand. 1.2340 could not."""
    return f"{number}0" if re.fullmatch(r"[1-9][0-9]{0,2}\.[0-9]{3}", number) else number


def held(value: object) -> str:
    """All that the cell holds, whatever its format hides."""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, float):
        # A spreadsheet keeps 15 digits. Those after them are noise from binary fractions.
        return f"{Decimal(f'{value:.15g}'):f}"
    if isinstance(value, timedelta):
        return _moment(value, _sections("[h]:mm:ss")[0])
    if isinstance(value, datetime):
        return (value + timedelta(seconds=0.5 * (value.year < 9999))).isoformat(" ", "seconds")
    return "" if value is None else str(value)


def shown(value: object, number_format: str) -> str:
    """What the spreadsheet showed. For a format that is not followed here, what the cell holds."""
    if isinstance(value, date | time | timedelta):
        if _REGIONAL.fullmatch(number_format):
            return held(value).removesuffix(" 00:00:00")
        return _moment(value, _sections(number_format)[0])
    if isinstance(value, bool) or not isinstance(value, int | float) or number_format in ("General", "@"):
        return held(value)
    number, sections = Decimal(held(value)), _sections(number_format)
    if not number.is_finite() or re.search(r"\[[<>=]|[?#0]/[?#1-9]|#0\.0E", number_format):
        return held(value)
    section = 1 if number < 0 and len(sections) > 1 else 2 if number == 0 and len(sections) > 2 else 0
    return "-" * (number < 0 and section == 0) + _number(abs(number), sections[section]).strip()


@lru_cache(maxsize=256)
def _sections(number_format: str) -> list[list[str]]:
    """The tokens for positive numbers, then perhaps for negative ones and for zero."""
    sections: list[list[str]] = [[]]
    for token in _TOKEN.findall(number_format[:255]):
        if token == ";":
            sections.append([])
        else:
            sections[-1].append(token)
    return sections


def _literal(token: str) -> str:
    if token[0] == "[":
        # A currency sign with its region, like [$£-809]. Any other is a colour.
        return token[2:-1].partition("-")[0] if token.startswith("[$") else ""
    return "" if token[0] in "_*" else token[1:] if token[0] == "\\" else token.strip('"')


def _number(number: Decimal, tokens: list[str]) -> str:
    places = [n for n, token in enumerate(tokens) if token in _DIGITS]
    if not places:
        return "".join(
            f"{number:f}" if each.lower() in ("general", "@") else _literal(each) for each in tokens
        )
    point = tokens.index(".") if "." in tokens else len(tokens)
    before, after = [n for n in places if n < point], [n for n in places if n > point]
    commas = [n for n, token in enumerate(tokens) if token == "," and n > places[0]]
    # A comma after the last digit counts in thousands.
    number = number.scaleb(2 * tokens.count("%") - 3 * sum(n > places[-1] for n in commas))
    parts = ["" if n in commas else _literal(token) for n, token in enumerate(tokens)]
    for n, token in enumerate(tokens):
        if token[:2].upper() in ("E+", "E-"):
            power = Context(len(after) + 1, ROUND_HALF_UP).plus(number).adjusted() if number else 0
            number, parts[n] = number.scaleb(-power), f"E{power:+0{len(token) - 1}}"
    whole, _, fraction = f"{_ROUNDING.quantize(number, Decimal(1).scaleb(-len(after))):f}".partition(".")
    whole = whole.lstrip("0").zfill(sum(tokens[n] == "0" for n in before))
    fraction = fraction.rstrip("0").ljust(sum(tokens[n] == "0" for n in after), "0")
    digits = list(whole)
    if any(n < places[-1] for n in commas):
        digits = re.findall(r".,?", re.sub(r"(?<=.)(?=(...)+$)", ",", whole))
    for n in reversed(before):
        parts[n] = digits.pop() if digits else ""
    first = before[0] if before else point
    parts[first] = "".join(digits) + parts[first]
    for position, n in enumerate(after):
        parts[n] = fraction[position : position + 1]
    return "".join(parts)


def _moment(value: date | time | timedelta, tokens: list[str]) -> str:
    midnight = datetime.combine(_DAY_0, time())
    if isinstance(value, timedelta):
        when = midnight + value
    elif isinstance(value, time):
        when = datetime.combine(_DAY_0, value)
    else:
        when = value if isinstance(value, datetime) else datetime.combine(value, time())
    codes = [token.lower() for token in tokens]
    if when.year < 9999 and not any("s.0" in code for code in codes):
        when += timedelta(seconds=0.5)
    units = [
        (n, code.strip("[")[0]) for n, code in enumerate(codes) if re.fullmatch(r"\[?[ymdhs]+[].0]*", code)
    ]
    parts = [f"{when:%p}" if code == "am/pm" else _literal(tokens[n]) for n, code in enumerate(codes)]
    for position, (n, unit) in enumerate(units):
        code, _, decimals = codes[n].partition(".")
        around = " " + "".join(each for _, each in units) + " "
        if code[0] == "[":
            seconds = {"h": 3600, "m": 60}.get(unit, 1)
            parts[n] = f"{(when - midnight) // timedelta(seconds=seconds):0{len(code) - 2}}"
        elif unit == "y":
            parts[n] = f"{when:%Y}" if len(code) > 2 else f"{when:%y}"
        elif len(code) > 2 and unit in "md":
            name = f"{when:%B}" if unit == "m" else f"{when:%A}"
            parts[n] = name[:3] if len(code) == 3 else name
        else:
            # The letter m is minutes after hours or before seconds, and otherwise the month.
            minutes = around[position] == "h" or around[position + 2] == "s"
            hour = (when.hour - 1) % 12 + 1 if "am/pm" in codes else when.hour
            count = {"m": when.minute if minutes else when.month, "d": when.day, "h": hour, "s": when.second}
            parts[n] = f"{count[unit]:0{min(len(code), 2)}}"
            parts[n] += f".{when:%f}"[: len(decimals) + 1] if decimals else ""
    return "".join(parts)
