import json

import boto3
import pytest
from botocore.exceptions import ClientError
from moto import mock_aws

from agent.clock import ManualClock
from agent.sandbox.mturk.emulator import Emulator
from tests.agent.sandbox.mturk.kit import HIT, START, refused
from tests.support.mturk_moto import mock_aws_with_mturk

SANDBOX = "https://mturk-requester-sandbox.us-east-1.amazonaws.com"


def test_both_hosts_reach_the_emulator_and_its_events_reach_motos_sqs():
    with mock_aws_with_mturk(Emulator(ManualClock(START))) as emulator:
        session = boto3.Session(region_name="us-east-1")
        live, sandbox, sqs = (
            session.client("mturk"),
            session.client("mturk", endpoint_url=SANDBOX),
            session.client("sqs"),
        )
        queue = sqs.create_queue(QueueName="events")["QueueUrl"]
        emulator.notify = lambda url, body: sqs.send_message(QueueUrl=url, MessageBody=body)

        hit = live.create_hit(**HIT)["HIT"]
        assert sandbox.get_hit(HITId=hit["HITId"])["HIT"] == hit
        with refused("HITDoesNotExist"):
            sandbox.get_hit(HITId="NOSUCH")
        notification = {"Destination": queue, "Transport": "SQS", "Version": "2014-08-15"}
        live.update_notification_settings(
            HITTypeId=hit["HITTypeId"], Notification=notification | {"EventTypes": ["AssignmentApproved"]}
        )
        assignment = emulator.accept("AONE", hit["HITId"])
        emulator.submit(assignment, [("label", "yes")])
        live.approve_assignment(AssignmentId=assignment)
        [message] = sqs.receive_message(QueueUrl=queue, MaxNumberOfMessages=10)["Messages"]
        assert json.loads(message["Body"])["Events"][0]["AssignmentId"] == assignment

    with mock_aws(), pytest.raises(ClientError, match="Not yet implemented"):
        live.get_account_balance()
