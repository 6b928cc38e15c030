"""The adapter's requests and the emulator's replies, against Prolific's own OpenAPI document.

Every object is closed, so a field that the document does not name is an error too.
"""

import json
import re
from contextlib import suppress
from datetime import timedelta

import httpx
import pytest
import yaml
from jsonschema import Draft202012Validator

from agent.dry_run.prolific import NOWHERE
from agent.marketplaces.interface import Listing, Refused
from agent.marketplaces.prolific import forecast, payments, preflight, projects, trial_drafts
from agent.marketplaces.prolific.api import make_client
from agent.sandbox.prolific.emulator import respond
from agent.sandbox.prolific.operations import OPERATIONS, route
from tests.support.world import lost_reply

# Where the document is wrong about what is used here: (operations, the validation error, the evidence).
KNOWN_ERRORS = [
    (
        "create_study|get_study|update_study|transition_study",
        r"(request|reply): .*\(('is_underpaying', )?'study_type' w(as|ere) unexpected\)",
        "It omits these fields, which Prolific's own command line reads and sends.",
    ),
    (
        "list_studies|list_submissions",
        r"reply: .*\('_links', 'meta' were unexpected\)",
        "It omits the paging fields, which Prolific's own command line reads.",
    ),
    (
        "create_study",
        r"error: .*('error' was unexpected|is a required property)",
        "It gives some operations' errors unwrapped, though Prolific's clients read them wrapped.",
    ),
    (
        "update_study",
        r"error: .*total_available_places.* is not valid under any",
        "It writes a map of any field names as an object with one property, called any_field.",
    ),
]
# It also writes oneOf where the choices overlap, so that these plain values match more than one.
OVERLAPPING = {
    "RangeFilterSelectedRangeLower": 21,
    "RangeFilterSelectedRangeUpper": 60,
    "FilterListResultsItems": {"filter_id": "age", "type": "range"},
}


def closed(schema):
    if isinstance(schema, list):
        return [closed(each) for each in schema]
    if not isinstance(schema, dict):
        return schema
    shut = (
        {"additionalProperties": False} if schema.get("type") == "object" and schema.get("properties") else {}
    )
    return shut | {key: closed(value) for key, value in schema.items()}


@pytest.fixture(scope="module")
def spec(real_data):
    text = (real_data.parent / "reference" / "prolific-openapi.yaml").read_text(encoding="utf-8")
    return closed(yaml.load(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader)))


def complaints(spec, request, response):
    name, _ = route(request.method, request.url.path)
    [path] = [each for each in spec["paths"] if re.sub(r"\{\w+\}", "{id}", each) == OPERATIONS[name].path]
    operation = spec["paths"][path][request.method.lower()]

    def against(part, schema, value):
        for error in Draft202012Validator(schema | {"components": spec["components"]}).iter_errors(value):
            yield name, f"{part}: {error.message}"

    def body(described):
        return described["content"]["application/json"]["schema"]

    named = [each for each in operation["parameters"] if each["in"] == "query"]
    query = {
        "properties": {each["name"]: each["schema"] for each in named},
        "required": [each["name"] for each in named if each["required"]],
        "additionalProperties": False,
    }
    given = {
        key: int(value) if key.startswith("page") else value == "true" if key == "is_projected" else value
        for key, value in request.url.params.items()
    }
    yield from against("query", query, given)
    if request.content or "requestBody" in operation:
        yield from against("request", body(operation["requestBody"]), json.loads(request.content))
    if response.status_code == 204:
        return
    part, status = ("reply", response.status_code) if response.is_success else ("error", 400)
    yield from against(part, body(operation["responses"][str(status)]), response.json())


@pytest.fixture
def traffic(start, monkeypatch):
    """A campaign that makes every call."""
    place = {
        "filters": [
            {"id": "age", "at_least": 21, "at_most": 60},
            {"id": "fluent-languages", "one_of": ["19"], "weightings": {"19": 1}},
            {"id": "or", "filters": [{"id": "sex", "one_of": ["0"]}]},
        ],
        "device_compatibility": ["desktop"],
        "peripheral_requirements": ["audio"],
        "content_warnings": ["explicit"],
        "content_warning_details": "Swearing.",
        "study_labels": ["annotation"],
        "max_concurrent_submissions": 50,
    }
    world = start(
        ticked=False, items=2, work={"answers_per_item": 2}, pricing={"bonus": "0.05"}, marketplace=place
    )
    seen = []

    def record(request):
        seen.append((request, response := respond(world, request)))
        return response

    world.client = make_client(NOWHERE, httpx.MockTransport(record))
    world.restart()
    world.fail("create_study", lost_reply(), after=True)
    world.run(minutes=1)
    api = world.marketplace._account.api
    api.send("GET", "users/me/")
    for test in (preflight._balance, preflight._cost, preflight._filters):
        assert test(api, world.settings)[0]
    api.send("GET", f"participant-groups/{next(iter(world.workspace.groups))}/participants/")
    assert len(list(forecast.findings(api, world.settings, 2))) == 2
    study = world.hits()[0]
    assert projects.projects(api)
    world.fail("delete_study", lost_reply())
    listing = Listing("Label", "Say yes or no.", (), 20, timedelta(minutes=6))
    trial_drafts.findings(api, world.settings, [listing], None)
    for method, path, body in [
        ("PATCH", f"studies/{study.id}/", {"total_available_places": 1}),
        ("POST", "studies/", study.fields | {"reward": 1}),
    ]:
        with suppress(Refused):
            api.send(method, path, body)

    world.accept(worker="A1")()
    leaving = world.accept(worker="A1").submission
    world.tick()
    world.workspace.give_back(leaving)
    world.workspace.complete(world.accept(worker="A2").submission, "NOCODE")
    world.marketplace.reject(world.accept(worker="A3")(), "Not what was asked.")
    world.tick()
    world.work_all()
    monkeypatch.setattr(payments, "_FEWEST_IN_BULK", 1)
    world.tick()
    world.emulator.deposit(-world.workspace.balance_cents)
    world.edit(pricing={"reward": "0.90"})
    world.tick()
    world.set_state("settling", "stopped")
    world.tick()
    return seen


def test_requests_and_replies_are_as_specified(spec, traffic):
    assert {route(request.method, request.url.path)[0] for request, _ in traffic} == set(OPERATIONS)
    mended = spec | {"components": {"schemas": dict(spec["components"]["schemas"])}}
    for name, example in OVERLAPPING.items():
        schema = spec["components"]["schemas"][name]
        assert not Draft202012Validator(schema | {"components": spec["components"]}).is_valid(example)
        mended["components"]["schemas"][name] = {"anyOf": schema["oneOf"]}
    found = {validation_error for exchange in traffic for validation_error in complaints(mended, *exchange)}
    for operations, pattern, evidence in KNOWN_ERRORS:
        known = {
            (name, said) for name, said in found if re.fullmatch(operations, name) and re.match(pattern, said)
        }
        assert known, f"no longer an error: {evidence}"
        found -= known
    assert not found


def test_a_wrong_request_would_be_noticed(spec):
    request = httpx.Request(
        "POST", f"{NOWHERE}/api/v1/studies/1/transition/", json={"action": "RESUME", "why": 1}
    )
    found = [said for _, said in complaints(spec, request, httpx.Response(200, json={}))]
    assert all(
        any(word in said for said in found)
        for word in ("'RESUME' is not", "'why' was unexpected", "'reward'")
    )
