"""`init`: a campaign file that plans as it is written, from the little that a requester knows."""

import json
import math
import re
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import islice
from pathlib import Path

from agent.campaign.audiences import RECOMMENDED_HOURLY_CENTS
from agent.campaign.defaults import ROOM_TO_RISE
from agent.campaign.load import Campaign, load_campaign
from agent.campaign.sections.rehearsal import Rehearsal
from agent.errors import BadInput
from agent.examples import name_for, write_files
from agent.files.items import read_items, relative_name
from agent.files.tables import Table, column_key
from agent.files.text import UnknownEncoding, read_text
from agent.marketplaces.prolific.rules import HOURLY_FLOOR_CENTS
from agent.quality.answer_budget import answer_budget_at_start
from agent.quality.checks import check_against_template
from agent.task_pages.media import media_kind
from agent.units import format_amount

# The highest fees, and some over for work that takes longer than was thought.
_CAP_OVER_PAY = 1.8
_FLOOR_CENTS = {"prolific": HOURLY_FLOOR_CENTS["USD"], "mturk": 725, "turkle": 725}
_DEADLINES = {"general": "48h", "screened": "7d", "specialist": "30d"}
_TO_GO_LIVE = {
    "prolific": "To recruit real people, use `finishthem connect`",
    "mturk": 'For MTurk itself, write "sandbox" or "live"',
    "turkle": "For your team, write your Turkle server's address",
}
_NAMES = {"prolific": "Prolific", "mturk": "MTurk", "turkle": "Turkle"}
_SHORTEST_SURVEY_SECONDS = 60
_SAMPLE_ROWS = 200
_PRIVATE = re.compile("label|guess|answer|gold|predict|reason|rationale|explanation|note|gpt|llm|model")
# Quality control asks about some items many times.
_CAP_UNDER_QUALITY = 6
# Raters may differ by more than the plan's worst case.
_CAP_OVER_MARGIN = 1.25
_HOURLY_CENTS = RECOMMENDED_HOURLY_CENTS["USD"], round(RECOMMENDED_HOURLY_CENTS["USD"] * ROOM_TO_RISE)


@dataclass(frozen=True)
class Study:
    """Either `items`, with a `template` or a `question`, or a survey's `url` and `participants`."""

    marketplace: str
    seconds: float
    items: Path | None = None
    template: Path | None = None
    question: str | None = None
    choices: Sequence[str] = ()
    show: Sequence[str] = ()
    url: str | None = None
    participants: int | None = None
    audience: str | None = None
    deadline: str | None = None
    guess: str | None = None
    guess_confidence: str | None = None
    encoding: str | None = None
    guess_map: Mapping[str, str] | None = None
    kind: str | None = None
    margin: float | None = None
    share_of: str | None = None
    answers_from: str | None = None

    @property
    def has_choices(self) -> bool:
        """A scale and a comparison have choices even if none are given."""
        return bool(self.choices) or self.kind in ("scale", "comparison")


def usual_deadline(audience: str | None) -> str:
    return _DEADLINES[audience or "general"]


def write_study(folder: Path, study: Study) -> tuple[Path, list[str]]:
    """The file, and sentences on what was chosen. Nothing is written unless the campaign loads."""
    _check(study)
    page = read_text(study.template) if study.template else " ".join(f"{{{name}}}" for name in study.show)
    try:
        table = read_items(study.items, study.encoding, base=folder, page=page) if study.items else None
    except UnknownEncoding as error:
        raise BadInput(f"{error} Or name it. For Western Europe's, add --encoding cp1252") from None
    with tempfile.TemporaryDirectory() as scratch:
        # The limits follow from the size of a task, which is known only once a draft has been loaded.
        draft = _campaign(folder, study, table, Path(scratch), 'max_spend = "1.00"\n')
        trial = write_files(Path(scratch), {"campaign.toml": draft})
        try:
            campaign = load_campaign(trial)
            check_against_template(campaign)
        except BadInput as error:
            raise BadInput(str(error).replace(f"{trial}: ", "")) from None
    notes = [f"It is for {_NAMES[study.marketplace]}."]
    if study.deadline and (deadline := _with_zone(study.deadline)) != study.deadline:
        notes.append(f"The deadline is {deadline}, by this machine's time zone.")
    if study.question and table:
        shown = _shown(study, table)
        rest = ", ".join(name for name in table.columns if name not in shown)
        notes.append(
            f"People will see {', '.join(shown)}"
            + f", and not {rest}. To change that, edit `show`" * bool(rest)
            + "."
        )
    if estimate := campaign.settings.estimate:
        figure = f"the {estimate.kind.replace('_', ' ')}" + f" of {estimate.choice}" * bool(estimate.choice)
        notes.append(f"Buying stops once {figure} is known to within {estimate.margin:g}.")
    text = _campaign(folder, study, table, folder, _limits(study, campaign))
    return write_files(folder, {"campaign.toml": text}), notes


