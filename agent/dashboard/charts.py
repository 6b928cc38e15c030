"""Chart geometry, which `templates/chart.html` turns into SVG.

Shapes are drawn in a square that stretches to fit, and words are placed by percentage, so that one
drawing has text of the same size on a phone and on a desk.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import timedelta
from functools import partial
from itertools import groupby

from agent.units import format_duration, format_money

Point = tuple[float, float]

SIDE = 1000
_TIME_STEPS = (
    *(1, 2, 5, 10, 15, 30),
    *(60 * minutes for minutes in (1, 2, 5, 10, 15, 30)),
    *(3600 * hours for hours in (1, 2, 3, 6, 12, 24)),
    *(86400 * days for days in (2, 4, 7, 14, 30, 60, 120, 365)),
)


@dataclass(frozen=True)
class Axis:
    low: float
    high: float
    ticks: Sequence[tuple[float, str]]

    def share(self, value: float) -> float:
        return min(1.0, max(0.0, (value - self.low) / (self.high - self.low)))


def amount_axis(most: float, label: Callable[[float], str], *, least_step: float = 1) -> Axis:
    """From 0 to a round number, in at most five steps."""
    rough = max(most / 5, least_step)
    power = 10 ** math.floor(math.log10(rough))
    step = next(size * power for size in (1, 2, 5, 10) if size * power >= rough)
    steps = max(1, math.ceil(most / step - 1e-9))
    return Axis(0, steps * step, [(n * step, label(n * step)) for n in range(steps + 1)])


def time_axis(seconds: float) -> Axis:
    seconds = max(seconds, 1.0)
    step = next((step for step in _TIME_STEPS if seconds / step <= 5.5), seconds / 5)
    unit, name = next(pair for pair in [(86400, "d"), (3600, "h"), (60, "m"), (1, "s")] if step >= pair[0])
    times = [n * step for n in range(int(seconds / step + 1e-9) + 1)]
    return Axis(0, seconds, [(time, f"{time / unit:,.0f}{name}" if time else "0") for time in times])


def count_label(value: float) -> str:
    """Short enough for an axis."""
    for size, suffix in (1e9, "bn"), (1e6, "m"), (1e3, "k"):
        if value >= max(size, 10_000):
            return f"{value / size:g}{suffix}"
    return f"{value:,.0f}"


def money_axis(most: float, currency: str, *, least_step: float = 1) -> Axis:
    axis = amount_axis(most, partial(item_money, currency=currency), least_step=least_step)
    if axis.ticks[1][0] < 100:
        return axis
    return replace(axis, ticks=[(at, _sign(currency) + count_label(at / 100)) for at, _ in axis.ticks])


def item_money(cents: float, currency: str) -> str:
    """A bundle can make the pay for an item a fraction of a cent."""
    if cents >= 100 or abs(cents - round(cents)) < 0.005:
        return format_money(float(cents), currency)
    return f"{_sign(currency)}{cents / 100:.{3 if cents >= 0.995 else 4}f}".removesuffix("0")


def _sign(currency: str) -> str:
    return format_money(0, currency).removesuffix("0.00")


def lasting(seconds: float) -> str:
    return (
        format_duration(timedelta(seconds=max(0.0, seconds))) if seconds < 3650 * 86400 else "over ten years"
    )


@dataclass(frozen=True)
class Mark:
    """A dot, a rule or a label. `x` and `y` are percentages from the top left."""

    style: str
    x: float = 0.0
    y: float = 0.0
    text: str = ""


@dataclass
class Chart:
    """A `style` is a class in `charts.css`. Whatever is given a `name` joins the legend."""

    description: str
    x: Axis
    y: Axis
    shapes: list[tuple[str, str]] = field(default_factory=list)
    uprights: list[Mark] = field(default_factory=list)
    dots: list[Mark] = field(default_factory=list)
    legend: dict[str, str] = field(default_factory=dict)
    readings: list[tuple[float, float, str]] = field(default_factory=list)
    """What pointing at each strip shows, with its left edge and its width."""

    def across(self, value: float) -> float:
        return round(100 * self.x.share(value), 2)

    def down(self, value: float) -> float:
        return round(100 * (1 - self.y.share(value)), 2)

    def line(self, points: Sequence[Point], style: str, name: str = "") -> None:
        if len(points) > 1:
            self._add(f"line {style}", self._path(self._thinned(points)), name)

    def steps(self, points: Sequence[Point], until: float, style: str, name: str = "") -> None:
        """Each value holds until the next."""
        ends = [*(x for x, _ in points[1:]), until]
        held = [pair for (x, y), end in zip(points, ends, strict=False) for pair in ((x, y), (end, y))]
        self.line(held, style, name)

    def band(self, low: Sequence[Point], high: Sequence[Point], style: str, name: str = "") -> None:
        if len(low) > 1:
            self._add(f"area {style}", self._path([*low, *reversed(high)]) + "Z", name)

    def boxes(self, corners: Iterable[tuple[Point, Point]], style: str, name: str = "") -> None:
        placed = ((*self._place(one), *self._place(other)) for one, other in corners)
        path = "".join(f"M{x:g} {y:g}H{right:g}V{top:g}H{x:g}Z" for x, y, right, top in placed)
        if path:
            self._add(f"area {style}", path, name)

    def upright(self, x: float, style: str, *, text: str = "", name: str = "") -> None:
        if self.x.low <= x <= self.x.high:
            self.uprights.append(Mark(style, self.across(x), text=text))
            if name:
                self.legend[name] = f"line {style}"

    def dot(self, point: Point, style: str, name: str = "") -> None:
        self.dots.append(Mark(style, self.across(point[0]), self.down(point[1])))
        if name:
            self.legend[name] = f"dot {style}"

    def read(self, texts: Sequence[tuple[float, str]]) -> None:
        """Gives each x, in order, the strip of the chart that is nearest to it."""
        places = [self.across(x) for x, _ in texts]
        for n, (place, (_, text)) in enumerate(zip(places, texts, strict=True)):
            left = (places[n - 1] + place) / 2 if n else max(0.0, place - 3)
            right = (place + places[n + 1]) / 2 if n + 1 < len(places) else min(100.0, place + 3)
            self.readings.append((round(left, 2), round(right - left, 2), text))

    def _add(self, style: str, path: str, name: str) -> None:
        self.shapes.append((style, path))
        if name:
            self.legend[name] = style

    def _place(self, point: Point) -> Point:
        return round(SIDE * self.x.share(point[0]), 1), round(SIDE * (1 - self.y.share(point[1])), 1)

    def _path(self, points: Iterable[Point]) -> str:
        return "M" + "L".join(f"{x:g} {y:g}" for (x, y), _ in groupby(map(self._place, points)))

    def _thinned(self, points: Sequence[Point]) -> list[Point]:
        """Of points too close to tell apart, keeps the ends and the extremes, so that no spike is lost."""
        kept = []
        for _, group in groupby(points, key=lambda point: int(SIDE / 2 * self.x.share(point[0]))):
            near = list(group)
            heights = [y for _, y in near]
            places = {0, heights.index(min(heights)), heights.index(max(heights)), len(near) - 1}
            kept += [near[n] for n in sorted(places)]
        return kept
