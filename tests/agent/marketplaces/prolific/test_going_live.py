"""`connect`, `check` and `run --live` against the emulator over HTTP, and the tunnel against its stand-in."""

import ast
import importlib.util
import sys
import tomllib
from contextlib import closing
from fractions import Fraction
from pathlib import Path

import httpx
import pytest

from agent.campaign.load import load_campaign
from agent.cli import going_live
from agent.clock import SystemClock
from agent.daemon.runner import Options, Runner
from agent.errors import BadInput
from agent.marketplaces.prolific import trial_drafts
from agent.net.tunnel import SKIP_WARNING
from agent.sandbox.prolific import operations
from agent.sandbox.prolific.emulator import Emulator
from agent.sandbox.prolific.server import serving
from agent.services.preview import public_preview
from policies.offers import Offer
from storage.database import Database
from tests.support.files import merged, survey, write_campaign
from tests.support.prolific.served import free_address, served

STAND_IN = Path(__file__).parents[3] / "support" / "tunnel" / "ngrok.py"
PRICES = {"pricing": {"reward": ["0.20", "0.40", "0.80"]}}


@pytest.fixture
def ngrok(monkeypatch, tmp_path):
    spec = importlib.util.spec_from_file_location("ngrok", STAND_IN)
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    monkeypatch.setitem(sys.modules, "ngrok", module)
    monkeypatch.setenv("NGROK_AUTHTOKEN", "fake")
    monkeypatch.setenv("STAND_IN_OFFLINE", str(tmp_path / "offline"))
    return module


@pytest.fixture
def account():
    emulator = Emulator(SystemClock(), fee=Fraction(333, 1000), vat=Fraction(20, 100))
    with emulator.workspace() as workspace:
        emulator.books = workspace
    with serving(emulator) as emulator.url:
        yield emulator


def campaign_on(account, folder, **sections):
    place = {"kind": "prolific", "endpoint": account.url, "listen": free_address()}
    place |= {"fees": "academic", "vat_percent": 20}
    return write_campaign(folder, **merged(PRICES | {"marketplace": place}, sections))


def changing(monkeypatch, operation, change):
    """Has the emulator's reply to an operation pass through `change`."""
    was = operations.OPERATIONS[operation]
    now = operations.Operation(was.method, was.path, was.status, lambda *given: change(was.answer(*given)))
    monkeypatch.setitem(operations.OPERATIONS, operation, now)


def test_connect_writes_what_the_account_says_and_keeps_the_rest(cli, account, ngrok):
    Path("posts.csv").write_text("text\nfirst post\nsecond post\n")
    cli(
        "init",
        "tone",
        "--items",
        "posts.csv",
        "--question",
        "Polite?",
        "--choices",
        "yes,no",
        "--seconds",
        "60",
    )
    file = Path("tone/campaign.toml")
    file.write_text(before := f'{file.read_text()}listen = "{free_address()}"\n')
    assert "Add --ngrok, or --public-url" in cli("connect", "tone", "--endpoint", account.url).err
    assert (
        "1. 'Sandbox'" in cli("connect", "tone", "--endpoint", account.url, "--ngrok", "--project", "x").err
    )
    assert file.read_text() == before
    result = cli("connect", "tone", "--endpoint", account.url, "--ngrok")
    assert result.code == 0 and "ok      Draft at" in result.out and "--try" in result.err
    written = tomllib.loads(file.read_text())["marketplace"]
    assert (written["fees"], written["vat_percent"], written["tunnel"]) == ("academic", 20, "ngrok")
    assert written["project"] == operations.PROJECT_ID and "simulated people" not in file.read_text()
    assert file.read_text().startswith(before.partition("[marketplace]")[0]) and not ngrok.open_tunnels