def _with_zone(deadline: str) -> str:
    """A date is the end of that day, and a time with no zone is this machine's."""
    if not re.match(r"[0-9]{4}-", deadline):
        return deadline
    try:
        time = datetime.fromisoformat(deadline if len(deadline) > 10 else f"{deadline}T23:59")
    except ValueError:
        return deadline
    return (time if time.tzinfo else time.astimezone()).isoformat()


def _check(study: Study) -> None:
    if study.url and (study.items or study.template or study.question or study.choices):
        raise BadInput("A survey's questions are at its --url. Leave out --items, --template and --question.")
    if study.url and not study.participants:
        raise BadInput(
            "Say how many people should take the survey. Add --participants 100, with your number."
        )
    if study.url and study.seconds < _SHORTEST_SURVEY_SECONDS:
        raise BadInput(
            f"A survey is paid for a minute or more, and this one is {study.seconds:g} seconds. "
            f"If you meant minutes, give --seconds {study.seconds:g}m"
        )
    if not study.url and (not study.items or study.participants):
        raise BadInput("Give --items FILE and a --question, or a survey's --url and --participants.")
    if study.items and bool(study.question) == bool(study.template):
        raise BadInput('Give either --question "Is it polite?" or --template FILE, to go with the items.')
    if study.question and len(study.choices) == 1 and study.kind != "comparison":
        raise BadInput("Give two or more choices, with commas between them: --choices yes,no")
    if (study.guess or study.guess_confidence or study.guess_map) and not (study.guess and study.has_choices):
        raise BadInput("A model's guesses need a --guess column, and a --question with --choices.")
    if study.kind and not study.question:
        raise BadInput("--kind is that of a --question. Add one, or leave --kind out.")
    if study.kind == "comparison" and len(study.show) < 2:
        raise BadInput("A comparison needs the two columns to compare. Name them last: --show prompt,one,two")
    if study.share_of and not study.margin:
        raise BadInput("--share-of goes with --margin. Add --margin 0.03, for plus or minus 3 points.")
    if study.margin and not (study.has_choices or (study.template and study.share_of)):
        raise BadInput(
            "--margin needs items and a --question with --choices, or a --template and --share-of."
        )
    if study.answers_from and not (study.has_choices or study.template):
        raise BadInput("--answers-from needs items and a --question with --choices, or a --template.")
    if study.audience and study.marketplace != "prolific":
        raise BadInput(
            "Audiences were measured on Prolific. Leave out --audience, or add --marketplace prolific."
        )


def _quoted(value: object) -> str:
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "")


def _limits(study: Study, campaign: Campaign) -> str:
    """The lines of `[limits]` that depend on the size of the work."""
    settings, count = campaign.settings, campaign.batches[0].count
    work = settings.work[0]
    bundle = max(settings.levers_of(work).bundle)
    seconds = max(count * study.seconds + 60, count * 60 * bool(study.url))
    if settings.estimate:
        most = min(count, _CAP_OVER_MARGIN * settings.margin_rule(count).totals().max())
        seconds = math.ceil(most / bundle) * max(60.0, work.seconds_for(bundle))
    cap = math.ceil(seconds / 3600 * _HOURLY_CENTS[1] * _CAP_OVER_PAY / 100)
    cap *= _CAP_UNDER_QUALITY if settings.quality else 1
    lines = f'max_spend = "{format_amount(100 * cap)}"  # never passed, fees included\n'
    if settings.estimate and settings.limits.max_tasks_per_worker:
        lines += (
            "max_tasks_per_worker = 1  # raters differ, so many people narrow an interval for the least\n"
        )
    elif study.marketplace == "prolific" and not study.url:
        answers = answer_budget_at_start(settings, count, 0).expected if settings.quality else count
        tasks = math.ceil(math.ceil(answers / bundle) / 10)
        lines += (
            f"max_tasks_per_worker = {tasks}  # so that nobody does more than about a tenth of the work\n"
        )
    return lines


def _judging(study: Study) -> str:
    """`[estimate]` or `[quality]`, and `[rehearsal]`, where the study needs them."""
    lines = []
    if study.margin:
        lines += [
            "\n[estimate]  # items are drawn at random until the 95% interval is this narrow",
            _figure(study),
            f"margin = {study.margin:g}",
        ]
    elif study.guess:
        lines.append("\n[quality]  # people are asked only until each answer is sure")
    for key, column in ("guess", study.guess), ("guess_confidence", study.guess_confidence):
        lines += [f"{key} = {_quoted(column)}"] * bool(column)
    if study.guess_map:
        pairs = ", ".join(
            f"{_quoted(guess)} = {_quoted(choice)}" for guess, choice in study.guess_map.items()
        )
        lines.append(f"guess_map = {{ {pairs} }}")
    if study.answers_from:
        lines += [
            "\n[rehearsal]  # for simulated people only",
            f"answers_from = {_quoted(study.answers_from)}",
            f"error_rate = {Rehearsal().error_rate}  # how often they give another choice",
        ]
    return "".join(f"{line}\n" for line in lines)


