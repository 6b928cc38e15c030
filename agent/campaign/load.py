"""Reads a campaign file and everything that it names."""

import hashlib
import json
import re
import textwrap
import tomllib
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from agent.campaign.completing import with_estimate_defaults, with_rehearsal_labels
from agent.campaign.defaults import with_defaults
from agent.campaign.fields import parse_encoding
from agent.campaign.media import LocalFiles
from agent.campaign.practice import practice_items
from agent.campaign.sections.market import MarketSettings
from agent.campaign.sections.question import Question
from agent.campaign.sections.work import Work
from agent.campaign.settings import Settings
from agent.campaign.validation_errors import checked
from agent.errors import BadInput
from agent.files.delimited import UnclearQuotes
from agent.files.items import read_items
from agent.files.limits import MAX_TEXT_BYTES
from agent.files.series import read_series
from agent.files.tables import Table, file_and_sheet, read_table
from agent.files.text import UnknownEncoding, first_bytes, read_text
from agent.task_pages import survey
from agent.task_pages.guide import Guide, Practice, Prose
from agent.task_pages.questions import template_for
from agent.task_pages.template import Template, TemplateError
from agent.task_pages.warnings import hints_for
from agent.units import format_money

_SETTLE_QUOTES = (
    "If quotes are part of the text, add this line under [work]; if they enclose cells, write true.\n"
    "  quoted = false"
)


@dataclass(frozen=True)
class Batch:
    """One kind of work. With `count` in place of `items` it has neither a table nor a template."""

    work: Work
    count: int
    table: Table | None = None
    template: Template | None = None
    hints: tuple[str, ...] = ()
    """Sentences on what looks like a slip in the items or the template, but may be meant."""
    guide: Guide = field(default_factory=Guide)
    files: LocalFiles = field(default_factory=lambda: LocalFiles(()))

    @cached_property
    def digest(self) -> str:
        """Tells whether the items have changed since a campaign began."""
        if self.table is None:
            return hashlib.sha256(json.dumps(self.count).encode()).hexdigest()
        # Of the JSON for [columns, rows], which is never held whole.
        digest, comma = hashlib.sha256(f"[{json.dumps(self.table.columns)}, [".encode()), ""
        for row in self.table.rows:
            digest.update(f"{comma}{json.dumps(row)}".encode())
            comma = ", "
        digest.update(b"]]")
        return digest.hexdigest()


@dataclass(frozen=True)
class Campaign:
    path: Path
    settings: Settings
    batches: tuple[Batch, ...]
    written: Settings | None = None
    """As in the file, before any figure was worked out for it."""
    begun: bool = False
    """Its pages are stored already, so they are not checked again."""

    def with_settings(self, written: Settings) -> "Campaign":
        settings = with_defaults(written, [batch.count for batch in self.batches])
        batches = (replace(batch, work=work) for batch, work in zip(self.batches, settings.work, strict=True))
        return replace(self, settings=settings, batches=tuple(batches), written=written)

    def validation_error(self, key: str, message: str) -> BadInput:
        return BadInput(f"{self.path}: {key}: {message}")

    def require_items(self) -> None:
        for batch in self.batches:
            if batch.table is None:
                raise self.validation_error(
                    self.settings.key_of(batch.work, "count"),
                    'a count can only be planned and simulated. Give items = "items.csv" and a template.',
                )


def load_campaign(path: Path) -> Campaign:
    if path.is_dir():
        path = path / "campaign.toml"
    if path.suffix.lower() in (".csv", ".tsv", ".xlsx", ".jsonl", ".html") and path.is_file():
        raise BadInput(
            f"{path} is not a campaign file. Make one with `finishthem init DIR --items TABLE --template "
            "PAGE`."
        )
    data = read_toml(path)
    work = data.get("work")
    for section in [data, *(work if isinstance(work, list) else [work])]:
        if isinstance(section, dict) and isinstance(market := section.get("market"), str):
            section["market"] = load_market(beside(path, "market", market))
        elif isinstance(section, dict) and isinstance(section.get("market"), dict):
            _read_arrivals(section["market"], path)
    settings = checked(Settings, data, path)
    _check_currency(path, data, settings.marketplace.currency)
    if settings.pricing.hourly and (settings.pricing.reward or any(work.pricing for work in settings.work)):
        raise BadInput(f"{path}: pricing.hourly: rewards follow from it. Remove either it or the reward.")
    if settings.survey:
        campaign = _survey_campaign(path, settings, settings.survey)
    else:
        batches = tuple(_load_batch(path, settings, work) for work in settings.work)
        campaign = Campaign(path, with_estimate_defaults(path, settings, batches[0].template), batches)
    return campaign.with_settings(campaign.settings)


