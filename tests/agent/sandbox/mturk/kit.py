"""An emulator on a manual clock, with a real boto3 client and short ways to set a scene."""

from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from functools import cache

import boto3
import pytest
from botocore.config import Config
from botocore.exceptions import ClientError

from agent.clock import ManualClock
from agent.sandbox.mturk.emulator import Emulator
from agent.sandbox.mturk.in_process import attach
from agent.sandbox.mturk.quirks import Switches

START = datetime(2026, 1, 5, tzinfo=UTC)
DAY = 86_400
SCHEMAS = "http://mechanicalturk.amazonaws.com/AWSMechanicalTurkDataSchemas/"
MASTERS = "2F1QJWKUDD8XADTFD2Q0G6UTO95ALH"
LOCALE = "00000000000000000071"
PERCENT_APPROVED = "000000000000000000L0"
HITS_APPROVED = "00000000000000000040"


def html_question(body="<input name='label'>", *, doctype="<!DOCTYPE html>"):
    return (
        f'<HTMLQuestion xmlns="{SCHEMAS}2011-11-11/HTMLQuestion.xsd">'
        f"<HTMLContent><![CDATA[{doctype}{body}]]></HTMLContent><FrameHeight>0</FrameHeight></HTMLQuestion>"
    )


def external_question(url):
    return (
        f'<ExternalQuestion xmlns="{SCHEMAS}2006-07-14/ExternalQuestion.xsd">'
        f"<ExternalURL>{url}</ExternalURL><FrameHeight>400</FrameHeight></ExternalQuestion>"
    )


def requirement(type_id, comparator, **values):
    return {"QualificationTypeId": type_id, "Comparator": comparator, **values}


TYPE = {
    "Title": "Same person?",
    "Description": "Compare.",
    "Reward": "0.10",
    "AssignmentDurationInSeconds": 600,
}
HIT = {**TYPE, "LifetimeInSeconds": 3600, "Question": html_question()}


@cache
def _session():
    return boto3.Session(region_name="us-east-1")


def client_for(url):
    config = Config(retries={"total_max_attempts": 1}, proxies={})
    return _session().client("mturk", endpoint_url=url, config=config)


@contextmanager
def refused(code, fragment=""):
    """`code` is a TurkErrorCode without its prefix, or the name of an error that has none."""
    with pytest.raises(ClientError) as caught:
        yield caught
    response = caught.value.response
    assert (
        response.get("TurkErrorCode", response["Error"]["Code"]).removeprefix("AWS.MechanicalTurk.") == code
    )
    assert fragment in response["Error"]["Message"]


class Sandbox:
    def __init__(self, balance_cents=1_000_000, fees=True, notify=None, **switches):
        self.clock = ManualClock(START)
        self.emulator = Emulator(
            self.clock, balance_cents=balance_cents, fees=fees, switches=Switches(**switches), notify=notify
        )
        self.client = client_for("http://sandbox.invalid")
        attach(self.client, self.emulator)

    def wait(self, seconds):
        self.clock.advance(timedelta(seconds=seconds))

    def post(self, **changes):
        return self.client.create_hit(**HIT | changes)["HIT"]["HITId"]

    def hit_type(self, **changes):
        return self.client.create_hit_type(**TYPE | changes)["HITTypeId"]

    def qualification(self, name="Seen", status="Active"):
        reply = self.client.create_qualification_type(
            Name=name, Description="x", QualificationTypeStatus=status
        )
        return reply["QualificationType"]["QualificationTypeId"]

    def hit(self, hit_id):
        return self.client.get_hit(HITId=hit_id)["HIT"]

    def status(self, hit_id):
        return self.hit(hit_id)["HITStatus"]

    def counters(self, hit_id):
        hit = self.hit(hit_id)
        return tuple(hit[f"NumberOfAssignments{name}"] for name in ("Available", "Pending", "Completed"))

    def expire(self, hit_id):
        self.client.update_expiration_for_hit(HITId=hit_id, ExpireAt=0)

    def answer(self, hit_id, worker="AONE", fields=(("label", "yes"),)):
        assignment = self.emulator.accept(worker, hit_id)
        self.emulator.submit(assignment, fields)
        return assignment

    def approved(self, hit_id, worker="AONE"):
        assignment = self.answer(hit_id, worker)
        self.client.approve_assignment(AssignmentId=assignment)
        return assignment

    def bonus(self, assignment, amount="0.15", **more):
        params = {"WorkerId": "AONE", "AssignmentId": assignment, "BonusAmount": amount, "Reason": "Thanks"}
        self.client.send_bonus(**params | more)

    def assignment(self, assignment_id):
        return self.client.get_assignment(AssignmentId=assignment_id)["Assignment"]
