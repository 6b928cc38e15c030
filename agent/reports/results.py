"""A campaign's answers for `export`, in whichever rows are asked for."""

from typing import Literal

from agent.quality.rehearsal import made_up_notes
from agent.reports import labels
from agent.reports.export import answers_sheet, describe_gaps
from agent.reports.sheets import Sheet
from agent.state.snapshot import CampaignSnapshot
from storage.queries.campaign import CampaignQueries

RowKind = Literal["answer", "item", "worker", "label"]


def results_sheet(
    queries: CampaignQueries, snapshot: CampaignSnapshot, by: RowKind, field: str | None
) -> Sheet:
    if by == "answer":
        return answers_sheet(queries, snapshot)
    sheets = {"item": labels.items_sheet, "worker": labels.workers_sheet, "label": labels.labels_sheet}
    return sheets[by](queries, snapshot, labels.field_of(queries, snapshot, field, needed=by != "worker"))


def notes_on_results(queries: CampaignQueries, snapshot: CampaignSnapshot, by: RowKind) -> list[str]:
    notes, settings = describe_gaps(queries, snapshot), snapshot.settings
    if by == "item" and not any(map(settings.needs_distinct_workers, settings.work)):
        notes.append(
            "Each item has one answer, which nobody checked, "
            "so `certainty` is only that of a typical worker. Use [quality] to measure it."
        )
    elif by == "item":
        notes.append(
            "`certainty` weighs each vote by how often its worker agrees with the others. So a 2-1 vote from "
            "steady workers can be more certain than a 3-0 vote from erratic ones."
        )
    if by == "item" and settings.judging:
        notes.append(
            "A share counted from these rows can be biased, and has no interval. "
            f"For a figure to publish, use `finishthem results {settings.name}`."
        )
    return made_up_notes(snapshot) + notes
