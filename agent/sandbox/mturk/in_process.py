"""Lets an unmodified boto3 client talk to the emulator with no socket between them."""

from collections.abc import Iterator
from typing import Any

from botocore.awsrequest import AWSPreparedRequest, AWSResponse
from botocore.client import BaseClient

from agent.sandbox.mturk.protocol import Service, respond

__all__ = ["Service", "attach"]


class _Body:
    def __init__(self, content: bytes) -> None:
        self._content = content

    def stream(self) -> Iterator[bytes]:
        yield self._content


def attach(client: BaseClient, emulator: Service) -> None:
    """The client still serialises, signs, retries and parses. Only the sending is replaced."""

    def send(request: AWSPreparedRequest, **_: object) -> AWSResponse:
        target: Any = request.headers["X-Amz-Target"]
        body: Any = request.body
        reply = respond(emulator, target.decode() if isinstance(target, bytes) else target, body or b"")
        headers: Any = reply.headers
        return AWSResponse(request.url, reply.status, headers, _Body(reply.body))

    hook: Any = send
    client.meta.events.register("before-send.mturk", hook)
