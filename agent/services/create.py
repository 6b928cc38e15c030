"""Stores a planned campaign."""

import secrets
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

import structlog

from agent.campaign.load import Campaign
from agent.campaign.settings import Settings
from agent.clock import Clock
from agent.planning.plan import Plan
from agent.planning.warm_start import market_key
from agent.quality.gold import load_gold
from agent.services.store_media import MediaStorer, media_of, total_bytes
from agent.state.policy_cache import CachedPolicy
from agent.state.policy_format import pack
from storage import tables
from storage.database import Database
from storage.plan_summary import PlanSummary
from storage.queries.campaigns import CampaignRepository
from storage.queries.files import FileStore

log = structlog.get_logger()


@dataclass(frozen=True)
class StoredPlan:
    """What is stored of a plan. Its policies wait on disk, so many plans can be held at once."""

    summary: PlanSummary
    start: datetime
    horizon: timedelta | None
    margin: timedelta
    answers: list[int]
    policies: list[CachedPolicy]
    steady_indexes: list[int]

    @classmethod
    def of(cls, plan: Plan) -> "StoredPlan":
        return cls(
            plan.summary(),
            plan.start,
            plan.horizon,
            plan.margin,
            [batch.answers for batch in plan.batches],
            [CachedPolicy(pack(batch.policy)) for batch in plan.batches],
            [batch.steady_index for batch in plan.batches],
        )


def create_campaign(
    database: Database,
    campaign: Campaign,
    plan: StoredPlan,
    start: datetime,
    *,
    seed: int,
    copy_media: bool = True,
    clock: Clock | None = None,
) -> int:
    """Stores all that the loop needs, so that it never reads the files again. Returns the campaign's id.

    With a `clock`, the start moves on by the time that the media take to store.
    """
    settings, media = campaign.settings, media_of(campaign)
    row = tables.CampaignRow(
        name=settings.name,
        key=f"ft-{secrets.token_hex(8)}",
        seed=seed,
        started_at=start,
        cap_cents=settings.cap_cents,
    )
    batches = []
    for position, batch in enumerate(campaign.batches):
        assert batch.table and batch.template
        stored = tables.BatchRow(
            position=position,
            columns=batch.table.columns,
            template=batch.template.source,
            guide=batch.guide.stored(),
            files={},
            digest=batch.digest,
            items=batch.count,
            judged=settings.judging is not None,
            answers_wanted=plan.answers[0] if settings.judging else batch.count * batch.work.answers_per_item,
        )
        batches.append((stored, batch.table.rows))
    first, gold = plan_rows(campaign, plan, start, revision=1), load_gold(campaign)
    with database.repository(writing=True) as repository:
        earlier = repository.named(settings.name)
        if earlier and repository.unit_of_work(earlier.id).has_reached_marketplace():
            _rename_rehearsal(repository, earlier)
            earlier = None
        uow = repository.add(row, batches, in_place_of=earlier)
        uow.activate_plan(*first, settings.cap_cents)
        if settings.quality:
            uow.add_gold(uow.batches[0], gold, settings.quality.gold_uses)
        if not any(media) and not FileStore(uow.session, row.id).media_bytes():
            return row.id
        uow.campaign.storing = {"bytes": total_bytes(campaign, media), "path": str(campaign.path.resolve())}
    MediaStorer(database, campaign, row.id, row.key).store(media, copy=copy_media, clock=clock)
    return row.id


def _rename_rehearsal(repository: CampaignRepository, earlier: tables.CampaignRow) -> None:
    """Keeps a rehearsal that has ended under another name, so that a new campaign can have its name."""
    uow = repository.unit_of_work(earlier.id)
    was, earlier.name = earlier.name, f"{earlier.name[:40]}-rehearsal-{earlier.id}"
    for revision in range(1, earlier.revision + 1):
        plan = uow.plan(revision)
        settings = Settings.model_validate(plan.settings)
        stored: dict[str, Any] = {**plan.settings, "name": earlier.name}
        if settings.survey:
            # The code would otherwise follow the new name.
            stored["work"] = [stored["work"][0] | {"completion_code": settings.completion_code}]
        plan.settings = stored
    uow.session.flush()
    log.warning("renamed", campaign=was, note=f"The last rehearsal is kept as {earlier.name}.")


def plan_rows(
    campaign: Campaign, plan: StoredPlan, start: datetime, *, revision: int
) -> tuple[tables.PlanRow, list[tables.PolicyRow]]:
    settings = campaign.settings
    deadline = None if plan.horizon is None else start + plan.horizon
    row = tables.PlanRow(
        revision=revision,
        settings=settings.model_dump(mode="json", exclude_none=True),
        summary=plan.summary,
        starts_at=start,
        pricing_ends_at=deadline and deadline - plan.margin,
        deadline_at=deadline,
    )
    policies = [
        tables.PolicyRow(packed=policy.read(), steady_index=index, market_key=market_key(settings, work))
        for policy, index, work in zip(plan.policies, plan.steady_indexes, settings.work, strict=True)
    ]
    return row, policies
