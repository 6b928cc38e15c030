"""What can be said of `[quality]`, `[estimate]` and `[rehearsal]` before anything is posted."""

import json
import math

from agent.campaign.load import Campaign
from agent.campaign.settings import Settings
from agent.quality.answer_budget import gold_share
from agent.quality.guesses import check_guesses
from agent.quality.rehearsal import check_rehearsal
from agent.quality.votes import class_key
from agent.task_pages.form_fields import Form
from agent.units import closest, pluralise
from policies.inference.margin import FEWEST_RATERS

_NEARLY_ALL = 0.9


def check_against_template(campaign: Campaign) -> list[str]:
    """Refuses what the page or the items make impossible, and returns notes on what is doubtful."""
    return _check_field(campaign) + check_guesses(campaign) + check_rehearsal(campaign)


def _check_field(campaign: Campaign) -> list[str]:
    """Refuses a field or a class that the page cannot give, and returns notes on what it cannot tell."""
    quality, batch = campaign.settings.quality, campaign.batches[0]
    if not (quality and batch.template):
        return []
    source, page = batch.template.source, batch.work.template or "the page of questions"
    controls, field = Form(source).controls, quality.field.removesuffix(".label")
    names = list(dict.fromkeys(control.name for control in controls))
    if field not in names:
        # A script, or a column of HTML, can make fields of any name.
        made = "<script" in source.lower() or "html" in batch.work.columns.values() or "${" in "".join(names)
        made = made and bool(batch.work.template)
        guess = closest(field, names)
        if made and field in source:
            return []
        if made and not guess:
            return [
                f"{page} does not mention the field {field!r}. If it never sends one, "
                "the campaign will pause."
            ]
        fix = f"Did you mean {guess}?" if guess else f"Its fields are {', '.join(names)}."
        raise campaign.validation_error("quality.field", f"{page} has no field named {field!r}. {fix}")
    own = [control for control in controls if control.name == field and control.kind in ("radio", "select")]
    choices = list(dict.fromkeys(option.sent for control in own for option in control.options if option.sent))
    if len(choices) < 2 or "${" in "".join(choices):
        return []
    if not quality.classes:
        listed = json.dumps(choices, ensure_ascii=False)
        return [f"The plan is for two classes. Under [quality], set classes = {listed}"] * (len(choices) > 2)
    offered, declared = set(map(class_key, choices)), set(map(class_key, quality.classes))
    if wrong := [name for name in quality.classes if class_key(name) not in offered]:
        raise campaign.validation_error(
            "quality.classes",
            f"{page} has no choice with the value {wrong[0]!r}. Its values are {', '.join(choices)}.",
        )
    spare = [choice for choice in choices if class_key(choice) not in declared]
    return [
        f"Answers of {', '.join(spare)} will be paid for and get no vote. If they should count, "
        "add them to quality.classes."
    ] * bool(spare)


def _estimate_notes(settings: Settings, items: int, expected: float) -> list[str]:
    rule, tasks = settings.margin_rule(items), settings.limits.max_tasks_per_worker
    people = (
        f"Raters differ, so each person does at most {pluralise(tasks, 'task')} of "
        f"{pluralise(rule.bundle, 'item')}, and it takes about "
        f"{math.ceil(expected / rule.per_rater):,} people."
        if tasks
        else f"Buying stops early only once {FEWEST_RATERS} different people have answered, and the fewer "
        "they are, the more answers it takes."
    )
    notes = [f"Items are drawn at random, and buying stops when the interval is narrow enough. {people}"]
    if rule.totals().mean() > _NEARLY_ALL * items:
        notes.append(
            f"{pluralise(items, 'item')} may be too few for this margin. If they run out, each has one "
            "answer, and the interval is given as it stands."
        )
    return notes


def quality_notes(settings: Settings, items: int, gold_items: int, expected: float) -> list[str]:
    """`expected` is the number of answers still to buy."""
    if settings.estimate:
        return _estimate_notes(settings, items, expected)
    quality = settings.quality
    assert quality
    workers = max(quality.max_answers, math.ceil(expected / (quality.max_per_worker or math.inf)))
    notes = [
        f"The number of answers{', gold included,' * bool(gold_items)} depends on how accurate the workers "
        f"{'and the model ' * bool(quality.guess)}are. The run learns that, and `status` then forecasts the "
        "final cost again. "
        f"It needs at least {workers:,} different workers."
    ]
    if gold_items and (share := gold_share(quality, items, gold_items)) < quality.gold_share:
        notes.append(
            f"The gold items are enough for {share:.1%} of the answers, not {quality.gold_share:.0%}. "
            "Add more, or raise quality.gold_uses."
        )
    return notes
