"""`init`, which asks on a terminal for what it was not told."""

import re
import shlex
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from agent.cli.common import Audience, Commands
from agent.errors import BadInput
from agent.units import parse_duration

_ITEM_SECONDS, _SURVEY_SECONDS = 20, 600


class Kind(StrEnum):
    PROLIFIC = "prolific"
    MTURK = "mturk"
    TURKLE = "turkle"


class QuestionKind(StrEnum):
    SINGLE = "single"
    SCALE = "scale"
    COMPARISON = "comparison"


def _margin(text: str) -> float:
    found = re.fullmatch(r"\s*(?:±|\+/?-)?\s*([0-9]*\.?[0-9]+)\s*(%?)\s*", text)
    if not (found and float(found[1])):
        raise typer.BadParameter("write 0.03 or 3%, for plus or minus 3 points")
    return round(float(found[1]) / (100 if found[2] else 1), 12)


def _guess_map(text: str | None) -> dict[str, str]:
    pairs = [part.partition("=") for part in _split(text)]
    if not all(guess.strip() and choice.strip() for guess, _, choice in pairs):
        raise BadInput("--guess-map: write each guess, then =, then its choice: 0=no,1=no,2=yes,3=yes")
    return {guess.strip(): choice.strip() for guess, _, choice in pairs}


def _seconds(text: str) -> float:
    try:
        seconds = float(text) if re.fullmatch(r"[0-9.]+", text) else parse_duration(text).total_seconds()
    except ValueError:
        seconds = 0
    if not 0.1 <= seconds <= 86_400:
        raise typer.BadParameter("write seconds, like 15, or a time of up to a day, like 10m")
    return seconds


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write it.")],
    items: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A table, a text file, or a folder of media.")
    ] = None,
    question: Annotated[str | None, typer.Option(help="What to ask about each item.")] = None,
    choices: Annotated[
        str | None, typer.Option(metavar="A,B", help="The answers to choose from. Without them, people type.")
    ] = None,
    kind: Annotated[
        QuestionKind | None,
        typer.Option(
            case_sensitive=False,
            help="One of the choices, a step on a scale, or the better of the last two columns in --show.",
        ),
    ] = None,
    show: Annotated[
        str | None,
        typer.Option(metavar="A,B", help="The columns that people see. By default, prose and media."),
    ] = None,
    guess: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="A model's answers, for people to check.")
    ] = None,
    guess_confidence: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="How sure the model was of each.")
    ] = None,
    guess_map: Annotated[
        str | None, typer.Option(metavar="0=no,1=yes", help="Which choice each of the model's answers means.")
    ] = None,
    margin: Annotated[
        float | None,
        typer.Option(
            parser=_margin,
            metavar="0.03",
            help="Buy only enough answers for a share, mean or win rate to be this close, at 95%.",
        ),
    ] = None,
    share_of: Annotated[
        str | None,
        typer.Option(metavar="CHOICE", help="The choice that --margin is about. By default, the first."),
    ] = None,
    answers_from: Annotated[
        str | None,
        typer.Option(metavar="COLUMN", help="Your own labels, for simulated people to answer from."),
    ] = None,
    template: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Your own HTML for one item, in place of a question.")
    ] = None,
    url: Annotated[str | None, typer.Option(help="The link to your survey, in place of items.")] = None,
    participants: Annotated[int | None, typer.Option(min=1, help="How many people take the survey.")] = None,
    seconds: Annotated[
        float | None,
        typer.Option(
            parser=_seconds, metavar="TIME", help="How long one item, or the survey, takes: 15, or 10m."
        ),
    ] = None,
    deadline: Annotated[str | None, typer.Option(help="Such as 48h, or a time with its zone.")] = None,
    marketplace: Annotated[
        Kind | None,
        typer.Option(
            case_sensitive=False, help="By default Prolific, or MTurk with only --items and --template."
        ),
    ] = None,
    audience: Annotated[
        Audience | None, typer.Option(case_sensitive=False, help="How narrow your Prolific filters are.")
    ] = None,
    encoding: Annotated[
        str | None, typer.Option(help="Of the items, such as cp1252, if they do not show it.")
    ] = None,
) -> None:
    """Write a campaign for your items or your survey. With only DIR, write an example."""
    from agent.examples import write_starter
    from agent.services.starter import Study, usual_deadline, write_study

    asks = sys.stdin.isatty()
    described = any(
        (
            guess,
            guess_map,
            margin,
            share_of,
            answers_from,
            kind,
            question,
            choices,
            show,
            url,
            participants,
            seconds,
            deadline,
            marketplace,
            audience,
            encoding,
        )
    )
    if not (described or (asks and items and not template)):
        file = write_starter(folder, items, template)
        own = " Put your own title and seconds_per_item in it." * bool(items)
        beside = "" if template else f", with {'items.csv and ' * (not items)}task.html beside it"
        _say_next(f"Wrote {file}{beside}. It is for MTurk's emulator.{own}", file)
        return
    if not (items or url or asks or question or participants or template):
        items, question, choices = _example(folder)
    if asks and not (items or url):
        source = typer.prompt("Your items' file or folder, or your survey's link").strip()
        items, url = (None, source) if source.startswith(("http://", "https://")) else (Path(source), None)
    usual_seconds = _SURVEY_SECONDS if url else _ITEM_SECONDS
    if asks and url:
        participants = participants or typer.prompt("How many people", type=int)
    elif asks and not (template or question):
        question = typer.prompt("The question to ask about each item")
        if kind in (None, QuestionKind.SINGLE):
            choices = choices or typer.prompt(
                "Its choices, with commas between (none for free text)", default=""
            )
    if asks:
        seconds = seconds or typer.prompt(
            "Seconds that it takes one person", default=usual_seconds, type=float
        )
        deadline = deadline or typer.prompt("Deadline", default=usual_deadline(audience))
    study = Study(
        marketplace=marketplace or Kind.PROLIFIC,
        seconds=seconds or usual_seconds,
        items=items,
        template=template,
        question=question,
        choices=_split(choices),
        show=_split(show),
        url=url if not url or "://" in url else f"https://{url}",
        guess=guess,
        guess_confidence=guess_confidence,
        guess_map=_guess_map(guess_map),
        kind=kind and kind.value,
        margin=margin,
        share_of=share_of,
        answers_from=answers_from,
        participants=participants,
        audience=audience,
        deadline=deadline,
        encoding=encoding,
    )
    file, notes = write_study(folder, study)
    guessed = f" Pay rests on seconds_per_item, which is a guess of {usual_seconds}." * (not seconds)
    _say_next(" ".join([f"Wrote {file}.", *notes, f"Check its title and description.{guessed}"]), file)


def _example(folder: Path) -> tuple[Path, str, str]:
    from agent.examples import write_example_items

    return write_example_items(folder), "Is this review positive?", "yes,no"


def _split(text: str | None) -> list[str]:
    mark = next((mark for mark in ";|" if mark in (text or "")), ",")
    return [part.strip() for part in (text or "").split(mark) if part.strip()]


def _say_next(done: str, file: Path) -> None:
    print(f"{done} Next:\n")
    print(f"  finishthem plan {shlex.quote(str(file))}   # the cost and the odds")
    print(f"  finishthem run {shlex.quote(str(file))}    # a rehearsal with simulated workers")


COMMANDS: Commands = [
    (init, 'tone --items posts.csv --question "Is it polite?" --choices yes,no --seconds 15 --deadline 48h')
]