def test_connect_asks_on_a_terminal(cli, account, tmp_path, monkeypatch):
    file, answers = campaign_on(account, tmp_path), iter([9, 2, "https://lab.invalid"])
    changing(
        monkeypatch, "list_projects", lambda page: {"results": [*page["results"], {"id": "p2", "title": "B"}]}
    )
    monkeypatch.setattr(going_live, "_is_interactive", lambda: True)
    monkeypatch.setattr(going_live, "_check", lambda *_, **__: None)
    monkeypatch.setattr("typer.prompt", lambda *_, **__: next(answers))
    assert "Give a number from 1 to 2" in cli("connect", file, "--endpoint", account.url).out
    place = load_campaign(file).settings.marketplace
    assert (place.project, place.public_url, place.max_open_places) == ("p2", "https://lab.invalid", 20)


@pytest.mark.parametrize("work", [{}, survey(5)], ids=["items", "survey"])
def test_check_tries_each_price_as_a_draft_and_leaves_nothing(cli, account, tmp_path, work):
    result = cli("check", campaign_on(account, tmp_path, work=work), "--json")
    drafts = [each["topic"] for each in result.json if each["topic"].startswith("Draft")]
    assert (result.code, drafts) == (0, ["Draft at $0.20", "Draft at $0.40", "Draft at $0.80"])
    assert not (account.books.studies or account.books.groups or account.calls["transition_study"])


@pytest.mark.parametrize(
    ("operation", "change", "said"),
    [
        (
            "get_study",
            lambda study: study | {"maximum_allowed_time": 140},
            "maximum_allowed_time was sent as 6, and",
        ),
        (
            "get_study",
            lambda study: study | {"submissions_config": {}},
            "submissions_config.max_submissions_per",
        ),
        ("get_study_cost", lambda cost: {"rewards": {}}, "the field rewards.rewards is missing"),
        (
            "get_study_cost",
            lambda cost: merged(cost, {"rewards": {"tax": {"amount": 99}}}),
            "cap allows for $2.90",
        ),
        ("create_study", lambda study: study | {"id": None}, "the field id is not as expected"),
    ],
)
def test_a_reply_that_is_not_as_assumed_is_named_and_stops_a_live_run(
    cli, account, tmp_path, monkeypatch, operation, change, said
):
    changing(monkeypatch, operation, change)
    result = cli("run", campaign_on(account, tmp_path, pricing={"reward": "0.20"}), "--live")
    assert result.code == 2 and said in result.err and "--no-check" in result.err
    assert not account.books.studies and "no campaigns" in cli("status").out


def test_a_list_in_another_order_and_added_fields_are_no_difference():
    sent = {"description": "<p>A &amp; B</p>", "filters": [{"id": "a"}, {"id": "b", "values": ["1", "2"]}]}
    stored = {
        "description": "<p>A & B</p>\n",
        "filters": [{"id": "b", "values": ["2", "1"], "x": 0}, {"id": "a"}],
    }
    assert not list(trial_drafts.differences(sent, stored))


def test_a_draft_that_a_killed_check_left_goes_with_the_next_run(cli, account, tmp_path, monkeypatch):
    file = campaign_on(account, tmp_path)
    with monkeypatch.context() as killed:
        killed.setattr(trial_drafts, "remove_leftovers", lambda *_: None)
        killed.setattr(trial_drafts, "_delete_group", lambda *_: None)
        changing(killed, "get_study_cost", lambda cost: {})
        cli("check", file)
    theirs = account.books.add_study(
        next(iter(account.books.studies.values())).fields | {"internal_name": "mine"}
    )
    assert len(account.books.studies) == 4
    with closing(Database(str(tmp_path / "a.db"))) as database, Runner(database, Options()) as runner:
        runner.start([load_campaign(file)])
    assert (list(account.books.studies), account.books.groups) == ([theirs.id], {})


