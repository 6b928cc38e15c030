"""A program written against a release keeps working in this version."""

from dataclasses import make_dataclass
from typing import Literal

import pytest
import typer
from fastapi import FastAPI
from pydantic import create_model

import policies
from agent.campaign.settings import Settings
from agent.cli import app
from tests.release.releases import RELEASES
from tests.release.surface import PARTS, breaks, describe, json_lines, key_lines, library_lines, route_lines

_SLOW = ("json", "monitoring", "demo")


def broken(part, cli, release=RELEASES[0]):
    released = {line for line in release.surface if line.split()[0] == part}
    assert released
    return breaks(released, describe(part, cli, release))


@pytest.mark.parametrize("release", RELEASES, ids=str)
@pytest.mark.parametrize("part", [pytest.param(p, marks=[pytest.mark.slow] * (p in _SLOW)) for p in PARTS])
@pytest.mark.slow
def test_nothing_released_has_gone(cli, release, part):
    assert broken(part, cli, release) == []


@pytest.mark.parametrize("release", RELEASES, ids=str)
def test_every_recorded_line_is_checked(release):
    assert {line.split()[0] for line in release.surface} == set(PARTS)


def test_a_removed_command_is_caught(cli, monkeypatch):
    kept = [each for each in app.registered_commands if each.callback.__name__ != "pause"]
    monkeypatch.setattr(app, "registered_commands", kept)
    assert "gone: command finishthem pause" in broken("command", cli)


def test_a_removed_flag_choice_or_argument_and_a_new_required_flag_are_caught(cli, monkeypatch):
    def export(colour: str = typer.Option(), by: Literal["answer", "item"] = "answer"):
        pass

    [command] = [each for each in app.registered_commands if each.callback.__name__ == "export"]
    monkeypatch.setattr(command, "callback", export)
    found = broken("command", cli)
    assert {
        "gone: command finishthem export --excel",
        "gone: command finishthem export --by = worker",
        "gone: command finishthem export argument 1",
        "new: command finishthem export needs --colour",
    } <= set(found)
    assert "gone: command finishthem export --by = item" not in found


def test_a_removed_campaign_section_is_caught(cli, monkeypatch):
    monkeypatch.delitem(Settings.model_fields, "qualifications")
    assert "gone: campaign file.qualifications.custom.at_least" in broken("campaign", cli)


def test_a_removed_library_name_or_method_is_caught(cli, monkeypatch):
    monkeypatch.setattr(policies, "__all__", [name for name in policies.__all__ if name != "evaluate"])
    monkeypatch.delattr(policies.StandingPlan, "hours_quantile")
    assert {
        "gone: library policies.evaluate",
        "gone: library policies.StandingPlan.hours_quantile()",
    } <= set(broken("library", cli))


def test_a_removed_route_is_caught(cli, monkeypatch):
    get = FastAPI.get
    monkeypatch.setattr(
        FastAPI, "get", lambda app, path, **more: get(app, path.replace("ping", "up"), **more)
    )
    assert broken("route", cli) == ["gone: route task-server GET /ping"]


@pytest.mark.parametrize(
    ("now", "expected"),
    [
        (lambda a, b=1, new=2, *, c=1, newer=3: 0, []),
        (lambda a=0, b=1, c=1: 0, []),
        (lambda a, b=1: 0, ["gone: f() c="]),
        (lambda a, *, b=1, c=1: 0, ["gone: f() 2: b"]),
        (lambda a, /, b=1, *, c=1: 0, ["gone: f() a="]),
        (lambda a, new=2, b=1, *, c=1: 0, ["gone: f() 2: b"]),
        (lambda a, b, *, c=1: 0, ["new: f() needs b"]),
        (lambda a, b=1, *, c=1, new: 0, ["new: f() needs new"]),
    ],
)
def test_arguments_may_only_be_added_and_only_with_a_default(now, expected):
    released = set(library_lines(lambda a, b=1, *, c=1: 0, "f"))
    assert breaks(released, set(library_lines(now, "f"))) == expected


def test_fields_may_only_be_added_at_the_end():
    def lines(*names):
        return set(library_lines(make_dataclass("C", [(name, int, 0) for name in names]), "C"))

    assert breaks(lines("a", "b"), lines("a", "b", "c")) == []
    assert "gone: C.b" in breaks(lines("a", "b"), lines("a"))
    assert breaks(lines("a", "b"), lines("a", "c", "b")) == ["gone: C() 2: b"]


def test_campaign_keys_and_values_may_only_be_added():
    def lines(**keys):
        section = create_model("Section", **keys)
        return set(key_lines(create_model("File", section=(tuple[section, ...] | None, None)), "file"))

    released = lines(way=(Literal["a", "b"], "a"))
    table = create_model("Table", id=(str, ...))
    assert breaks(released, lines(way=(Literal["a", "b", "c"], "a"), new=(table | None, None))) == []
    assert breaks(released, lines(way=(Literal["a"], "a"))) == ["gone: file.section.way = b"]
    assert breaks(released, lines(way=(Literal["a", "b"], ...))) == ["new: file.section needs way"]


def test_json_names_may_only_be_added():
    released = set(json_lines({"work": [{"items": 1}]}, "$"))
    assert breaks(released, set(json_lines({"work": [{"items": 2, "new": 0}], "newer": 0}, "$"))) == []
    assert breaks(released, set(json_lines({"work": [{"count": 1}]}, "$"))) == ["gone: $.work[].items"]


def test_a_route_keeps_its_methods_but_not_the_names_of_its_placeholders():
    def lines(path, *methods):
        served = FastAPI(openapi_url=None)
        served.add_api_route(path, lambda: None, methods=list(methods))
        return set(route_lines(served, "app"))

    released = lines("/a/{name}", "GET", "HEAD")
    assert breaks(released, lines("/a/{key}", "GET", "HEAD", "POST")) == []
    assert breaks(released, lines("/a/{name}", "GET")) == ["gone: app HEAD /a/*"]
