"""Keeps a campaign off the market until its files are all stored, and says how far the storing has got."""

import shlex

from agent.errors import BadInput
from agent.units import format_bytes
from storage.database import Database
from storage.errors import AlreadyOwned
from storage.queries.campaign import CampaignQueries
from storage.queries.files import FileStore
from storage.tables import CampaignRow, State


def awaits_files(campaign: CampaignRow) -> bool:
    """A stopped campaign can never post, so it needs no files in order to settle."""
    return campaign.storing is not None and campaign.ending != State.STOPPED


def describe_storing(queries: CampaignQueries, under_way: bool | None) -> str | None:
    """None unless the campaign awaits its files. `under_way` is None where that cannot be told."""
    campaign = queries.campaign
    if not campaign.storing or not awaits_files(campaign):
        return None
    total = campaign.storing["bytes"]
    stored = min(total, FileStore(queries.session, campaign.id).media_bytes())
    so_far = f"{format_bytes(stored)} of {format_bytes(total)}"
    if under_way:
        return f"The files of {campaign.name} are being stored: {so_far} so far. Work is posted after that."
    cut_short = "Storing was cut short, so" if under_way is False else "If storing was cut short,"
    return (
        f"{campaign.name} posts no work until its files are all stored, and {so_far} are. {cut_short} "
        f"give `finishthem run` or `finishthem apply` its file again: {shlex.quote(campaign.storing['path'])}"
    )


def require_files(database: Database, campaign_id: int) -> None:
    """Raises `AlreadyOwned` while a process is storing the campaign's files, and `BadInput` if none is."""
    with database.queries(campaign_id) as queries:
        if not awaits_files(queries.campaign):
            return
        under_way = database.is_owned(queries.campaign.name)
        message = describe_storing(queries, under_way)
    raise AlreadyOwned(message) if under_way else BadInput(message)
