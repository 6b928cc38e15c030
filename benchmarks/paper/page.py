"""The parts of docs/paper.md: claims, sections and their charts."""

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from benchmarks.markdown import table

# Text stays text, and ids are seeded, so the files are small and a rerun changes nothing.
_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "paper", "font.size": 8, "font.family": "sans-serif"}


@dataclass(frozen=True)
class Claim:
    paper: str
    ours: str
    holds: bool


@dataclass(frozen=True)
class Panel:
    """One chart. Each series is (x, y). Those named in `dots` are not joined up."""

    x_label: str
    y_label: str
    series: Mapping[str, tuple[ArrayLike, ArrayLike]]
    log_x: bool = False
    dots: Sequence[str] = ()


@dataclass(frozen=True)
class Section:
    name: str
    title: str
    setting: str
    claims: Sequence[Claim] = ()
    panels: Sequence[Panel] = ()
    notes: Sequence[str] = field(default_factory=list)

    def write(self, docs: Path) -> str:
        """Save the figure under `docs`, and return the Markdown."""
        parts = [f"## {self.title}", self.setting]
        if self.claims:
            rows = [(claim.paper, claim.ours, "yes" if claim.holds else "**no**") for claim in self.claims]
            parts.append(table(["The paper", "Ours", "Holds"], rows))
        if self.panels:
            path = f"figures/paper-{self.name}.svg"
            _draw(self.panels, docs / path)
            parts.append(f"![{self.panels[0].y_label}]({path})")
        return "\n\n".join(map(wrap, [*parts, *self.notes]))


def wrap(block: str) -> str:
    return block if block[0] in "|!#" else textwrap.fill(block, 110, break_on_hyphens=False)


def rising(values: Iterable[float]) -> bool:
    return bool((np.diff(list(values)) > 0).all())


def _draw(panels: Sequence[Panel], path: Path) -> None:
    with matplotlib.rc_context(_STYLE):
        columns = min(3, len(panels))
        rows = -(-len(panels) // columns)
        figure = Figure(figsize=(1.6 + 2.2 * columns, 2.4 * rows), layout="constrained")
        for place, panel in enumerate(panels, start=1):
            axes = figure.add_subplot(rows, columns, place)
            for label, (x, y) in panel.series.items():
                style = "." if label in panel.dots else ".-" if np.size(x) < 15 else "-"
                axes.plot(x, y, style, label=label, linewidth=1.2, markersize=4)
            axes.set(xlabel=panel.x_label, ylabel=panel.y_label, xscale="log" if panel.log_x else "linear")
            axes.minorticks_off()
            axes.spines[["top", "right"]].set_visible(False)
            if len(panel.series) > 1 and (place == 1 or panel.series.keys() != panels[0].series.keys()):
                axes.legend(frameon=False)
        path.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(path, metadata={"Date": None, "Creator": None})
