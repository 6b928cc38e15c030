"""MTurk for moto, which has none and no public way to add a service."""

import re
import sys
from contextlib import contextmanager
from types import ModuleType, SimpleNamespace
from unittest.mock import patch

from moto import backend_index, mock_aws

from agent.sandbox.mturk.protocol import respond

_HOSTS = r"https?://mturk-requester(?:-sandbox)?\.(.+)\.amazonaws\.com"


@contextmanager
def mock_aws_with_mturk(emulator):
    """`mock_aws()`, in which boto3 calls to MTurk's live and sandbox hosts both reach `emulator`."""

    def handle(request, _url, headers):
        return respond(emulator, headers["X-Amz-Target"], request.data)

    module = ModuleType("moto.mturk")
    module.mturk_backends = {"global": SimpleNamespace(urls={f"{_HOSTS}/?$": handle})}
    patterns = [*backend_index.backend_url_patterns, ("mturk", re.compile(_HOSTS))]
    # patch.dict would also forget every module first imported inside the block.
    sys.modules[module.__name__] = module
    try:
        with mock_aws(), patch.object(backend_index, "backend_url_patterns", patterns):
            yield emulator
    finally:
        del sys.modules[module.__name__]
