"""Keeps large policies out of memory between decisions, so that one daemon can run many campaigns."""

import tempfile
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import lru_cache
from typing import IO

from agent.state.policy_format import unpack
from policies.forecasting import CampaignPolicy

_SMALL_BYTES = 100_000
_OPEN_AT_ONCE = 4
# The allocator keeps what a thread has freed for that thread, so tables are all made by the same one.
_loader = ThreadPoolExecutor(1)


class CachedPolicy:
    """A stored policy. Its tables take megabytes and are asked once an interval, so they wait on disk."""

    def __init__(self, packed: bytes) -> None:
        policy = unpack(packed)
        self.menu = policy.menu
        self._kept: tuple[CampaignPolicy, bytes] | None = policy, packed
        self._lock = threading.Lock()
        # With no room on disk, memory will do.
        with suppress(OSError):
            if len(packed) > _SMALL_BYTES:
                self._file: IO[bytes] = tempfile.TemporaryFile()  # noqa: SIM115
                weakref.finalize(self, self._file.close)
                self._file.write(packed)
                self._file.flush()
                self._kept = None

    def open(self) -> CampaignPolicy:
        return self._kept[0] if self._kept else _load(self)

    def read(self) -> bytes:
        if self._kept:
            return self._kept[1]
        with self._lock:
            self._file.seek(0)
            return self._file.read()


@lru_cache(maxsize=_OPEN_AT_ONCE)
def _load(cached_policy: CachedPolicy) -> CampaignPolicy:
    return _loader.submit(lambda: unpack(cached_policy.read())).result()
