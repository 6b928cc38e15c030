"""Tells a policy what the market has shown since its last decision."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from agent.loop.context import Tick
from agent.state.progress import belief_of
from agent.state.snapshot import BatchSnapshot
from policies.arrays import Floats
from policies.policy import Sales
from storage.tables import BatchRow, Decision, Hit


def hits_taken(batch: BatchRow, hits: Sequence[Hit]) -> int:
    return batch.hits_done + sum(hit.in_progress for hit in hits if hit.batch_id == batch.id)


def tally_of(batch: BatchRow, hits: Sequence[Hit]) -> dict[str, Any]:
    return {"taken": hits_taken(batch, hits), "seconds": batch.seconds_on_offer, "sell_outs": batch.sell_outs}


def learn(tick: Tick, snapshot: BatchSnapshot, last: Decision, step: int, tally: dict[str, Any]) -> Floats:
    """Shows the policy each interval since the last decision, and notes the latest demand in `tally`.

    After downtime there are several. The old offer stood from the first until its supply ended.
    """
    # Work that was counted as taken and then came back is set against later takes.
    tally["taken"] = max(tally["taken"], last.tally["taken"])
    taken, seconds = tally["taken"] - last.tally["taken"], tally["seconds"] - last.tally["seconds"]
    sold_out = tally["sell_outs"] > last.tally["sell_outs"]
    edges = np.array([tick.snapshot.timetable.start_of(n).timestamp() for n in range(last.step, step + 1)])
    on_offer = np.minimum(edges - edges[0], seconds)
    shares = on_offer / on_offer[-1] if seconds > 0 else np.minimum(np.arange(len(edges)), 1)
    counts = np.diff(np.round(taken * shares)).astype(np.int64)
    exposures = np.diff(on_offer) / np.diff(edges)
    belief = belief_of(last)
    for n in range(step - last.step):
        sales = Sales(
            last.step + n,
            np.array([last.menu_index]),
            counts[n : n + 1],
            exposures[n : n + 1],
            np.array([sold_out]),
        )
        belief = snapshot.policy.learn(belief, sales)
    tally["last_hits"], tally["last_index"] = int(counts.max()) * (1 + sold_out), last.menu_index
    return belief
