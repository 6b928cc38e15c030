"""Stores a planned campaign."""

import secrets
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

import structlog

from agent.campaign.load import Campaign
from agent.campaign.settings import Settings
from agent.planning.plan import Plan
from agent.planning.warm_start import market_key
from agent.quality.gold import load_gold
from agent.quality.page_files import files_named
from agent.state.policy_cache import CachedPolicy
from agent.state.policy_format import pack
from storage import tables
from storage.database import Database
from storage.plan_summary import PlanSummary
from storage.queries.campaigns import CampaignRepository
from storage.queries.files import PIECE_BYTES, FileStore

log = structlog.get_logger()


@dataclass(frozen=True)
class StoredPlan:
    """What is stored of a plan. Many can wait to be, as their policies are not held in memory."""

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
    database: Database, campaign: Campaign, plan: StoredPlan, start: datetime, *, seed: int
) -> int:
    """Stores all that the loop needs, so that it never reads the files again. Returns the campaign's id."""
    settings = campaign.settings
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
            files={name: batch.files.address(name) for name in files_named(campaign, batch)},
            digest=batch.digest,
            items=batch.count,
            judged=settings.judging is not None,
            answers_wanted=plan.answers[0] if settings.judging else batch.count * batch.work.answers_per_item,
        )
        batches.append((stored, batch.table.rows))
    first, gold = plan_rows(campaign, plan, start, revision=1), load_gold(campaign)
    with database.repository(writing=True) as repository:
        if earlier := repository.named(settings.name):
            _make_way(repository, earlier)
        uow = repository.add(row, batches)
        kept = FileStore(uow.session, row.id)
        for batch, (stored, _) in zip(campaign.batches, batches, strict=True):
            for name, address in (stored.files or {}).items():
                kept.add(address, batch.files.pieces(name, address, PIECE_BYTES))
        uow.activate_plan(*first, settings.cap_cents)
        if settings.quality:
            uow.add_gold(uow.batches[0], gold, settings.quality.gold_uses)
    return row.id


def _make_way(repository: CampaignRepository, earlier: tables.CampaignRow) -> None:
    """It never posted anything, or else it is a rehearsal that has ended, and is kept under another name."""
    uow = repository.unit_of_work(earlier.id)
    if not uow.has_reached_marketplace():
        repository.remove(earlier.id)
        return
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
