"""The figures that can be measured, each as the score that it gives to every choice."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from agent.campaign.sections.estimate import FigureKind
from agent.campaign.sections.question import scale_values
from agent.campaign.settings import Settings
from agent.quality.votes import loose_class_key
from policies.arrays import Floats


@dataclass(frozen=True, eq=False)
class Measure:
    """`of` is the choice whose share or win rate this is. `scores` has an entry for each class."""

    kind: FigureKind
    of: str | None
    scores: Floats
    scale: tuple[float, float] = (0.0, 1.0)


def share(choice: str, classes: Sequence[str]) -> Measure:
    return Measure("share", choice, np.array([float(name == choice) for name in classes]))


def mean(classes: Sequence[str]) -> Measure:
    values = scale_values(classes)
    return Measure("mean", None, np.array(values), (min(values), max(values)))


def win_rate(side: str, sides: Sequence[str], classes: Sequence[str]) -> Measure:
    """Any choice but the two `sides` is a tie, and scores half."""
    return Measure("win_rate", side, np.array([float(n == side) if n in sides else 0.5 for n in classes]))


def target_of(settings: Settings, classes: Sequence[str]) -> Measure:
    """The figure that `[estimate]` buys answers for. The classes must hold its choice."""
    estimate = settings.estimate
    assert estimate
    if estimate.choice is None:
        return mean(classes)
    choice = next(name for name in classes if loose_class_key(name) == loose_class_key(estimate.choice))
    if estimate.kind == "share":
        return share(choice, classes)
    return win_rate(choice, settings.sides_of(estimate.field, classes), classes)
