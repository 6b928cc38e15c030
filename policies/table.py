"""A policy that is looked up: the paper's Price(n, t)."""

from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from policies.arrays import Floats, Ints
from policies.forecasting import TrustsForecast
from policies.offers import Menu
from policies.policy import Arrays, DoesNotLearn

Table = NDArray[np.unsignedinteger[Any]]


def empty_table(menu: Menu, steps: int, items: int) -> Table:
    """Zeros, [step, left] for 0 to `items` left, in the smallest type that can index the menu."""
    return np.zeros((steps, items + 1), dtype=np.min_scalar_type(len(menu) - 1))


@dataclass(frozen=True, eq=False)
class TablePolicy(DoesNotLearn, TrustsForecast):
    """`table[step, left]` indexes `menu`. Later steps repeat the last row, larger counts the last column."""

    KIND: ClassVar[str] = "table"

    menu: Menu
    table: Table

    def __post_init__(self) -> None:
        if self.table.ndim != 2 or not self.table.size or self.table.dtype.kind not in "iu":
            raise ValueError("a policy table must be a [step, left] array of whole numbers")
        if self.table.min() < 0 or self.table.max() >= len(self.menu):
            raise ValueError(f"a policy table must index its menu of {len(self.menu)} offers")

    @classmethod
    def constant(cls, menu: Menu, index: int) -> Self:
        """A fixed price."""
        return cls(menu, np.full((1, 1), index, dtype=np.min_scalar_type(index)))

    def choose(self, step: int, left: Ints, belief: Floats) -> Ints:
        row = self.table[min(step, len(self.table) - 1)]
        return np.asarray(row.take(left, mode="clip"), dtype=np.int64)

    def to_arrays(self) -> Arrays:
        return {"table": self.table}

    @classmethod
    def from_arrays(cls, menu: Menu, arrays: Arrays) -> Self:
        return cls(menu, arrays["table"])
