"""`init`: a campaign file that plans as it is written, from the little that a requester knows."""

import json
import math
import re
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import islice
from pathlib import Path

from agent.campaign.audiences import RECOMMENDED_HOURLY_CENTS
from agent.campaign.defaults import ROOM_TO_RISE
from agent.campaign.load import load_campaign
from agent.errors import BadInput
from agent.examples import name_for, write_files
from agent.files.items import read_items, relative_name
from agent.files.tables import Table, column_key
from agent.files.text import UnknownEncoding, read_text
from agent.marketplaces.prolific.rules import HOURLY_FLOOR_CENTS
from agent.quality.checks import check_against_template
from agent.task_pages.media import media_kind
from agent.units import format_amount

# The highest fees, and some over for work that takes longer than was thought.
_CAP_OVER_PAY = 1.8
_FLOOR_CENTS = {"prolific": HOURLY_FLOOR_CENTS["USD"], "mturk": 725, "turkle": 725}
_DEADLINES = {"general": "48h", "screened": "7d", "specialist": "30d"}
_TO_GO_LIVE = {
    "prolific": 'To recruit real people, write "live"',
    "mturk": 'For MTurk itself, write "sandbox" or "live"',
    "turkle": "For your team, write your Turkle server's address",
}
_NAMES = {"prolific": "Prolific", "mturk": "MTurk", "turkle": "Turkle"}
_SHORTEST_SURVEY_SECONDS = 60
_SAMPLE_ROWS = 200
_PRIVATE = re.compile("label|guess|answer|gold|predict|reason|rationale|explanation|note|gpt|llm|model")
# Quality control asks about some items many times.
_CAP_UNDER_QUALITY = 6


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
        trial = write_files(Path(scratch), {"campaign.toml": _campaign(folder, study, table, Path(scratch))})
        try:
            check_against_template(load_campaign(trial))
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
    return write_files(folder, {"campaign.toml": _campaign(folder, study, table, folder)}), notes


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
    if study.question and len(study.choices) == 1:
        raise BadInput("Give two or more choices, with commas between them: --choices yes,no")
    if (study.guess or study.guess_confidence) and not (study.guess and study.choices):
        raise BadInput("A model's guesses need a --guess column, and a --question with --choices.")
    if study.audience and study.marketplace != "prolific":
        raise BadInput(
            "Audiences were measured on Prolific. Leave out --audience, or add --marketplace prolific."
        )


def _quoted(value: object) -> str:
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "")


def _campaign(folder: Path, study: Study, table: Table | None, base: Path) -> str:
    name = name_for(folder)
    work, count = _items(study, study.items, table, base) if study.items and table else _survey(study, name)
    low = RECOMMENDED_HOURLY_CENTS["USD"]
    high = round(low * ROOM_TO_RISE)
    cap = math.ceil(
        max(count * study.seconds + 60, count * 60 * bool(study.url)) / 3600 * high * _CAP_OVER_PAY / 100
    )
    if study.guess:
        cap *= _CAP_UNDER_QUALITY
        confidence = f"guess_confidence = {_quoted(study.guess_confidence)}\n" * bool(study.guess_confidence)
        work += "\n[quality]  # people are asked only until each answer is sure\n"
        work += f"guess = {_quoted(study.guess)}\n{confidence}"
    on_prolific = study.marketplace == "prolific"
    market = f"""[market]
audience = "{study.audience or "general"}"  # who may take part: "general", "screened" or "specialist"

"""
    deadline = _quoted(_with_zone(study.deadline or usual_deadline(study.audience)))
    hourly = f'{{ min = "{format_amount(low)}", max = "{format_amount(high)}" }}'
    return f"""# `finishthem plan` on this file shows the cost and the odds, and `finishthem run` runs it.
name = "{name}"

{work}
[goal]
deadline = {deadline}  # or a time with a zone: "2027-01-15T17:00:00-05:00"
priority = "balanced"  # or "cost" or "deadline": `finishthem plan` shows all three

[pricing]
hourly = {hourly}  # pay rises only if the deadline needs it

[limits]
max_spend = "{format_amount(100 * cap)}"  # never passed, fees included
min_hourly_wage = "{format_amount(_FLOOR_CENTS[study.marketplace])}"  # at the time that the work really takes

{market * on_prolific}[marketplace]
kind = "{study.marketplace}"
endpoint = "local"  # simulated people and no money. {_TO_GO_LIVE[study.marketplace]}.
"""


def _survey(study: Study, name: str) -> tuple[str, int]:
    text = f"""[work]
url = {_quoted(study.url)}
participants = {study.participants}
title = "A survey: {name}"  # people choose studies by the title and the description
description = "Answer the questions at the link."
seconds_per_item = {study.seconds:g}  # the time that the survey takes
"""
    return text, study.participants or 0


def _items(study: Study, items: Path, table: Table, base: Path) -> tuple[str, int]:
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
"""
    if study.question:
        kind = (
            f'kind = "single"\nchoices = {_quoted(list(study.choices))}' if study.choices else 'kind = "text"'
        )
        text += f"""
[[question]]
name = "answer"
text = {_quoted(study.question)}
{kind}
show = {_quoted(_shown(study, table))}  # the columns that people see
"""
    return text, max(1, len(table.rows))


def _shown(study: Study, table: Table) -> list[str]:
    """Media and words. People should not see ids, labels, or a model's guesses and reasons."""
    if study.show:
        return list(study.show)
    hidden = study.guess, study.guess_confidence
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
