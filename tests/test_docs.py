"""The manual against the program."""

import re
from pathlib import Path

import pytest
import typer

import finishthem
import policies
import policies.quality
from agent.campaign import settings
from agent.campaign.marketplaces.base import MarketplaceSettings
from agent.campaign.sections.estimate import Estimate
from agent.campaign.sections.goal import Goal
from agent.campaign.sections.market import MarketSettings
from agent.campaign.sections.pricing import Limits, Pricing
from agent.campaign.sections.qualifications import Qualifications
from agent.campaign.sections.quality import Quality
from agent.campaign.sections.question import Question
from agent.campaign.sections.rehearsal import Rehearsal
from agent.campaign.sections.work import Work
from agent.cli import app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
COMMANDS = typer.main.get_command(app).commands
SECTIONS = {
    "work": [Work],
    "[question]": [Question],
    "goal": [Goal],
    "pricing": [Pricing],
    "limits": [Limits],
    "market": [MarketSettings],
    "quality": [Quality],
    "estimate": [Estimate],
    "rehearsal": [Rehearsal],
    "qualifications": [Qualifications],
    "marketplace": [MarketplaceSettings],
}
# These are read before the schema sees the section, or stand in each marketplace's own.
ALSO = {"market": {"arrivals_column"}, "marketplace": {"kind", "fees"}}


def text(name):
    return (ROOT / name).read_text(encoding="utf-8")


def blocks(name, language):
    return re.findall(rf"```{language}\n(.*?)```", text(name), re.DOTALL)


def test_the_reference_has_every_section():
    assert set(settings.Settings.model_fields) == {"name", *(name.strip("[]") for name in SECTIONS)}


@pytest.mark.parametrize("section", SECTIONS)
def test_the_reference_lists_exactly_the_keys_of_the_schema(section):
    part = text("docs/campaign.md").split(f"## `[{section}]`")[1].split("\n## ")[0]
    table = part.split("| Key |")[1].split("\n\n")[0]
    listed = {key for row in table.splitlines()[2:] for key in re.findall(r"`(\w+)`", row.split("|")[1])}
    assert listed == set(SECTIONS[section][0].model_fields) | ALSO.get(section, set())


@pytest.mark.parametrize(
    "model", [settings.MTurkSettings, settings.ProlificSettings, settings.TurkleSettings]
)
def test_each_marketplaces_page_has_its_keys(model):
    own = set(model.model_fields) - set(MarketplaceSettings.model_fields) - ALSO["marketplace"]
    assert not [
        key
        for key in own
        if not re.search(rf"(`|^|marketplace\.){key}\b", text(f"docs/{model().kind}.md"), re.MULTILINE)
    ]


def test_every_command_public_name_and_alert_is_in_the_manual():
    assert not [name for name in COMMANDS if not re.search(rf"`{name}\b", text("docs/commands.md"))]
    assert not [
        name
        for name in finishthem.__all__ + policies.__all__ + policies.quality.__all__
        if f"`{name}`" not in text("docs/library.md")
    ]
    source = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "agent").rglob("*.py"))
    topics = set(re.findall(r'alert\(\s*(?:uow,\s*|store,\s*)?"(\w+)"', source))
    assert len(topics) > 10 and not [
        topic for topic in topics if f"`{topic}`" not in text("docs/operations.md")
    ]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_commands_have_the_options_shown(page):
    content = page.read_text(encoding="utf-8")
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", content):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]
    for name, rest in re.findall(r"(?:`|^)finishthem ([a-z]+)([^`\n]*)(?=`|$)", content, re.MULTILINE):
        if name in COMMANDS:
            known = {option for each in COMMANDS[name].params for option in each.opts + each.secondary_opts}
            assert set(re.findall(r"--[a-z-]+", rest)) <= known | {"--help"}, name


def test_the_readme_lists_every_page():
    assert not [page.name for page in PAGES[1:] if page.name not in text("README.md")]


def test_the_library_example_runs():
    example = blocks("docs/library.md", "python")[1]
    assert "assert " in example
    exec(example, {})
