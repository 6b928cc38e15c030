"""Settings, rules, the check, the API's errors, and whole runs through the commands."""

import time
import tomllib
from datetime import timedelta
from fractions import Fraction

import httpx
import pytest

from agent.campaign.load import load_campaign
from agent.campaign.market import market_of
from agent.clock import FastClock, ManualClock
from agent.daemon.runner import Options, Runner
from agent.errors import BadInput
from agent.marketplaces.interface import Busy, Listing, Refused, Unavailable
from agent.marketplaces.prolific import connect, preflight
from agent.marketplaces.prolific.api import TOKEN, Api, make_client
from agent.marketplaces.prolific.listings import terms_of
from agent.marketplaces.prolific.rules import completion_url, rules_of
from agent.marketplaces.prolific.schemas import StudyState
from agent.marketplaces.prolific.task_server.hosting import listening
from agent.sandbox.crowd.behaviour import Habits
from agent.sandbox.prolific.emulator import Emulator
from agent.sandbox.prolific.records import Switches
from agent.sandbox.prolific.server import crowd_over_http, serving
from tests.support.files import survey, write_campaign
from tests.support.prolific.served import free_address
from tests.support.world import START

# Never connected to: these tests stop at the settings, or answer through a mock transport.
ELSEWHERE = "https://prolific.invalid"


@pytest.fixture
def settings_with(tmp_path):
    return lambda **place: (
        load_campaign(write_campaign(tmp_path, marketplace={"kind": "prolific"} | place)).settings
    )


@pytest.mark.parametrize(
    ("place", "said"),
    [
        ({"listen": "8770"}, "marketplace.listen: .* a host and a port"),
        ({"listen": "127.0.0.1:0"}, "marketplace.listen"),
        ({"public_url": "tasks.example.org"}, "marketplace.public_url: .*https://"),
        ({"project": "a/../b"}, "marketplace.project: .*not an id"),
        ({"vat_percent": 0.2}, "marketplace.vat_percent"),
        ({"filters": [{"id": "age"}]}, "marketplace.filters.*at_least"),
        ({"filters": [{"id": "age", "at_least": 1}] * 2}, "listed twice"),
        ({"filters": [{"id": "participant_group_blocklist", "one_of": ["g"]}]}, "blocklist_group"),
    ],
)
def test_a_bad_setting_names_its_key(settings_with, place, said):
    with pytest.raises(BadInput, match=said):
        settings_with(**place)


@pytest.mark.parametrize(
    ("place", "said"),
    [
        ({"endpoint": "http://prolific.invalid"}, "unencrypted"),
        ({}, "marketplace.project: it is missing"),
        ({"project": "p"}, "marketplace.public_url"),
        ({"project": "p", "public_url": "http://tasks.invalid"}, "public HTTPS address"),
        ({"project": "p", "public_url": "https://tasks.invalid"}, f"{TOKEN} is not set"),
    ],
)
def test_real_money_needs_a_project_https_and_a_token(settings_with, monkeypatch, place, said):
    monkeypatch.delenv(TOKEN, raising=False)
    with pytest.raises(BadInput, match=said):
        connect.connect(settings_with(**{"endpoint": ELSEWHERE} | place), None)


@pytest.mark.parametrize(
    ("place", "fees"),
    [
        # 42.8% of 1.00 and of 0.10; then 33.3%; then 33 + 6.6 and 3 + 0.6.
        ({}, (43, 4, 43 + 5)),
        ({"fees": "academic"}, (33, 3, 34 + 4)),
        ({"fees": "academic", "vat_percent": 20}, (40, 4, 41 + 5)),
        ({"fees": "none", "vat_percent": 20}, (0, 0, 0)),
    ],
)
def test_fees_carry_vat_and_the_cap_rounds_them_up(settings_with, place, fees):
    charged = rules_of(settings_with(**place)).fees(100, 10, 1)
    assert (charged.reward_cents, charged.bonus_cents, charged.max_cost_cents) == fees


