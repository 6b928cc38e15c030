"""How far a stored campaign has got: the work and the money left, and what its policy has learnt."""

from collections.abc import Sequence

import numpy as np

from policies.arrays import Floats
from storage.queries.campaign import CampaignQueries
from storage.tables import BatchRow, Decision, Hit


def belief_of(decision: Decision) -> Floats:
    return np.array([decision.belief], dtype=np.float64)


def answers_left(batch: BatchRow, hits: Sequence[Hit]) -> int:
    """The answers that nobody has given or is working on."""
    own = [hit for hit in hits if hit.batch_id == batch.id]
    left = batch.answers_lacking - sum(hit.in_progress * len(hit.item_numbers) for hit in own)
    if batch.answers_wanted == batch.items:
        return left
    left = max(0, left)
    # Each slot of a part-filled HIT needs a worker, however few items it holds.
    on_offer = [hit for hit in own if hit.unclaimed and not hit.retired_at]
    slots = sum(hit.unclaimed for hit in on_offer)
    return max(left, (slots - 1) * on_offer[0].bundle + 1) if on_offer else left


def cents_left(queries: CampaignQueries, hits: Sequence[Hit]) -> int:
    """What the cap leaves, counting money that withdrawing would free."""
    campaign = queries.campaign
    return (
        campaign.cap_cents
        - campaign.committed_cents
        + sum(hit.unclaimed * hit.max_cost_cents for hit in hits)
    )
