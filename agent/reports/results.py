"""A campaign's results, in whichever rows are asked for."""

from typing import Literal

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
    if snapshot.settings.marketplace.is_built_in:
        notes.insert(0, "These answers are made up: the campaign ran with simulated workers.")
    return notes
