"""What a campaign will have cost by its end."""

from collections.abc import Mapping, Sequence
from typing import Any

from agent.campaign.settings import Settings
from agent.marketplaces.registry import rules_of
from storage.queries.campaign import CampaignQueries
from storage.tables import ACTIVE, Hit, State

# The first answers show the need once there are this many, or this share of those that were planned.
_ENOUGH_ANSWERS, _ENOUGH_SHARE = 300, 0.2


def cents_a_task(settings: Settings, number: int, offer: Mapping[str, Any]) -> int:
    """With the fees that would be charged. The plan's own allow for the costliest rounding."""
    reward, bonus = int(offer["reward_cents"]), int(offer["bonus_cents"])
    fees = rules_of(settings).fees(reward, bonus, settings.work[number].answers_per_item)
    return reward + bonus + fees.reward_cents + fees.bonus_cents


def forecast_cents(
    queries: CampaignQueries, settings: Settings, hits: Sequence[Hit], paid: int
) -> int | None:
    """What is `paid` or owed, and the answers still expected at the present offer.

    It is None while the plan's figure is still the better one.
    """
    campaign = queries.campaign
    if campaign.state not in ACTIVE:
        return paid
    if _is_too_early(queries):
        return None
    cents = paid + campaign.top_up_cents
    for number, batch in enumerate(queries.batches):
        own = [hit for hit in hits if hit.batch_id == batch.id]
        cents += sum(
            hit.in_progress
            * (hit.reward_cents + hit.bonus_cents + hit.reward_fee_cents + hit.bonus_fee_cents)
            for hit in own
        )
        if campaign.state == State.SETTLING or batch.items_done == batch.items:
            continue
        if (decision := queries.last_decision(batch.id)) is None:
            return None
        coming = sum(hit.in_progress * len(hit.item_numbers) for hit in own)
        left = max(0, batch.answers_wanted - batch.answers_spare - batch.answers_done - coming)
        offer = {"reward_cents": decision.reward_cents, "bonus_cents": decision.bonus_cents}
        tasks = float(-(-left // decision.bundle))
        if settings.quality:
            # The gaps that remain shrink with the answers that do.
            tasks += min(settings.quality.empty_tasks, left / 2) * (1 - 1 / decision.bundle)
        cents += round(tasks * cents_a_task(settings, number, offer))
    return max(paid, min(cents, campaign.cap_cents))


def _is_too_early(queries: CampaignQueries) -> bool:
    batch = queries.batches[0]
    if not batch.judged or queries.campaign.state == State.SETTLING:
        return False
    planned = queries.plan(1).summary["work"][0]["expected_answers"]
    return batch.answers_done < min(_ENOUGH_ANSWERS, _ENOUGH_SHARE * planned)
