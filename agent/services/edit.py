"""Applies an edited campaign file to a campaign that has begun, or refuses it with the reason."""

from dataclasses import dataclass
from datetime import datetime
from itertools import islice
from pathlib import Path
from typing import Any

import structlog

from agent.campaign.load import Campaign, load_campaign
from agent.campaign.settings import Settings
from agent.errors import BadInput
from agent.planning.request import CampaignProgress
from agent.quality.gold import load_gold
from agent.services.create import StoredPlan, plan_rows
from agent.state import lifecycle
from agent.state.policy_format import unpack
from agent.state.progress import answers_left, belief_of, cents_left
from agent.task_pages.guide import Guide
from agent.units import format_amount
from policies.adaptive import Doubt
from storage.database import Database
from storage.plan_summary import bill_cents_of
from storage.queries import quality as quality_queries
from storage.queries.campaign import CampaignQueries
from storage.tables import ACTIVE

log = structlog.get_logger()

_MAY_CHANGE = ("goal.", "limits.", "pricing.", "market.", "work.pricing", "work.market", "work.intro_seconds")
_TUNING = (
    "marketplace.poll",
    "marketplace.calls_per_second",
    "marketplace.notifications",
    "marketplace.listen",
    "marketplace.expire_every",
    "marketplace.public_url",
    "marketplace.tunnel",
    "marketplace.check_address",
    "marketplace.max_open_places",
)
# A file may be renamed; its content is compared apart.
_RENAMED = (
    "work.items",
    "work.template",
    "work.encoding",
    "work.format",
    "work.quoted",
    "quality.gold",
    "work.consent",
    "work.instructions",
    "work.practice",
)


@dataclass(frozen=True)
class StartedCampaign:
    """A stored campaign that has posted work, and how its file now differs."""

    id: int
    changed: list[str]
    so_far: CampaignProgress
    last_seen: datetime
    has_ended: bool


def find_started(database: Database, campaign: Campaign) -> StartedCampaign | None:
    """None if the file starts a new campaign."""
    name = campaign.settings.name
    with database.repository() as repository:
        stored = repository.named(name)
    if stored is None:
        return None
    with database.queries(stored.id) as queries:
        if not queries.has_reached_marketplace():
            return None
        changed, hits = _changes(queries, campaign), queries.live_hits()
        left = tuple(answers_left(batch, hits) for batch in queries.batches)
        sizes = {hit.batch_id: hit.bundle for hit in hits}
        bundles = tuple(sizes.get(batch.id) for batch in queries.batches)
        so_far = CampaignProgress(
            stored.started_at,
            left,
            queries.campaign.cap_cents - cents_left(queries, hits),
            bundles,
            queries.batches[0].answers_spare,
            bill_cents_of(queries.plan().summary),
            _learnt(queries, changed),
        )
        fixed = [key for key in changed if not key.startswith(_MAY_CHANGE + _TUNING)]
        cannot_go_on = fixed or (changed and lifecycle.is_over_for_good(stored))
        if cannot_go_on and _is_past_rehearsal(queries):
            return None
        if changed:
            _require_editable(queries, campaign, database.label)
    if fixed:
        raise campaign.validation_error(
            "marketplace.kind" if "marketplace.kind" in fixed else ", ".join(fixed),
            f"{name} has begun in {database.label}, and its answers must all come from the same work on the "
            "same "
            "marketplace. Undo this change, or give the file a new name = for a new campaign. "
            "Only [goal], [pricing], [limits] and [market] can be edited.",
        )
    return StartedCampaign(stored.id, changed, so_far, stored.as_of, stored.state not in ACTIVE)


def _learnt(queries: CampaignQueries, changed: list[str]) -> tuple[Doubt | None, ...]:
    """What is learnt is relative to the forecast, so it goes on into a new plan only with the same one."""
    if not changed or any(key.startswith(("market.", "work.market")) for key in changed):
        return (None,) * len(queries.batches)
    learnt: list[Doubt | None] = []
    for batch in queries.batches:
        decision = queries.last_decision(batch.id)
        if decision and decision.step:
            learnt.append(unpack(queries.policy(batch.id).packed).carry_over(belief_of(decision)))
        else:
            learnt.append(None)
    return tuple(learnt)


def _is_past_rehearsal(queries: CampaignQueries) -> bool:
    settings = Settings.model_validate(queries.plan().settings)
    return settings.marketplace.is_built_in and queries.campaign.state not in ACTIVE


