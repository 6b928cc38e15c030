"""Makes boto3 calls, and turns whatever goes wrong into the interface's errors."""

import os
import re
import threading
from collections.abc import Iterator
from datetime import datetime, timedelta
from functools import cache
from typing import Any, cast
from urllib.parse import urlsplit

import boto3
from botocore.config import Config
from botocore.exceptions import BotoCoreError, ClientError, NoCredentialsError, ParamValidationError

from agent.clock import Clock
from agent.errors import BadInput
from agent.marketplaces.calls import attempts, correct_clock, needs_correcting
from agent.marketplaces.interface import AlreadySent, Busy, MarketplaceError, OutOfFunds, Refused, Unavailable
from agent.marketplaces.rate_limit import RateLimiter
from agent.net.addresses import is_loopback

CLOSED = (
    "AWS gives 2026-09-30 as the day MTurk closed, so its hosts may never answer. To rehearse, set "
    'marketplace.endpoint to "local" or to the address of `finishthem sandbox`. For real work, set it to an '
    "MTurk-compatible service, or take the batch to Prolific or to your team's own Turkle."
)
_CREDENTIALS = "Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE, for the requester's account."
_THROTTLED = {"ThrottlingException", "Throttling", "TooManyRequestsException", "RequestLimitExceeded"}
_DENIED = re.compile("AccessDenied|UnrecognizedClient|InvalidSignature|ExpiredToken|InvalidClientToken")
_REFUSALS = {"RequestError", "ValidationException", "ParameterValidationError"}
_PAUSES = [timedelta(seconds=0.25 * 2**n) for n in range(6)]
_making_client = threading.Lock()


class MTurkError(Refused):
    """A refusal with MTurk's code, less its prefix and in lower case: its spelling is not certain."""

    def __init__(self, message: str, code: str) -> None:
        super().__init__(message)
        self.code = code


@cache
def _session() -> boto3.Session:
    return boto3.Session(region_name="us-east-1")


def make_client(url: str, service: str = "mturk", region: str = "us-east-1") -> Any:
    # botocore's own retries would repeat a call that spends, and hide that they had.
    config = Config(
        retries={"mode": "standard", "total_max_attempts": 1}, connect_timeout=10, read_timeout=60
    )
    keys: dict[str, Any] = {}
    if is_loopback(url):
        config = config.merge(Config(proxies={}))
        if "AWS_ACCESS_KEY_ID" not in os.environ:
            # A sandbox takes any keys, and searching for real ones could leave the machine.
            keys = {"aws_access_key_id": "sandbox", "aws_secret_access_key": "sandbox"}
    try:
        with _making_client:
            return cast(Any, _session()).client(service, region, endpoint_url=url, config=config, **keys)
    except BotoCoreError as error:
        raise BadInput(f"The AWS settings cannot be used: {error}. {_CREDENTIALS}") from None


class Api:
    """`lanes` is how many calls may be in flight at once, of those that are safe to overlap."""

    def __init__(
        self, client: Any, clock: Clock, limiter: RateLimiter | None = None, concurrency: int = 1
    ) -> None:
        self.client, self.clock, self.concurrency = client, clock, concurrency
        self._limiter = limiter

    def check_time(self) -> None:
        """Makes sure that a recent reply vouches for the clock, since keys and lags are reckoned by it."""
        if needs_correcting(self.clock):
            self.call("get_account_balance")

    def _read_time(self, reply: Any) -> None:
        correct_clock(self.clock, reply.get("ResponseMetadata", {}).get("HTTPHeaders", {}))

    def call(self, operation: str, send_by: datetime | None = None, **parameters: Any) -> dict[str, Any]:
        """One call. Only a throttled one, which did nothing, is tried again."""
        for _ in attempts(self.clock, self._limiter, send_by, _PAUSES):
            try:
                reply: dict[str, Any] = getattr(self.client, operation)(**parameters)
                self._read_time(reply)
                return reply
            except ClientError as error:
                self._read_time(error.response)
                throttled = error.response.get("Error", {}).get("Code") in _THROTTLED
                if not throttled and error.response.get("ResponseMetadata", {}).get("HTTPStatusCode") != 429:
                    raise self._translated(error) from None
            except NoCredentialsError:
                raise Busy(self._with_status(f"There are no AWS credentials. {_CREDENTIALS}")) from None
            except ParamValidationError as error:
                raise MTurkError(f"boto3 refused the call: {error}", "") from None
            except BotoCoreError as error:
                raise self.silent(type(error).__name__) from None
        raise Busy("MTurk is throttling calls. They will be tried again.")

    def pages(self, operation: str, key: str, **parameters: Any) -> Iterator[list[dict[str, Any]]]:
        """The last page with rows still has a token, and an empty page may come before the end."""
        seen = set()
        while True:
            reply = self.call(operation, MaxResults=100, **parameters)
            yield reply.get(key, [])
            if not (token := reply.get("NextToken")):
                return
            if token in seen:
                raise self.silent("its list of results goes round in a circle")
            seen.add(token)
            parameters["NextToken"] = token

    def rows(self, operation: str, key: str, **parameters: Any) -> Iterator[dict[str, Any]]:
        for page in self.pages(operation, key, **parameters):
            yield from page

    def silent(self, cause: str) -> Unavailable:
        url = self.client.meta.endpoint_url
        hint = " Is `finishthem sandbox` running there?" if is_loopback(url) else ""
        return Unavailable(self._with_status(f"{url} did not answer as MTurk does ({cause}).{hint}"))

    def _with_status(self, message: str) -> str:
        on_aws = (urlsplit(self.client.meta.endpoint_url).hostname or "").endswith(".amazonaws.com")
        return f"{message} {CLOSED}" if on_aws else message

    def _translated(self, error: ClientError) -> MarketplaceError:
        kind = error.response.get("Error", {}).get("Code", "")
        # Messages end in a timestamp, which would make each look new.
        message = re.sub(r"\s*\([0-9]{10,}( s)?\)$", "", error.response.get("Error", {}).get("Message", ""))
        code = str(error.response.get("TurkErrorCode", "")).rpartition(".")[2].lower()
        if _DENIED.search(kind):
            # The service's own message can quote the signed request, so it is left out.
            return Busy(self._with_status(f"The AWS credentials were refused ({kind}). {_CREDENTIALS}"))
        if kind not in _REFUSALS:
            return self.silent(f"error {kind}")
        if code == "insufficientfunds" or "insufficient funds" in message.lower():
            return OutOfFunds("The MTurk account has too little money. Add funds, and the work will go on.")
        if code in ("hitalreadyexists", "duplicatecall") or re.search("idempotency|already exists", message):
            return AlreadySent(message)
        return MTurkError(f"MTurk refused: {message}", code)
