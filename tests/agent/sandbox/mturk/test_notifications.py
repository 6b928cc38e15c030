import json

import pytest

from tests.agent.sandbox.mturk.kit import Sandbox, refused

EVENTS = [
    *(
        f"Assignment{what}"
        for what in ("Accepted", "Abandoned", "Returned", "Submitted", "Rejected", "Approved")
    ),
    *(f"HIT{what}" for what in ("Created", "Expired", "Reviewable", "Extended", "Disposed")),
]
QUEUE = {"Destination": "queue", "Transport": "SQS", "Version": "2014-08-15", "EventTypes": EVENTS}


def listening(events=EVENTS, **switches):
    heard = []
    box = Sandbox(notify=lambda _, body: heard.append(json.loads(body)), **switches)
    box.client.update_notification_settings(
        HITTypeId=box.hit_type(), Notification=QUEUE | {"EventTypes": events}
    )
    return box, heard


def kinds(heard):
    return " ".join(document["Events"][0]["EventType"].removeprefix("Assignment") for document in heard)


def test_every_event_of_a_hits_life_is_sent_with_its_own_time():
    box, heard = listening()
    hit = box.post()
    box.emulator.give_back(box.emulator.accept("AONE", hit))
    box.client.create_additional_assignments_for_hit(HITId=hit, NumberOfAdditionalAssignments=2)
    box.approved(hit)
    box.client.reject_assignment(AssignmentId=box.answer(hit, "ATWO"), RequesterFeedback="Blank")
    assignment = box.emulator.accept("ATHREE", hit)
    box.wait(9000)
    box.client.delete_hit(HITId=hit)
    assert kinds(heard) == (
        "HITCreated Accepted Returned HITExtended Accepted Submitted Approved Accepted Submitted Rejected "
        "Accepted Abandoned HITExpired HITReviewable HITDisposed"
    )
    [event] = heard[-4]["Events"]
    assert (event["HITId"], event["AssignmentId"], event["HITTypeId"]) == (hit, assignment, box.hit_type())
    assert event["EventTimestamp"] == "2026-01-05T00:10:00Z"
    assert len({document["EventDocId"] for document in heard}) == len(heard)


def test_only_the_chosen_events_of_an_active_type_are_sent():
    box, heard = listening(["AssignmentSubmitted"])
    box.answer(box.post(Reward="0.11"))
    for active in (False, True):
        box.client.update_notification_settings(HITTypeId=box.hit_type(), Active=active)
        box.answer(box.post())
    box.client.send_test_event_notification(Notification=QUEUE, TestEventType="Ping")
    assert kinds(heard) == "Submitted Ping"


def test_events_can_come_twice_and_stop_at_expiry():
    box, heard = listening(event_copies=2, events_stop_at_expiry=True)
    box.post()
    box.wait(3600)
    box.emulator.catch_up()
    assert kinds(heard) == "HITCreated HITCreated HITExpired HITExpired"
    assert heard[0] == heard[1]


@pytest.mark.parametrize(
    "settings",
    [
        {"Active": True},
        {"Notification": QUEUE | {"Version": "1"}},
        {"Notification": QUEUE | {"EventTypes": ["Ping"]}},
    ],
)
def test_bad_settings_are_refused(box, settings):
    with refused("ParameterValidationError"):
        box.client.update_notification_settings(HITTypeId=box.hit_type(), **settings)
