"""Run lengths and work time. One worker's HITs are alike, so intervals count workers, not HITs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from policies.arrays import Floats, Ints
from policies.fitting.records import LEVEL, Record, Takes
from policies.simulation import Estimate

BREAK_HOURS = 10 / 60
"""A worker who takes nothing for this long after submitting has left."""


@dataclass(frozen=True)
class RunLengths:
    """Items a visit. `burstiness` is the variance of a count of items over its mean, E[R²] / E[R]."""

    mean: Estimate
    burstiness: float
    lengths: Ints

    def sample(self, most: int) -> tuple[int, ...]:
        """Equally likely lengths. Each is the mean of its slice, so the rare long runs keep their weight."""
        ordered = np.sort(self.lengths)
        if len(ordered) <= most:
            return tuple(map(int, ordered))
        total = np.concatenate([[0], np.cumsum(ordered)])
        edges = np.linspace(0, len(ordered), most + 1)
        means = np.diff(np.interp(edges, np.arange(len(total)), total)) / np.diff(edges)
        return tuple(map(int, np.rint(means)))


@dataclass(frozen=True)
class WorkTime:
    """Seconds an item, from accepting to submitting."""

    median: Estimate
    ninetieth_percentile: float


def visits(takes: Takes) -> tuple[Ints, Ints]:
    """The items done in each visit, and by whom. A take by an unknown worker is a visit of its own."""
    takes = takes.where(np.lexsort((takes.at, takes.worker)))
    ends = takes.at + np.nan_to_num(takes.seconds) / 3600
    fresh = np.ones(len(takes), dtype=np.bool_)
    last_worker, busy_until = -1, -math.inf
    # A worker can hold several HITs at once, so the visit lasts until the latest of them is in.
    for n, (worker, start, end) in enumerate(zip(takes.worker.tolist(), takes.at, ends, strict=True)):
        fresh[n] = worker < 0 or worker != last_worker or start > busy_until + BREAK_HOURS
        last_worker, busy_until = worker, end if fresh[n] else max(busy_until, end)
    return np.bincount(np.cumsum(fresh) - 1, takes.items).astype(np.int64), takes.worker[fresh]


def burstiness(lengths: Ints) -> float:
    return float(np.square(lengths, dtype=np.float64).sum() / lengths.sum()) if len(lengths) else 1.0


def run_lengths(records: Sequence[Record]) -> RunLengths | None:
    """None unless at least two workers are named."""
    each = [visits(record.takes.where(record.takes.worker >= 0)) for record in records]
    if not each:
        return None
    lengths, workers = (np.concatenate(parts) for parts in zip(*each, strict=True))
    if len(np.unique(workers)) < 2:
        return None
    mean = float(lengths.mean())
    # A few long runs skew the mean, which the log scale allows for.
    factor = math.exp(_margin(lengths.astype(np.float64), workers) / mean)
    return RunLengths(Estimate(mean, max(1.0, mean / factor), mean * factor), burstiness(lengths), lengths)


def work_time(records: Sequence[Record]) -> WorkTime | None:
    """The median's interval is Woodruff's: that of the share below it, read back through the quantiles."""
    if not records:
        return None
    takes = Takes.joined([record.takes for record in records])
    takes = takes.where(takes.seconds >= 0)
    if not len(takes):
        return None
    seconds = takes.seconds / takes.items
    workers = np.where(takes.worker >= 0, takes.worker, -1 - np.arange(len(takes)))
    margin = min(0.5, _margin((1 + np.sign(np.median(seconds) - seconds)) / 2, workers))
    median, low, high, ninetieth = map(float, np.quantile(seconds, [0.5, 0.5 - margin, 0.5 + margin, 0.9]))
    return WorkTime(Estimate(median, low, high), ninetieth)


def _margin(values: Floats, workers: Ints) -> float:
    """Half the interval for a mean, by the jackknife that leaves out one worker at a time."""
    _, worker, counts = np.unique(workers, return_inverse=True, return_counts=True)
    if len(counts) < 2:
        return math.inf
    without = (values.sum() - np.bincount(worker, values)) / (len(values) - counts)
    error = math.sqrt((len(counts) - 1) * without.var())
    return float(special.stdtrit(len(counts) - 1, (1 + LEVEL) / 2)) * error