@pytest.mark.parametrize(("currency", "hourly", "least"), [("USD", 800, 14), ("GBP", 600, 10)])
def test_every_reward_at_the_floor_makes_a_study_that_prolific_takes(settings_with, currency, hourly, least):
    settings, emulator = settings_with(currency=currency), Emulator(ManualClock(START), currency=currency)
    rules = rules_of(settings)
    assert rules.min_reward_cents(timedelta(seconds=10)) == least
    for seconds in range(60, 4000, 17):
        work = timedelta(seconds=seconds)
        reward = rules.min_reward_cents(work)
        assert Fraction(reward - 1, seconds) < Fraction(hourly, 3600) <= Fraction(reward, seconds)
        terms = terms_of(Listing("T", "1 < 2", (), reward, work, work), settings)
        rest = {"external_study_url": "u", "prolific_id_option": "question", "total_available_places": 1}
        assert emulator.call("create_study", {"given": terms | rest})["description"] == "<p>1 &lt; 2</p>"
        assert rules.held_for(work, work) == timedelta(minutes=10 + terms["maximum_allowed_time"])


def test_a_live_participant_is_sent_to_prolifics_own_site(settings_with):
    url = completion_url(settings_with(endpoint="live").marketplace, "C0DE")
    assert url == "https://app.prolific.com/submissions/complete?cc=C0DE"


@pytest.mark.parametrize(
    ("reply", "error", "said"),
    [
        (
            httpx.Response(400, json={"error": {"detail": {"reward": ["Too", "low."]}}}),
            Refused,
            "reward: Too low.",
        ),
        (httpx.Response(403, json={"detail": ["s3cret may not\x1b"]}), Refused, r"\[token\] may not$"),
        (httpx.Response(422, text="<html>"), Refused, "HTTP 422"),
        (httpx.Response(400, json=["odd"]), Refused, "HTTP 400"),
        (httpx.Response(401, json={}), Busy, TOKEN),
        (httpx.Response(429), Busy, "throttling"),
        (httpx.Response(502, text="<html>"), Unavailable, "HTTP 502"),
        (httpx.Response(301, headers={"location": "/"}), Unavailable, "HTTP 301"),
        (httpx.Response(200, text="<html>"), Unavailable, "not understood"),
        (httpx.Response(200, json={"id": "1"}), Unavailable, "not understood"),
    ],
)
def test_each_kind_of_failure_is_told_apart(monkeypatch, reply, error, said):
    monkeypatch.setenv(TOKEN, "s3cret")
    api = Api(make_client(ELSEWHERE, httpx.MockTransport(lambda request: reply)), ManualClock(START))
    with pytest.raises(error, match=said):
        api.call(StudyState, "GET", "studies/1/")


def test_a_sandbox_is_never_shown_the_real_token(monkeypatch):
    monkeypatch.setenv(TOKEN, "s3cret")
    client = make_client("http://127.0.0.1:9", httpx.MockTransport(lambda request: None))
    assert "s3cret" not in client.headers["authorization"]


def test_the_check_finds_each_fault_and_spends_nothing(settings_with, emulator):
    def faults(**place):
        found = list(connect.check(settings_with(**{"endpoint": url, "listen": address} | place)))
        assert [each.topic for each in found] == ["Token", "Balance", "Cost", "Filters", "Public address"]
        return {each.topic: each.detail for each in found if not each.ok}

    address = free_address()
    with serving(emulator) as url:
        with listening(address):
            assert faults(filters=[{"id": "age", "at_least": 18}]) == {}
        found = faults(
            currency="GBP", vat_percent=20, filters=[{"id": "age", "one_of": ["9"]}], public_url=url
        )
        with pytest.raises(BadInput, match='Write currency = "USD"'):
            connect.connect(settings_with(endpoint=url, currency="GBP"), None)
    assert 'currency = "USD"' in found["Balance"]
    assert "costs £142.80, but the plan and the cap assume £151.36" in found["Cost"]
    assert "'age' takes at_least or at_most" in found["Filters"]
    assert "something else answers" in found["Public address"]
    assert all(name.startswith(("get_", "list_", "calculate_")) for name in emulator.calls)


