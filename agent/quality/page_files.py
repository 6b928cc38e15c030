"""Finds the files that a campaign's items and gold name, and refuses what workers would not get."""

import re
from itertools import chain

from agent.campaign.load import Batch, Campaign
from agent.errors import BadInput
from agent.quality.gold import load_gold
from agent.task_pages.template import trusted

_UPLOAD = re.compile(r"""(?i)<input\b(?=[^<>]*\stype\s*=\s*["']?file\b)(?=[^<>]*\sname\s*=)""")


def files_named(campaign: Campaign, batch: Batch) -> list[str]:
    """Each is in `batch.files`."""
    template, table, guide = batch.template, batch.table, batch.guide
    assert template and table
    for prose in filter(None, (guide.consent, guide.instructions)):
        trusted(prose.markup, template.files)
    if template.cells_may_name_files:
        for cells in chain(table.rows, (cells for cells, _ in load_gold(campaign))):
            template.values(cells)
    return list(batch.files.found)


def check_files(campaign: Campaign, batch: Batch, *, embedded: bool) -> None:
    """An `embedded` page may name files of the marketplace's own site, from its root."""
    template, table, settings = batch.template, batch.table, campaign.settings
    assert template and table
    if campaign.begun:
        return
    if template.cells_may_name_files:
        rows = zip(table.lines, table.rows, strict=True)
        gold = enumerate((cells for cells, _ in load_gold(campaign)), 1)
        gold_place = f"{settings.quality and settings.quality.gold}, item"
        for place, numbered in ((f"{table.path}, line", rows), (gold_place, gold)):
            for number, cells in numbered:
                if (name := template.missing_file(cells)) and not (embedded and name.startswith("/")):
                    raise BadInput(
                        f"{place} {number}: there is no file {name!r}, or it is empty. "
                        f"Give its path from {campaign.path.name}, or its https address."
                    )
    if settings.marketplace.SERVES_PAGES:
        return
    kind, move = settings.marketplace.kind, 'write kind = "prolific" under [marketplace]'
    if names := files_named(campaign, batch):
        raise campaign.validation_error(
            "marketplace.kind",
            f"{kind} is sent only the page, so workers would not get {names[0]!r}. "
            f"Host the files and give their https addresses, or {move}.",
        )
    if _UPLOAD.search(template.markup):
        raise campaign.validation_error(
            settings.key_of(batch.work, "template"),
            f"it asks for a file, and {kind} would keep only the file's name. "
            f"Ask for a link instead, or {move}.",
        )
