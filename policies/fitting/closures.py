"""Finds the spells in which a study was closed, from the times at which people started it.

An export does not say when a study was paused or full. But a long silence that ends in a rush is not a slow
market: at the pace of the rush, dozens would have come during it.
"""

from itertools import pairwise

import numpy as np

from policies.arrays import Floats

_RUSH = 8
"""How many starts after a silence give its pace."""
_MISSING = 35
"""In a steady market, a silence that long beside its rush comes about once in 700,000 starts."""
_SHORTEST_HOURS = 10 / 60


def closed_spells(starts: Floats) -> list[tuple[float, float]]:
    """`starts` are in hours, one for each visit."""
    starts = np.sort(starts)
    count = len(starts) - _RUSH - 1
    if count < 1:
        return []
    silence = np.diff(starts)[:count]
    rush = np.maximum(starts[_RUSH + 1 :] - starts[1 : count + 1], 1 / 60)
    closed = np.flatnonzero((silence >= _SHORTEST_HOURS) & (silence * _RUSH / rush >= _MISSING))
    return [(float(starts[n]), float(starts[n + 1])) for n in closed]


def open_between(start: float, end: float, closed: list[tuple[float, float]]) -> list[tuple[float, float]]:
    edges = [start, *(min(max(edge, start), end) for spell in closed for edge in spell), end]
    return [(first, last) for first, last in list(pairwise(edges))[::2] if last > first]
