"""Finds a stored campaign by the name that a requester typed."""

from agent.errors import BadInput
from agent.units import closest
from storage.database import Database


def campaign_named(database: Database, name: str) -> int:
    with database.catalogue() as catalogue:
        if found := catalogue.named(name):
            return found.id
        names = [campaign.name for campaign in catalogue.campaigns()]
    guess = closest(name, names)
    mend = (
        f"Did you mean {guess}?"
        if guess
        else f"It has: {', '.join(names[:20])}."
        if names
        else "It has none yet."
    )
    raise BadInput(f"{database.label} has no campaign named {name!r}. {mend}")