def test_a_tunnel_that_dies_is_opened_again_and_the_study_follows_it(account, ngrok, tmp_path, memory):
    with served(tmp_path, memory, account.url, marketplace={"tunnel": "ngrok"}) as campaign:
        [first] = ngrok.open_tunnels
        (tmp_path / "offline").write_text(first)
        campaign.tick()
        [second] = ngrok.open_tunnels
        with account.workspace() as workspace:
            [study] = [each for each in workspace.studies.values() if each.open_places]
            link = workspace.start(workspace.reserve("A1", study))
        assert link.startswith(second) and first != second
        assert httpx.get(link, headers=SKIP_WARNING).headers["location"].startswith(f"{second}/work/")
    assert not ngrok.open_tunnels


@pytest.mark.parametrize(
    ("token", "said"), [("", "NGROK_AUTHTOKEN is not set"), ("revoked", "[token] is invalid")]
)
def test_a_bad_ngrok_token_is_explained_and_not_shown(
    cli, account, ngrok, tmp_path, monkeypatch, token, said
):
    monkeypatch.setenv("NGROK_AUTHTOKEN", token)
    result = cli("check", campaign_on(account, tmp_path, marketplace={"tunnel": "ngrok"}))
    assert result.code == 1 and said in result.out and "revoked" not in result.out


def test_without_the_extra_a_new_campaign_is_refused(account, tmp_path, memory, monkeypatch):
    monkeypatch.setitem(sys.modules, "ngrok", None)
    campaign = load_campaign(campaign_on(account, tmp_path, marketplace={"tunnel": "ngrok"}))
    with pytest.raises(BadInput, match=r"\.\[ngrok\]"), Runner(memory, Options()) as runner:
        runner.start([campaign])


def test_the_stand_in_has_the_functions_of_the_real_sdk():
    """The SDK is only read here. Calling it would open a real tunnel."""
    stubs = Path(importlib.util.find_spec("ngrok").origin).with_name("ngrok.pyi")
    real = {each.name: each for each in ast.parse(stubs.read_text()).body if hasattr(each, "name")}
    assert [real[name].args.args[0].arg for name in ("forward", "disconnect")] == ["addr", "url"]
    assert real["forward"].args.kwarg and "url" in [each.name for each in real["Listener"].body]


def test_the_researcher_can_do_a_task_through_the_tunnel_and_nothing_is_stored(account, ngrok, tmp_path):
    campaign, shown = load_campaign(campaign_on(account, tmp_path, marketplace={"tunnel": "ngrok"})), []
    with (
        public_preview(campaign, Offer(20), shown.append) as link,
        httpx.Client(headers=SKIP_WARNING) as client,
    ):
        page = httpx.URL(client.get(link).headers["location"])
        assert link.startswith(*ngrok.open_tunnels) and "text 1" in client.get(page).text
        sent = client.post(f"{page.params['turkSubmitTo']}/mturk/externalSubmit", data={"label": "no"})
        assert "That is the end" in client.get(sent.headers["location"]).text
    assert shown == [[{"label": ["no"]}]] and not list(tmp_path.glob("*.db")) and not account.calls


@pytest.mark.parametrize(
    ("megabytes", "verdict"), [(0.1, "1,000 MB a month."), (6, "or host the media elsewhere.")]
)
def test_plan_sets_the_traffic_against_the_free_plan(cli, tmp_path, megabytes, verdict):
    (tmp_path / "a.png").write_bytes(bytes(int(megabytes * 10**6)))
    sections = {"items": ["a.png"] * 190, "template": '<img src="${text}"><input name="x">'}
    place = {"kind": "prolific", "tunnel": "ngrok", "poll": "6m"}
    file = write_campaign(tmp_path, **sections, marketplace=place, market={"arrivals": 10**6}, **PRICES)
    [note] = [each for each in cli("plan", file, "--json").json["notes"] if "ngrok" in each]
    # With a twentieth left unfinished, 200 tasks make 9 requests each, and the daemon 60.
    assert "about 1,900 requests" in note and note.endswith(verdict)
    assert int(note.split(" MB")[0].split()[-1].replace(",", "")) == pytest.approx(200 * megabytes, abs=5)