def _figure(study: Study) -> str:
    if study.share_of or study.kind not in ("scale", "comparison"):
        return f"share_of = {_quoted(study.share_of or study.choices[0])}"
    return 'mean_of = "answer"' if study.kind == "scale" else f"win_rate_of = {_quoted(study.show[-2])}"


def _campaign(folder: Path, study: Study, table: Table | None, base: Path, limits: str) -> str:
    name, (low, high) = name_for(folder), _HOURLY_CENTS
    work = _items(study, study.items, table, base) if study.items and table else _survey(study, name)
    floor = format_amount(_FLOOR_CENTS[study.marketplace])
    places = "max_open_places = 20  # few, since nothing can pause a study while this machine sleeps\n"
    on_prolific = study.marketplace == "prolific"
    market = f"""[market]
audience = "{study.audience or "general"}"  # who may take part: "general", "screened" or "specialist"

"""
    deadline = _quoted(_with_zone(study.deadline or usual_deadline(study.audience)))
    hourly = f'{{ min = "{format_amount(low)}", max = "{format_amount(high)}" }}'
    return f"""# `finishthem plan` on this file shows the cost and the odds, and `finishthem run` runs it.
name = "{name}"

{work}{_judging(study)}
[goal]
deadline = {deadline}  # or a time with a zone: "2027-01-15T17:00:00-05:00"
priority = "balanced"  # or "cost" or "deadline": `finishthem plan` shows all three

[pricing]
hourly = {hourly}  # pay rises only if the deadline needs it

[limits]
{limits}min_hourly_wage = "{floor}"  # at the time that the work really takes

{market * on_prolific}[marketplace]
kind = "{study.marketplace}"
endpoint = "local"  # simulated people and no money. {_TO_GO_LIVE[study.marketplace]}.
{places * (on_prolific and not study.url)}"""


def _survey(study: Study, name: str) -> str:
    return f"""[work]
url = {_quoted(study.url)}
participants = {study.participants}
title = "A survey: {name}"  # people choose studies by the title and the description
description = "Answer the questions at the link."
seconds_per_item = {study.seconds:g}  # the time that the survey takes
"""


def _items(study: Study, items: Path, table: Table, base: Path) -> str:
    title = (
        study.question
        if study.question and len(study.question) <= 100
        else "Answer a question about each item"
    )
    template = f"template = {_quoted(relative_name(study.template, base))}\n" if study.template else ""
    encoding = f"encoding = {_quoted(study.encoding)}\n" * bool(study.encoding)
    text = f"""[work]
items = {_quoted(relative_name(items, base))}
{encoding}{template}title = {_quoted(title)}
description = "Look at each item, and answer a question about it."
seconds_per_item = {study.seconds:g}
shuffle = true  # each person gets a random mix of the items
"""
    if study.question:
        kind = f"kind = {_quoted(study.kind or ('single' if study.choices else 'text'))}"
        kind += f"\nchoices = {_quoted(list(study.choices))}" * bool(study.choices)
        text += f"""
[[question]]
name = "answer"
text = {_quoted(study.question)}
{kind}
show = {_quoted(_shown(study, table))}  # the columns that people see
"""
    return text


def _shown(study: Study, table: Table) -> list[str]:
    """Media and words. People should not see ids, labels, or a model's guesses and reasons."""
    if study.show:
        return list(study.show)
    hidden = study.guess, study.guess_confidence, study.answers_from
    cells = dict(zip(table.columns, zip(*islice(table.rows, _SAMPLE_ROWS), strict=True), strict=False))
    if table.path.is_dir():
        return [name for name in cells if name != "name"]
    names = [name for name in cells if name not in hidden and not _PRIVATE.search(column_key(name))]

    def is_shown(name: str) -> bool:
        filled = [cell for cell in cells[name] if cell.strip()]
        media = sum(bool(media_kind(cell.strip())) for cell in filled)
        words = sum(len(re.findall(r"[^\W\d]+", cell)) > 1 and " " in cell.strip() for cell in filled)
        return column_key(name) == "text" or 2 * max(media, words) > len(filled)

    longest = sorted(names or cells, key=lambda name: sum(map(len, cells[name])))[-1:]
    return [name for name in names if is_shown(name)] or longest
