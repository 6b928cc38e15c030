"""History as counts: one cell for each batch, hour and pay."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from policies.arrays import Floats, Ints
from policies.fitting.records import Record, Traffic
from policies.fitting.workers import burstiness, visits

_NO_PAY = -1.0


@dataclass(frozen=True)
class Cells:
    """`items` were taken in `exposure` hours on offer. `bursts` is their least variance over their mean."""

    batch: Ints
    hour: Ints
    pay: Floats
    exposure: Floats
    items: Floats
    bursts: Floats
    hours: Floats
    """The plain time on offer, where `exposure` has been weighted by how busy the market was."""

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))


def cells_of_record(record: Record, batch: int = 0, origin: float = 0.0) -> Cells:
    """In order of time, with hours counted from `origin`. The record must show demand."""
    open_for: dict[tuple[int, float], float] = defaultdict(float)
    for spell in record.counted_spells:
        start, end = spell.start - origin, spell.end - origin
        for hour in range(math.floor(start), math.ceil(end)):
            key = hour, _NO_PAY if math.isnan(spell.pay) else spell.pay
            open_for[key] += min(end, hour + 1) - max(start, hour)
    keys = sorted(open_for)
    hours, pays = np.array([hour for hour, _ in keys]), np.array([pay for _, pay in keys])
    takes, items = record.counted, np.zeros(len(keys))
    taken_at = np.nan_to_num(takes.pay, nan=_NO_PAY)
    for pay in np.unique(pays):
        cells, these = np.flatnonzero(pays == pay), taken_at == pay
        # Clocks disagree a little, so a take just outside its spell goes to the nearest hour inside.
        halfway = (hours[cells][:-1] + 1 + hours[cells][1:]) / 2
        np.add.at(items, cells[np.searchsorted(halfway, takes.at[these] - origin)], takes.items[these])
    return Cells(
        batch=np.full(len(keys), batch),
        hour=hours,
        pay=np.where(pays == _NO_PAY, np.nan, pays),
        exposure=np.array([open_for[key] for key in keys]),
        items=items,
        bursts=np.full(len(keys), burstiness(visits(takes)[0])),
        hours=np.array([open_for[key] for key in keys]),
    )


def cells_of_traffic(traffic: Traffic, batch: int = 0) -> Cells:
    seen = np.flatnonzero(~np.isnan(traffic.per_hour))
    ones = np.ones(len(seen))
    return Cells(
        np.full(len(seen), batch),
        traffic.first_hour + seen,
        ones * np.nan,
        ones,
        traffic.per_hour[seen],
        ones,
        ones,
    )