def _survey_campaign(path: Path, settings: Settings, work: Work) -> Campaign:
    """An item for each participant, or one item that all of them answer, as the marketplace needs."""
    count = work.participants or 0
    if settings.marketplace.SURVEYS == "assignments":
        count, work = 1, work.model_copy(update={"answers_per_item": count})
        settings = settings.model_copy(update={"work": (work,)})
    table = Table(path, list(survey.COLUMNS), [[work.url or ""]] * count, range(1, count + 1))
    return Campaign(
        path, settings, (Batch(work, count, table, Template(survey.TEMPLATE, table.columns, {})),)
    )


def load_market(path: Path) -> MarketSettings:
    """A file of `[market]` keys, with or without that heading. A whole campaign file will do too."""
    data = read_toml(path)
    market = data.get("market", data)
    if isinstance(market, str) and "work" in data:
        return load_campaign(path).settings.market
    if not isinstance(market, dict) or not data:
        raise BadInput(f"{path}: market: write the market's keys here, such as arrivals and take.")
    _read_arrivals(market, path)
    return checked(MarketSettings, market, path)


def _check_currency(path: Path, value: object, currency: str, key: str = "") -> None:
    """Amounts are not converted, so one with another currency's sign would be paid wrongly."""
    if isinstance(value, dict):
        for name, each in value.items():
            if name not in (
                "title",
                "description",
                "keywords",
                "classes",
                "guess_map",
                "share_of",
                "question",
                "consent",
                "instructions",
            ):
                _check_currency(path, each, currency, f"{key}.{name}")
    elif isinstance(value, list):
        for each in value:
            _check_currency(path, each, currency, key)
    elif isinstance(value, str) and re.fullmatch(r"\s*[$£][0-9.,\s]+", value):
        sign, other = format_money(0, currency)[0], "GBP" if currency == "USD" else "USD"
        if sign not in value:
            raise BadInput(
                f"{path}: {key[1:]}: {value!r} is not in {currency}, the marketplace's currency, and amounts "
                f"are not converted. Write it in {sign}, or if your account is in "
                f'{other}, put currency = "{other}" under [marketplace].'
            )


def read_toml(path: Path) -> dict[str, Any]:
    text = re.sub(r"\r\n?", "\n", read_text(path))
    if fenced := re.fullmatch(r"(\s*)```\w*(\n.*)```\s*", text, re.DOTALL):
        text = fenced[1] + fenced[2]
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        found = re.search(r"line ([0-9]+)", str(error))
        line = text.split("\n")[int(found[1]) - 1].strip() if found else ""
        if re.search("[“”‘’]", line):
            fix = 'Use straight quotes (") in place of curly ones.'
        elif re.search(r"[^\S \t]|\u200b", line):
            fix = "The line has a no-break or invisible space, as text copied from a web page may. Retype it."
        elif re.search(r"=\s*([$£]|[0-9]+,[0-9])", line):
            fix = 'Put money in quotes, and write numbers with a point: "0.12".'
        elif "\\" in line:
            fix = "Write paths with forward slashes."
        else:
            fix = 'Each line is key = value or a [section], once each; text, money and times go in "quotes".'
        raise BadInput(f"{path}: this is not TOML: {error}.\n  {line[:200]}\n{fix}") from None


def beside(path: Path, key: str, name: str, *, or_folder: bool = False) -> Path:
    # Windows users write backslashes, which no portable file name holds.
    file = path.parent / name.replace("\\", "/")
    try:
        found = file_and_sheet(file)[0].is_file() or (or_folder and file.is_dir())
    except (OSError, ValueError):
        found = False
    if not found:
        raise BadInput(f"{path}: {key}: there is no file {file}. Paths are relative to {path.name}.")
    return file


def _read_arrivals(market: dict[str, Any], path: Path) -> None:
    """Puts numbers in place of a file's name, so that the stored campaign needs no file."""
    if isinstance(name := market.get("arrivals"), str):
        if re.fullmatch(r"[0-9.,\s]+", name):
            raise BadInput(f"{path}: market.arrivals: write the number with no quotes or commas, like 5100.")
        column = market.pop("arrivals_column", None)
        series = read_series(beside(path, "market.arrivals", name), None if column is None else str(column))
        market["arrivals"] = series.folded()


