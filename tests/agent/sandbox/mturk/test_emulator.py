import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import timedelta
from random import Random

import pytest
from botocore.exceptions import ReadTimeoutError

from agent.clock import ManualClock
from agent.sandbox.mturk.crowd import Crowd, Habits
from agent.sandbox.mturk.emulator import READS, Emulator, Refusal
from agent.sandbox.mturk.in_process import attach
from agent.sandbox.mturk.quirks import Switches
from policies.market import Arrivals, LogitTake, Market
from tests.agent.sandbox.mturk.kit import HIT, START, client_for, refused, requirement

MARKET = Market(Arrivals((9000, 0, 30000)), LogitTake(15, -0.39, 2000), items_per_visit=3)
LAGGING = Switches(
    listing_lag_seconds=15, approval_lag_seconds=90, grant_lag_seconds=30, refusal_spends_token=True
)


def world(switches, seed=5):
    emulator = Emulator(ManualClock(START), switches=switches)
    Crowd(emulator, MARKET, seed=seed, habits=Habits(return_rate=0.1, abandon_rate=0.1, workers=40))
    return emulator


def busy_day(emulator):
    """A requester who reads all the time. Returns the calls that were not reads, with their times."""
    random, journal, hits = Random(0), [], []

    def call(operation, **params):
        if operation not in READS:
            journal.append((emulator.clock.now(), operation, params))
        with suppress(Refusal):
            return emulator.call(operation, params)

    made = call("CreateQualificationType", Name="Seen", Description="x", QualificationTypeStatus="Active")
    seen = made["QualificationType"]["QualificationTypeId"]
    for step in range(300):
        terms = {
            "Reward": random.choice(["0.10", "0.20"]),
            "MaxAssignments": 2,
            "UniqueRequestToken": str(step),
        }
        terms["QualificationRequirements"] = [requirement(seen, "DoesNotExist")] * (step % 2)
        hits.append(call("CreateHIT", **HIT | terms)["HIT"]["HITId"])
        for _ in range(4):
            emulator.clock.advance(timedelta(seconds=random.uniform(0, 100)))
            call("ListReviewableHITs")
            listed = call("ListAssignmentsForHIT", HITId=random.choice(hits[-20:]))
        for work in listed["Assignments"]:
            whose = {"AssignmentId": work["AssignmentId"], "WorkerId": work["WorkerId"]}
            call("ApproveAssignment", **whose)
            call(
                "SendBonus", **whose, BonusAmount="0.05", Reason="x", UniqueRequestToken=work["AssignmentId"]
            )
            if step % 10 == 0:
                call("AssociateQualificationWithWorker", QualificationTypeId=seen, **whose)
        if step % 5 == 0:
            call("UpdateExpirationForHIT", HITId=random.choice(hits[-5:]), ExpireAt=0)
    return journal


def replayed(journal, emulator):
    for when, operation, params in journal:
        emulator.clock.time = when
        with suppress(Refusal):
            emulator.call(operation, params)
    return emulator


def state(emulator):
    emulator.clock.time = START + timedelta(hours=17.5)
    page, hits = {}, []
    while (reply := emulator.call("ListHITs", {"MaxResults": 100, **page}))["HITs"]:
        page, hits = {"NextToken": reply["NextToken"]}, hits + reply["HITs"]
    return hits, emulator.submissions, emulator.charges, emulator.held_cents, emulator.open_hits()


@pytest.mark.parametrize("switches", [Switches(), LAGGING])
def test_replaying_the_writes_alone_rebuilds_the_state(switches):
    original = world(switches)
    journal = busy_day(original)
    assert len(original.charges) > 100
    assert state(replayed(journal, world(switches))) == state(original)
    assert state(replayed(journal, world(switches, seed=6))) != state(original)


def test_a_run_is_the_same_in_another_process_which_loads_no_web_framework():
    script = """
import sys
from tests.agent.sandbox.mturk.test_emulator import LAGGING, busy_day, state, world
emulator = world(LAGGING)
busy_day(emulator)
assert not {"fastapi", "starlette", "uvicorn"} & set(sys.modules)
print(state(emulator))
"""
    emulator = world(LAGGING)
    busy_day(emulator)
    other = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert other.stdout == f"{state(emulator)}\n"


def test_a_clock_set_back_undoes_nothing(box):
    hit = box.post()
    box.wait(3600)
    assert box.status(hit) == "Reviewable"
    box.wait(-3000)
    assert box.hit(box.post())["CreationTime"] == START + timedelta(hours=1)


def test_threads_that_race_on_one_token_post_once(box):
    def post(n):
        with suppress(Refusal):
            box.emulator.call("CreateHIT", HIT | {"UniqueRequestToken": str(n // 8)})

    before = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(8) as pool:
            list(pool.map(post, range(800)))
    finally:
        sys.setswitchinterval(before)
    assert (len(box.emulator.open_hits()), box.emulator.held_cents) == (100, 1200)


def test_a_wrapper_can_lose_a_reply(box):
    class Lossy:
        clock = box.clock

        def call(self, operation, params):
            box.emulator.call(operation, params)
            raise ReadTimeoutError(endpoint_url="sandbox")

    client = client_for("http://sandbox.invalid")
    attach(client, Lossy())
    with pytest.raises(ReadTimeoutError):
        client.create_hit(**HIT)
    assert len(box.emulator.open_hits()) == 1


def test_a_request_error_is_boto3s_modelled_exception(box):
    with pytest.raises(box.client.exceptions.RequestError):
        box.hit("NOSUCH")
    with refused("UnknownOperationException", "ListWorkerBlocks"):
        box.client.list_worker_blocks()


@pytest.mark.parametrize(
    "params",
    [
        {},
        {"HITId": 7, "ExpireAt": 0},
        {"HITId": "A", "ExpireAt": float("nan")},
        {"HITId": "\ud800", "ExpireAt": 0},
    ],
)
def test_requests_that_boto3_would_not_send_are_refused(box, params):
    with pytest.raises(Refusal, match=r"ValidationException|SerializationException"):
        box.emulator.call("UpdateExpirationForHIT", params)
