"""Applies an edited campaign file to a campaign that has begun, or refuses it with the reason."""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import structlog

from agent.campaign.load import Campaign, load_campaign
from agent.campaign.settings import Settings
from agent.errors import BadInput
from agent.loop.pricing import answers_left, cents_left
from agent.planning.request import SoFar
from agent.quality.gold import load_gold
from agent.services.create import Storable, plan_rows
from agent.units import decimal
from storage.database import Database
from storage.queries import quality as quality_queries
from storage.queries.campaign import Records
from storage.tables import ACTIVE, State

log = structlog.get_logger()

_MAY_CHANGE = ("goal.", "limits.", "pricing.", "market.", "work.pricing", "work.market")
_TUNING = (
    "marketplace.poll",
    "marketplace.calls_per_second",
    "marketplace.notifications",
    "marketplace.listen",
    "marketplace.expire_every",
)
# A file may be renamed; its content is compared apart.
_RENAMED = ("work.items", "work.template", "work.encoding", "quality.gold")


@dataclass(frozen=True)
class Begun:
    """A stored campaign that has posted work, and how its file now differs."""

    id: int
    changed: list[str]
    so_far: SoFar
    last_seen: datetime
    has_ended: bool


def find_begun(database: Database, campaign: Campaign) -> Begun | None:
    name = campaign.settings.name
    with database.catalogue() as catalogue:
        stored = catalogue.named(name)
    if stored is None:
        return None
    with database.records(stored.id) as records:
        if not records.has_reached_marketplace():
            return None
        changed, hits = _changes(records, campaign), records.live_hits()
        left = tuple(answers_left(batch, hits) for batch in records.batches)
        sizes = {hit.batch_id: hit.bundle for hit in hits}
        bundles = tuple(sizes.get(batch.id) for batch in records.batches)
        so_far = SoFar(
            stored.started_at,
            left,
            records.campaign.cap_cents - cents_left(records, hits),
            bundles,
            records.batches[0].answers_spare,
        )
        if changed:
            _require_editable(records, campaign, database.label)
    if fixed := [key for key in changed if not key.startswith(_MAY_CHANGE + _TUNING)]:
        raise campaign.complaint(
            "marketplace.kind" if "marketplace.kind" in fixed else ", ".join(fixed),
            f"{name} has begun in {database.label}, and its answers must all come from the same work on the "
            "same "
            "marketplace. Undo this change, or give the file a new name = for a new campaign. "
            "Only [goal], [pricing], [limits] and [market] can be edited.",
        )
    return Begun(stored.id, changed, so_far, stored.as_of, stored.state not in ACTIVE)


def _require_editable(records: Records, campaign: Campaign, where: str) -> None:
    stored = records.campaign
    if over := next(
        (end for end in (stored.state, stored.ending) if end in (State.FINISHED, State.STOPPED)), None
    ):
        raise campaign.complaint(
            "name",
            f"{stored.name} has already {over} in {where}, and this file differs from it. "
            "To start a new campaign, give it another name.",
        )
    if campaign.settings.cap_cents < stored.committed_cents:
        raise campaign.complaint(
            "limits.max_spend" if campaign.settings.goal.budget is None else "goal.budget",
            f"work done and on offer can already cost {campaign.settings.money(stored.committed_cents)}. "
            f'Give "{decimal(stored.committed_cents)}" or more, '
            "or pause the campaign first to free what is on offer.",
        )


def _changes(records: Records, campaign: Campaign) -> list[str]:
    def keys(old: Any, new: Any, path: str) -> list[str]:
        if path == ".work" and len(old) == len(new):
            return [key for pair in zip(old, new, strict=True) for key in keys(*pair, ".work[]")]
        if isinstance(old, dict) and isinstance(new, dict):
            return [key for name in old | new for key in keys(old.get(name), new.get(name), f"{path}.{name}")]
        return [] if old == new else [path[1:].replace("[]", "")]

    was = Settings.model_validate(records.plan().settings)
    changed = [
        key
        for key in keys(was.model_dump(mode="json"), campaign.settings.model_dump(mode="json"), "")
        if key not in _RENAMED
    ]
    for batch, stored in zip(campaign.batches, records.batches, strict=False):
        if batch.digest != stored.digest:
            changed.append("work.items")
        if batch.template and batch.template.source != stored.template:
            changed.append("work.template")
    gold = [(item.cells, item.gold) for item in quality_queries.gold_items(records, records.batches[0])]
    changed += ["quality.gold"] * (gold != load_gold(campaign))
    return list(dict.fromkeys(changed))


def revise(database: Database, campaign_id: int, campaign: Campaign, plan: Storable) -> None:
    """Puts the new plan in force. It revives a campaign that ran out of time or money."""
    row, policies = plan_rows(campaign, plan, plan.start, revision=0)
    with database.books(campaign_id) as books:
        # The loop went on while the plan was made.
        _require_editable(books, campaign, database.label)
        stored = books.campaign
        row.revision = stored.revision + 1
        books.follow(row, policies, campaign.settings.cap_cents)
        if stored.state != State.PAUSED:
            stored.state, stored.ending, stored.ended_at, stored.announced = State.RUNNING, None, None, False
        for topic in ("deadline", "edited"):
            books.clear_alert(topic, plan.start)


def notice_edit(database: Database, campaign_id: int, path: Path) -> None:
    """Says what a saved file would do. Saving is not enough to move money: a file can be saved half done."""
    try:
        begun = find_begun(database, load_campaign(path))
        changed = begun.changed if begun and begun.id == campaign_id else []
        mend = f"Put that in force with `finishthem apply {path}`."
        message = f"{path} has changed in {', '.join(changed)}. {mend}" if changed else None
    except BadInput as error:
        message = f"The edited file cannot be applied, so the campaign goes on as it was. {error}"
    with database.books(campaign_id) as books:
        now = books.campaign.as_of
        if message:
            books.raise_alert("edited", message, now)
            log.warning("edited", campaign=books.campaign.name, problem=message)
        else:
            books.clear_alert("edited", now)