def test_a_filter_is_held_to_the_real_catalogue_and_let_through_on_a_sandbox(settings_with, monkeypatch):
    def check(endpoint, **wanted):
        return preflight._filters(
            api, settings_with(endpoint=endpoint, filters=[{"id": "or", "filters": [wanted]}])
        )

    sex = {
        "filter_id": "sex",
        "type": "select",
        "data_type": "ChoiceID",
        "choices": {"0": "Male", "1": "Female"},
    }
    catalogue, project = (
        [sex, {"filter_id": "participant_group_blocklist"}],
        {"title": "T", "workspace": "w1"},
    )
    reply = httpx.Response(200, json={"results": catalogue} | project)
    monkeypatch.setenv(TOKEN, "fake")
    api = Api(make_client(ELSEWHERE, httpx.MockTransport(lambda request: reply)), ManualClock(START))
    assert check(ELSEWHERE, id="sex", one_of=["1"])[0]
    assert check(ELSEWHERE, id="sex", one_of=["female"])[1].endswith("""For 'Female', write "1".""")
    assert check(ELSEWHERE, id="sexx", one_of=["1"]) == (
        False,
        "marketplace.filters: Prolific has no filter 'sexx'. Did you mean 'sex'?",
    )
    passed, said = check("http://127.0.0.1:9", id="sexx", one_of=["1"])
    assert passed and "cannot check 'sexx'" in said


@pytest.mark.parametrize("offered", [True, False])
def test_the_check_offers_prolifics_forecast_where_there_is_one(cli, tmp_path, offered):
    with serving(Emulator(ManualClock(START), switches=Switches(forecasts=offered))) as url:
        place = {"kind": "prolific", "endpoint": url, "filters": [{"id": "age", "at_least": 30}]}
        result = cli(
            "check", write_campaign(tmp_path, work=survey(60, seconds_per_item=450), marketplace=place)
        )
    assert result.code == 0 and "The completion code is C" in result.out
    lines = "\n".join(line for line in result.out.splitlines() if line.startswith(("[", "items_", "at_")))
    # The emulator says 50 an hour with one filter, and $12 an hour is $1.50 for seven and a half minutes.
    assert tomllib.loads(lines) == (
        {"market": {"items_per_hour": 50, "at_reward": "1.50"}} if offered else {}
    )


def test_the_built_in_sandbox_survives_restarts(tmp_path, memory):
    sections = {"marketplace": {"kind": "prolific", "poll": "10m"}, "pricing": {"bonus": "0.05"}}
    campaign = load_campaign(write_campaign(tmp_path, items=8, market={"arrivals": 600}, **sections))
    for restarts in range(50):  # noqa: B007
        with Runner(memory, Options()) as runner:
            [run] = runner.start([campaign])
            for _ in range(4):
                if (result := run.loop.tick()).next_at:
                    run.clock.head_for(result.next_at)
        if result.next_at is None:
            break
    with memory.queries(run.loop.snapshot.id) as queries:
        paid = sum(hit.submitted * round((hit.reward_cents) * 1.428 + 7) for hit in queries.hits())
        assert (result.state, queries.batches[0].answers_done, queries.campaign.spent_cents) == (
            "finished",
            8,
            paid,
        )
    assert restarts > 1


def test_the_daemon_runs_a_campaign_with_the_crowd_over_http(cli, tmp_path):
    emulator = Emulator(FastClock(START, time.time(), 120))
    with serving(emulator) as url:
        place = {"kind": "prolific", "endpoint": url, "listen": free_address(), "poll": "1m"}
        work = {"seconds_per_item": 20, "time_allowed": "1h"}
        path = write_campaign(tmp_path, items=4, work=work, market={"arrivals": 10**6}, marketplace=place)
        market = market_of(load_campaign(path).settings.market, 20, START)
        with crowd_over_http(emulator, market, seed=0, habits=Habits(return_rate=0, abandon_rate=0)):
            assert cli("run", path).code == 0
    status = cli("status", "job", "--json").json
    with emulator.workspace() as workspace:
        assert (status["items_done"], status["spent_cents"]) == (4, 1_000_000 - workspace.balance_cents)
        assert {study.status for study in workspace.studies.values()} == {"COMPLETED"}
