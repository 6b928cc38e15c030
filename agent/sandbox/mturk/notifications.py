"""Events for the requester's queue."""

import json
from collections import deque
from datetime import UTC, datetime
from itertools import count

from agent.sandbox.event_queue import Timeline
from agent.sandbox.mturk.errors import Json, bad_value
from agent.sandbox.mturk.ids import digest
from agent.sandbox.mturk.quirks import Switches
from agent.sandbox.mturk.records import Claim, Hit

_VERSION = "2014-08-15"


class Notifications:
    def __init__(self, timeline: Timeline, switches: Switches) -> None:
        self.outbox: deque[tuple[str, str]] = deque()
        """(destination, message body)"""
        self._settings: dict[str, Json] = {}
        self._active: set[str] = set()
        self._serials = count()
        self._timeline = timeline
        self._switches = switches

    def configure(self, type_id: str, notification: Json | None, active: bool | None) -> None:
        if notification is not None:
            _check(notification)
            if "Ping" in notification["EventTypes"]:
                raise bad_value("EventTypes", "Ping", "It is for test events only.")
            self._settings[type_id] = notification
        elif active is None or type_id not in self._settings:
            raise bad_value("Notification", "null", "Give one, or Active for a HIT type that has one.")
        if active is False:
            self._active.discard(type_id)
        else:
            self._active.add(type_id)

    def test(self, notification: Json, event_type: str) -> None:
        _check(notification)
        self._send(notification, {"EventType": event_type})

    def tell(self, event_type: str, hit: Hit, claim: Claim | None = None) -> None:
        if hit.type.id not in self._active or (hit.expired and self._switches.events_stop_at_expiry):
            return
        notification = self._settings[hit.type.id]
        if event_type in notification["EventTypes"]:
            event = {"HITTypeId": hit.type.id, "HITId": hit.id, "HITGroupId": hit.type.group_id}
            if claim:
                event |= {"AssignmentId": claim.id, "WorkerId": claim.worker.id}
            self._send(notification, {"EventType": event_type} | event)

    def _send(self, notification: Json, event: Json) -> None:
        stamp = datetime.fromtimestamp(self._timeline.now, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
        document = {
            "EventDocId": digest("event", self._timeline.start, next(self._serials)),
            "EventDocVersion": _VERSION,
            "CustomerId": "ASANDBOXREQUESTER",
            "Events": [event | {"EventTimestamp": stamp}],
        }
        self.outbox.extend(
            [(notification["Destination"], json.dumps(document))] * self._switches.event_copies
        )


def _check(notification: Json) -> None:
    if notification["Version"] not in (_VERSION, "2006-05-05"):
        raise bad_value("Version", notification["Version"], f"Use {_VERSION}.")
    for name in ("Destination", "EventTypes"):
        if not notification[name]:
            raise bad_value(name, "", "It may not be empty.")
