"""Lower convex hulls, which solve the linear programs that have one constraint besides a total."""

import numpy as np

from policies.arrays import Floats, Ints


def lower_hull(x: Floats, y: Floats) -> Ints:
    """Indexes of the corners of the points' lower convex hull, from left to right."""
    xs, ys = x.tolist(), y.tolist()
    corners: list[int] = []
    for new in np.lexsort((y, x)).tolist():
        if corners and xs[new] == xs[corners[-1]]:
            continue
        while len(corners) > 1:
            old, last = corners[-2:]
            if (ys[last] - ys[old]) * (xs[new] - xs[old]) < (ys[new] - ys[old]) * (xs[last] - xs[old]):
                break
            corners.pop()
        corners.append(new)
    return np.array(corners, dtype=np.int64)


def spending_curve(take_rates: Floats, cents_per_item: Floats) -> tuple[Floats, Floats]:
    """The corners of the least spending an arrival against take rate, over mixes of offers and idle time."""
    rates, spending = np.append(take_rates, 0.0), np.append(take_rates * cents_per_item, 0.0)
    corners = lower_hull(rates, spending)
    return rates[corners], spending[corners]
