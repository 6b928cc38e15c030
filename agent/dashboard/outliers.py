"""The notice about submissions that stand out."""

from collections.abc import Iterator

from agent.quality.signs import flagged
from agent.units import pluralise
from storage.queries.campaign import CampaignQueries

_NAMED = 3


def outlier_notices(queries: CampaignQueries) -> Iterator[tuple[str, str | None]]:
    """A message, and the command that lists them all."""
    if found := flagged(queries):
        named = " ".join(f"{each.worker}: {'; '.join(each.reasons)}." for each in found[:_NAMED])
        yield (
            f"Worth a look: {pluralise(len(found), 'submission')} unlike the rest. {named} "
            "Nobody is rejected for this.",
            f"review {queries.campaign.name}",
        )
