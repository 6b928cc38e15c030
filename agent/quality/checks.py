"""What can be said of `[quality]` before anything is posted."""

import math
import re

from agent.campaign.load import Campaign
from agent.campaign.settings import Settings
from agent.quality.need import allowance_at_start, gold_share
from agent.units import closest

_NAME = re.compile(r"""<[a-z][\w-]*\b[^>]*?\sname\s*=\s*(?:"([^"]*)"|'([^']*)'|([^\s>]+))""", re.IGNORECASE)


def check_field(campaign: Campaign) -> None:
    """A script, or a column of HTML, can make fields of any name. Then only the first answers can tell."""
    quality, batch = campaign.settings.quality, campaign.batches[0]
    if not (quality and batch.template) or "html" in batch.work.columns.values():
        return
    source = batch.template.source
    names = list(dict.fromkeys("".join(found) for found in _NAME.findall(source)))
    if "<script" in source.lower() or "${" in "".join(names) or quality.field.removesuffix(".label") in names:
        return
    guess = closest(quality.field, names)
    mend = f"Did you mean {guess}?" if guess else f"Its fields are {', '.join(names)}."
    raise campaign.complaint(
        "quality.field", f"{batch.work.template} has no field named {quality.field!r}. {mend}"
    )


def quality_notes(settings: Settings, items: int, gold_items: int) -> list[str]:
    quality, expected = settings.quality, allowance_at_start(settings, items, gold_items).expected
    assert quality
    workers = max(quality.max_answers, math.ceil(expected / (quality.max_per_worker or math.inf)))
    notes = [
        f"The plan expects {expected / items:.1f} answers an item{', gold included' * bool(gold_items)}, "
        "from a crowd of typical accuracy. The run learns the real one. "
        f"It needs at least {workers:,} different workers."
    ]
    if gold_items and (share := gold_share(quality, items, gold_items)) < quality.gold_share:
        notes.append(
            f"The gold items are enough for {share:.1%} of the answers, not {quality.gold_share:.0%}. "
            "Add more, or raise quality.gold_uses."
        )
    return notes
