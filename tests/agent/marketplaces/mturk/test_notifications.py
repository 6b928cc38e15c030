"""Through moto's SQS, with the emulator inside the same `mock_aws()`."""

from contextlib import closing
from random import Random

import boto3
import pytest
from moto import mock_aws

from agent.campaign.marketplaces.mturk import HOSTS
from agent.loop.loop import Loop
from agent.marketplaces.mturk.adapter import MTurk
from agent.marketplaces.mturk.api import Api
from agent.marketplaces.mturk.notifications import Inbox
from agent.sandbox.mturk.crowd import Habits
from agent.sandbox.mturk.quirks import Switches
from storage.database import MEMORY, Database
from tests.support.mturk_moto import mock_aws_with_mturk
from tests.support.world import World

STEADY = {"items": 30, "pricing": {"reward": "0.40", "policy": "fixed"}, "marketplace": {"poll": "5m"}}


def run(folder, *, delivered, host="live", answers=1):
    """`delivered` is the share of events that reach the queue, or None for no queue."""
    with closing(Database(MEMORY)) as database:
        work, switches = {"answers_per_item": answers}, Switches(event_copies=2)
        world = World(
            folder, database, habits=Habits(return_rate=0.2), switches=switches, work=work, **STEADY
        )
        with mock_aws_with_mturk(world.emulator):
            sqs, luck = boto3.client("sqs", region_name="us-east-1"), Random(0)
            queue = sqs.create_queue(QueueName="events")["QueueUrl"]
            sqs.send_message(QueueUrl=queue, MessageBody="not an event")
            world.emulator.notify = lambda to, body: (
                luck.random() < delivered and sqs.send_message(QueueUrl=to, MessageBody=body)
            )
            client = boto3.client("mturk", region_name="us-east-1", endpoint_url=HOSTS[host])
            marketplace = MTurk(
                Api(client, world.clock), inbox=None if delivered is None else Inbox(sqs, queue)
            )
            loop = Loop(world.id, marketplace, database, world.clock)
            while (result := loop.tick()).next_at:
                world.clock.head_for(result.next_at)
                world.emulator.catch_up()
        assert world.audit()["on_time"]
        return world.emulator.calls


@pytest.mark.slow
def test_notifications_cut_polling(tmp_path):
    polled, told = run(tmp_path, delivered=None, host="sandbox"), run(tmp_path, delivered=1)
    assert told["GetHIT"] + told["ListReviewableHITs"] < (polled["GetHIT"] + polled["ListReviewableHITs"]) / 2


@pytest.mark.parametrize(("delivered", "answers"), [(0, 1), (0.4, 1), (0.4, 2)])
def test_lost_notifications_lose_nothing(tmp_path, delivered, answers):
    assert run(tmp_path, delivered=delivered, answers=answers)["ApproveAssignment"] == 30 * answers


def test_a_queue_that_cannot_be_read_means_polling():
    with mock_aws():
        sqs = boto3.client("sqs", region_name="us-east-1")
        assert Inbox(sqs, "https://sqs.us-east-1.amazonaws.com/123456789012/gone").hints(["H"]) is None
