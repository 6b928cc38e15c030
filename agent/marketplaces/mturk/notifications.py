"""MTurk's notifications, read from SQS. They may be late, repeated, out of order or lost: they are hints."""

import json
import threading
from collections import OrderedDict
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, Literal

import structlog
from botocore.exceptions import BotoCoreError, ClientError

log = structlog.get_logger()

Hint = Literal["accepted", "submitted", "changed"]

HINTS: dict[str, Hint] = {
    "AssignmentAccepted": "accepted",
    "AssignmentSubmitted": "submitted",
    "AssignmentReturned": "changed",
    "AssignmentAbandoned": "changed",
}
_MAX_READS = 200
_MAX_KEPT = 20_000


class Inbox:
    """Campaigns in one process that name the same queue share one, so that none takes another's hints."""

    def __init__(self, sqs: Any, queue_url: str) -> None:
        self.queue_url = queue_url
        self._sqs = sqs
        self._hints: OrderedDict[str, set[Hint]] = OrderedDict()
        self._lock = threading.Lock()
        self._failing = False

    def hints(self, hit_ids: Iterable[str]) -> dict[str, set[Hint]] | None:
        """What has been heard of these HITs since it was last asked, or None if the queue cannot be read."""
        with self._lock:
            try:
                self._drain()
            except (BotoCoreError, ClientError) as error:
                if not self._failing:
                    log.warning("notifications_unavailable", problem=type(error).__name__, instead="polling")
                self._failing = True
                return None
            self._failing = False
            return {hit_id: self._hints.pop(hit_id) for hit_id in hit_ids if hit_id in self._hints}

    def _drain(self) -> None:
        for _ in range(_MAX_READS):
            messages = self._sqs.receive_message(QueueUrl=self.queue_url, MaxNumberOfMessages=10).get(
                "Messages", []
            )
            for message in messages:
                with suppress(ValueError, KeyError, TypeError):
                    for event in json.loads(message["Body"])["Events"]:
                        if event["EventType"] in HINTS:
                            self._hints.setdefault(event["HITId"], set()).add(HINTS[event["EventType"]])
            while len(self._hints) > _MAX_KEPT:
                self._hints.popitem(last=False)
            if messages:
                entries = [
                    {"Id": str(n), "ReceiptHandle": each["ReceiptHandle"]} for n, each in enumerate(messages)
                ]
                self._sqs.delete_message_batch(QueueUrl=self.queue_url, Entries=entries)
            if len(messages) < 10:
                return
