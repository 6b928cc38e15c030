"""The hazards that the emulator must have, or the other tests would prove little."""

from datetime import timedelta

import httpx
import pytest

from agent.clock import ManualClock
from agent.dry_run.prolific import NOWHERE
from agent.marketplaces.prolific.api import make_client
from agent.marketplaces.prolific.task_server.interface import TurnedAway
from agent.sandbox.prolific.browsers import HttpBrowser
from agent.sandbox.prolific.emulator import Emulator, transport
from tests.support.world import START

STUDY = {
    "name": "N",
    "description": "D",
    "external_study_url": "u",
    "prolific_id_option": "question",
    "total_available_places": 2,
    "estimated_completion_time": 1,
    "maximum_allowed_time": 6,
    "reward": 100,
}


@pytest.fixture
def emulator():
    return Emulator(ManualClock(START))


@pytest.fixture
def api(emulator):
    return make_client(NOWHERE, transport(emulator))


@pytest.fixture
def study(api, emulator):
    made = api.post("studies/", json=STUDY).json()["id"]
    api.post(f"studies/{made}/transition/", json={"action": "PUBLISH"})
    with emulator.workspace() as workspace:
        return workspace.studies[made]


def test_a_published_study_keeps_its_price_and_locks_its_money(api, study):
    changes = [{"reward": 200}, {"total_available_places": 1}, {"total_available_places": 3}]
    assert [api.patch(f"studies/{study.id}/", json=each).status_code for each in changes] == [400, 400, 200]
    assert api.get("workspaces/w/balance/").json()["available_balance"] == 1_000_000 - 3 * 143


def test_a_bonus_is_in_dollars_and_is_paid_each_time(api, emulator, study):
    with emulator.workspace() as workspace:
        work = workspace.reserve("A1", study)
    order = {"study_id": study.id, "csv_bonuses": f"{work.id},30"}
    bulk = api.post("submissions/bonus-payments/", json=order).json()
    assert [api.post(f"bulk-bonus-payments/{bulk['id']}/pay/").status_code for _ in range(2)] == [202, 202]
    assert api.get(f"submissions/{work.id}/").json()["bonus_payments"] == [3000, 3000]


def test_places_lapse_and_unreviewed_work_is_paid_in_the_end(api, emulator, study):
    with emulator.workspace() as workspace:
        idle, done = (workspace.reserve(worker, study) for worker in ("A1", "A2"))
        workspace.start(done)
        assert api.post(f"submissions/{done.id}/transition/", json={"action": "APPROVE"}).status_code == 400
        workspace.complete(done, "WRONG")
    emulator.clock.advance(timedelta(days=21))
    emulator.now()
    assert (idle.status, done.status, study.open_places) == ("TIMED-OUT", "APPROVED", 1)


def test_bad_calls_are_refused(api, study):
    assert api.get("submissions/", params={"study": study.id, "page": 2}).status_code == 404
    assert api.get("users/me/", headers={"authorization": ""}).status_code == 401
    assert api.get("users/me").status_code == 404
    for body in (b"[]", b"{", b"{}"):
        assert api.post(f"studies/{study.id}/transition/", content=body).status_code == 400


def test_the_crowd_stays_on_loopback():
    sent = []
    browser = HttpBrowser(httpx.Client(transport=httpx.MockTransport(sent.append)))
    with pytest.raises(TurnedAway):
        browser.open("https://tasks.invalid/start/x")
    assert sent == []
