"""Writes out the files that workers sent."""

import math
from pathlib import Path

from agent.errors import BadInput
from agent.reports.export import left_out_of_export
from agent.state.snapshot import CampaignSnapshot
from storage.queries.campaign import CampaignQueries
from storage.queries.files import PIECE_BYTES, FileStore


def uploads_in_answers(queries: CampaignQueries, snapshot: CampaignSnapshot) -> list[str]:
    """As the answers name them. One that was replaced, or whose work was returned, is left out."""
    senders = FileStore(queries.session, snapshot.id).uploads()
    if not senders:
        return []
    left_out = left_out_of_export(queries, snapshot)
    return sorted(
        {
            name
            for batch in snapshot.batches
            for answer, _, work, _ in queries.answers(batch.id)
            if work.external_id not in left_out
            for values in answer.fields.values()
            for name in "|".join(values).split("|")
            if senders.get(name) == work.external_id
        }
    )


def write_uploads(queries: CampaignQueries, names: list[str], folder: Path) -> None:
    files = FileStore(queries.session, queries.campaign.id)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name in names:
            with (folder / name).open("wb") as out:
                for position in range(math.ceil((files.size(name) or 0) / PIECE_BYTES)):
                    out.write(files.piece(name, position))
    except OSError as error:
        raise BadInput(
            f"{folder} cannot be written: {error.strerror}. Give --uploads another folder."
        ) from None
