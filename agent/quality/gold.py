"""Items with known answers, which are mixed in to test workers."""

from agent.campaign.load import Campaign, beside
from agent.errors import BadInput
from agent.files.tables import read_table
from agent.quality.guesses import guess_columns
from agent.quality.rehearsal import ScriptedAnswer, scripted_answers
from agent.quality.votes import MAX_CLASSES, class_key
from agent.state.snapshot import CampaignSnapshot
from agent.task_pages.bundle import join
from agent.task_pages.template import TemplateError
from storage.queries import quality as quality_queries
from storage.queries.campaign import CampaignQueries

MAX_GOLD = 10_000
Gold = list[tuple[list[str], str]]
"""Each item's cells, in the batch's columns, and its answer."""


def load_gold(campaign: Campaign) -> Gold:
    quality, batch = campaign.settings.quality, campaign.batches[0]
    if not (quality and quality.gold):
        return []
    table = read_table(beside(campaign.path, "quality.gold", quality.gold), batch.work.encoding)
    if not 1 <= len(table.rows) <= MAX_GOLD:
        raise BadInput(f"{table.path}: it has {len(table.rows):,} gold items. Give from 1 to {MAX_GOLD:,}.")
    wanted = batch.table.columns if batch.table else []
    places = [table.find(name) for name in wanted]
    unseen = guess_columns(wanted, quality)
    if missing := [name for n, name in enumerate(wanted) if places[n] is None and n not in unseen]:
        raise BadInput(
            f"{table.path}: there is no column {missing[0]!r}. "
            f"Gold items need every column of {batch.work.items}, so that they look the same."
        )
    named = (table.find(name) for name in ("gold", "truth", quality.field, "answer"))
    if (
        answers := next((place for place in named if place is not None and place not in places), None)
    ) is None:
        raise BadInput(f"{table.path}: the known answers are missing. Add them in a column named gold.")
    allowed, gold = {class_key(name) for name in quality.classes or ()}, []
    for position, row in enumerate(table.rows):
        cells, answer = ["" if place is None else row[place] for place in places], row[answers].strip()
        if not answer or (allowed and class_key(answer) not in allowed):
            choices = f"one of {', '.join(quality.classes)}" if quality.classes else "the right answer"
            raise BadInput(f"{table.place(position, answers)} is not a class. Write {choices}.")
        try:
            if batch.template:
                batch.template.values(cells)
        except TemplateError as error:
            raise BadInput(f"{table.path}, line {table.lines[position]}: {error}") from None
        gold.append((cells, answer))
    if len({class_key(answer) for _, answer in gold}) > MAX_CLASSES:
        raise BadInput(
            f"{table.path}: it has over {MAX_CLASSES} different answers. Quality control needs fewer."
        )
    return gold


def known_answers(
    queries: CampaignQueries, snapshot: CampaignSnapshot
) -> dict[str, tuple[str, str] | ScriptedAnswer]:
    """What simulated workers are told: `[rehearsal]`'s answers, and gold's field and value by item markup."""
    quality, template = snapshot.settings.quality, snapshot.batches[0].template
    return scripted_answers(queries, snapshot) | {
        join(template.parts, template.values(item.cells)): (quality.field, item.gold)
        for item in quality_queries.gold_items(queries, queries.batches[0])
        if quality and item.gold
    }