def _require_editable(queries: CampaignQueries, campaign: Campaign, where: str) -> None:
    stored = queries.campaign
    if lifecycle.is_over_for_good(stored):
        over = stored.ending if stored.state in ACTIVE else stored.state
        raise campaign.validation_error(
            "name",
            f"{stored.name} has already {over} in {where}, and this file differs from it. "
            "To start a new campaign, give it another name.",
        )
    if campaign.settings.cap_cents < stored.committed_cents:
        raise campaign.validation_error(
            "limits.max_spend" if campaign.settings.goal.budget is None else "goal.budget",
            f"work done and on offer can already cost {campaign.settings.money(stored.committed_cents)}. "
            f'Give "{format_amount(stored.committed_cents)}" or more, '
            "or pause the campaign first to free what is on offer.",
        )


def _changes(queries: CampaignQueries, campaign: Campaign) -> list[str]:
    def keys(old: Any, new: Any, path: str) -> list[str]:
        if path == ".work" and len(old) == len(new):
            return [key for pair in zip(old, new, strict=True) for key in keys(*pair, ".work[]")]
        if isinstance(old, dict) and isinstance(new, dict):
            return [key for name in old | new for key in keys(old.get(name), new.get(name), f"{path}.{name}")]
        return [] if old == new else [path[1:].replace("[]", "")]

    was = Settings.model_validate(queries.plan().settings)
    # A campaign that began before a figure had a default was stored as it was written.
    filled, written = (
        keys(was.model_dump(mode="json"), each.model_dump(mode="json"), "")
        for each in (campaign.settings, campaign.written or campaign.settings)
    )
    changed = [key for key in filled if key not in _RENAMED]
    if not any("market." in key or key.endswith("market") for key in written):
        changed = [key for key in changed if not key.startswith(("market.", "work.market"))]
    # These keys once had other defaults, and a file that leaves one out has not changed.
    unstated = {"ladder", "naivety_distribution_rate"} - campaign.settings.marketplace.model_fields_set
    changed = [key for key in changed if key not in {f"marketplace.{name}" for name in unstated}]
    for batch, stored in zip(campaign.batches, queries.batches, strict=False):
        if batch.digest != stored.digest:
            changed.append("work.items")
        if batch.work.template and batch.template and batch.template.source != stored.template:
            changed.append("work.template")
        guide = Guide.read(stored.guide)
        changed += [
            f"work.{key}"
            for key in ("consent", "instructions", "practice")
            if getattr(batch.guide, key) != getattr(guide, key)
        ]
        altered = batch.files.altered(campaign.settings.name, stored.files or {}, stored.file_stamps or {})
        changed += [f"the file {name}" for name in islice(altered, 3)]
    gold = [(item.cells, item.gold) for item in quality_queries.gold_items(queries, queries.batches[0])]
    changed += ["quality.gold"] * (gold != load_gold(campaign))
    return list(dict.fromkeys(changed))


def revise(database: Database, campaign_id: int, campaign: Campaign, plan: StoredPlan) -> None:
    """Puts the new plan in force. It revives a campaign that ran out of time or money."""
    row, policies = plan_rows(campaign, plan, plan.start, revision=0)
    with database.transaction(campaign_id) as uow:
        # The loop went on while the plan was made.
        _require_editable(uow, campaign, database.label)
        stored = uow.campaign
        row.revision = stored.revision + 1
        uow.activate_plan(row, policies, campaign.settings.cap_cents)
        lifecycle.apply(stored, lifecycle.Event.PLAN_REVISED)
        for topic in ("deadline", "edited"):
            uow.clear_alert(topic, plan.start)


def notice_edit(database: Database, campaign_id: int, path: Path) -> None:
    """Says what a saved file would do. Saving is not enough to move money: a file can be saved half done."""
    try:
        started = find_started(database, load_campaign(path))
        changed = started.changed if started and started.id == campaign_id else []
        fix = f"Put that in force with `finishthem apply {path}`."
        message = f"{path} has changed in {', '.join(changed)}. {fix}" if changed else None
    except BadInput as error:
        message = f"The edited file cannot be applied, so the campaign goes on as it was. {error}"
    with database.transaction(campaign_id) as uow:
        now = uow.campaign.as_of
        if message:
            uow.raise_alert("edited", message, now)
            log.warning("edited", campaign=uow.campaign.name, problem=message)
        else:
            uow.clear_alert("edited", now)