def _load_batch(path: Path, settings: Settings, work: Work) -> Batch:
    if work.items is None:
        return Batch(work, work.count or 0)
    source = beside(path, settings.key_of(work, "template"), work.template) if work.template else path
    shown = " ".join(f"{{{name}}}" for question in settings.question for name in question.show)
    try:
        items = beside(path, settings.key_of(work, "items"), work.items, or_folder=True)
        markup = _read_markup(source, work.encoding) if work.template else shown
        table = read_items(
            items, work.encoding, base=path.parent, form=work.format, quoted=work.quoted, page=markup
        )
    except UnclearQuotes as error:
        raise BadInput(f"{error} Or, in {path.name}: {_SETTLE_QUOTES}") from None
    except UnknownEncoding as error:
        raise BadInput(
            f"{error} Or name its encoding in {path.name}, as {settings.key_of(work, 'encoding')}: "
            '"cp1252" is Western European, "cp1251" Cyrillic, "cp932" Japanese and "gbk" Chinese.'
        ) from None
    if not table.rows:
        raise BadInput(f"{table.path}: there is a header but no items. Add a row for each item.")
    if (rehearsal := settings.rehearsal) and rehearsal.labels:
        labels = read_table(beside(path, "rehearsal.labels", rehearsal.labels), work.encoding)
        table = with_rehearsal_labels(path, table, labels, rehearsal)
    for name in work.columns:
        if table.find(name) is None:
            raise BadInput(
                f"{path}: {settings.key_of(work, 'columns')}: {table.path.name} has no column {name!r}. "
                f"Its columns are {', '.join(table.columns)}."
            )
    if not work.template:
        markup = template_for(_questions_about(table, settings, path))
    files = LocalFiles([path.parent, source.parent])
    try:
        template = Template(markup, table.columns, work.columns, files)
    except TemplateError as error:
        raise BadInput(f"{source}{f', line {error.line}' if error.line else ''}: {error}") from None
    section = "[work]" if len(settings.work) == 1 else f"the [[work]] named {work.name}"
    hints = hints_for(template, table, source.name if work.template else "", work.columns, section)
    notes = list(table.notes)
    if table.doubtful_quotes:
        notes.append(
            f"{table.path.name}, line {table.doubtful_quotes}: quotes are taken to enclose the cell, and are "
            f"not shown. {_SETTLE_QUOTES}"
        )
    return Batch(
        work,
        len(table.rows),
        table,
        template,
        (*notes, *hints),
        _guide(path, settings, work, template),
        files,
    )


def _guide(path: Path, settings: Settings, work: Work, template: Template) -> Guide:
    def prose(key: str, value: str | None) -> Prose | None:
        """A file's name, or the text itself."""
        if value is None:
            return None
        key, is_html = settings.key_of(work, key), False
        if re.fullmatch(r"(?i)[^\n]*\.(md|markdown|txt|html?)|\S+\.[a-z]{2,4}", value):
            file = beside(path, key, value)
            if not re.fullmatch(r"(?i)\.(md|markdown|txt|html?)", file.suffix):
                raise BadInput(f"{path}: {key}: {file.name} cannot be shown. Save it as Markdown or HTML.")
            value, is_html = _read_markup(file, work.encoding), file.suffix.lower().startswith(".htm")
        if not value.strip():
            raise BadInput(f"{path}: {key}: it is empty. Write what people should read, or remove the key.")
        text = re.sub(r"\r\n?", "\n", value)
        return Prose(textwrap.dedent(text).strip(), is_html)

    practice: tuple[Practice, ...] = ()
    if work.practice is not None:
        table = read_table(beside(path, settings.key_of(work, "practice"), work.practice), work.encoding)
        practice = practice_items(table, template, settings.judging.field if settings.judging else None)
    return Guide(prose("consent", work.consent), prose("instructions", work.instructions), practice)


def _questions_about(table: Table, settings: Settings, path: Path) -> list[Question]:
    """The questions, once it is known that each shows only what it can and may."""
    judging = settings.judging
    guesses = [
        table.find(name) for name in ((judging.guess, judging.guess_confidence) if judging else ()) if name
    ]
    for number, question in enumerate(settings.question, 1):
        for name in question.show:
            place = f"{path}: question[{number}].show"
            if (column := table.find(name)) is None:
                raise BadInput(
                    f"{place}: {table.path.name} has no column {name!r}. "
                    f"Its columns are {', '.join(table.columns)}."
                )
            if column in guesses:
                raise BadInput(
                    f"{place}: {name!r} holds the model's guess, and people who see a guess tend to follow "
                    "it. Take it out of show."
                )
            if re.search(r"[{}<>\n]|.{201}", name):
                raise BadInput(f"{place}: {name!r} cannot name a column. Give it a short, plain name.")
    return list(settings.question)


def _read_markup(path: Path, encoding: str | None) -> str:
    """A page that is not UTF-8 may name its own encoding."""
    try:
        return read_text(path)
    except UnknownEncoding:
        if named := re.search(
            rb"(?i)(?:charset|encoding)\s*=\s*[\"']?([\w-]+)", first_bytes(path, MAX_TEXT_BYTES)
        ):
            # Browsers read Latin-1 as the Windows code page, which has curly quotes.
            with suppress(ValueError, BadInput):
                declared = parse_encoding(named[1].decode())
                return read_text(path, "cp1252" if declared == "iso8859-1" else declared)
        return read_text(path, encoding)
