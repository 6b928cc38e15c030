"""Adds tasks to a campaign's batches, and finds those that a call with no reply may have added.

Turkle writes a call's rows one at a time. Each carries its order's key, so each is simply there or not.
"""

import json
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from itertools import groupby

from agent.marketplaces.interface import Busy, Listing, Order, Overdue, PostedHit, Unavailable
from agent.marketplaces.turkle.access import Access
from agent.marketplaces.turkle.api import Api, Missing
from agent.marketplaces.turkle.csv_format import HEADER, line_of, read_table
from agent.marketplaces.turkle.project import Project, kind_of

# Results come only as a whole batch's, with every task's page, so batches are kept small.
MAX_TASKS = 250
_MAX_BATCH_BYTES = 4_000_000
_MAX_CALL_BYTES = 900_000


@dataclass
class _Batch:
    id: int
    keys: set[str] = field(default_factory=set)


class Poster:
    def __init__(
        self, api: Api, project: Project, name_of: Callable[[Listing], str], about: Mapping[str, str]
    ) -> None:
        self._api, self._project, self._name_of, self._about = api, project, name_of, about
        self._newest: dict[str, _Batch] | None = None

    def post(self, orders: Sequence[Order], access: Access) -> Iterator[PostedHit]:
        for _, alike in groupby(orders, lambda order: (kind_of(order), order.listing)):
            waiting = list(alike)
            while waiting:
                with _adding_nothing():
                    batch, room = self._batch_for(waiting[0], access)
                tranche = waiting[:1] if waiting[0].key in batch.keys else self._add(batch, waiting[:room])
                for order in tranche:
                    yield _posted(order.key, batch.id)
                del waiting[: len(tranche)]

    def _batch_for(self, order: Order, access: Access) -> tuple[_Batch, int]:
        """One that has the order already, or is on offer on its terms; and how many more it can take."""
        if self._newest is None:
            self._project.open(access)
            self._newest = {each["filename"]: _Batch(each["id"]) for each in self._project.batches()}
        kind, name = kind_of(order), self._name_of(order.listing)
        most = max(1, min(MAX_TASKS, _MAX_BATCH_BYTES // (len(order.page) + 1)))
        if batch := self._newest.get(kind):
            with suppress(Missing):
                batch.keys = self._keys(batch.id, known=batch.keys)
                if order.key in batch.keys:
                    return batch, 0
                state = self._api.call("GET", f"batches/{batch.id}/")
                # One that is not active may hold tasks that have been given up, which must stay off offer.
                if state["active"] and len(batch.keys) < most:
                    if state["name"] != name:
                        self._api.call("PATCH", f"batches/{batch.id}/", order.send_by, name=name)
                    return batch, most - len(batch.keys)
        batch = self._newest[kind] = _Batch(self._project.new_batch(order, name, access))
        return batch, most

    def _add(self, batch: _Batch, orders: Sequence[Order]) -> list[Order]:
        """As many of the first orders as one call can carry."""
        sent: list[Order] = []
        lines, size = [HEADER], 0
        for order in orders:
            line = line_of(order, self._about.get(order.listing.work_title, ""))
            size += len(json.dumps(line))
            if sent and (size > _MAX_CALL_BYTES or order.key in batch.keys):
                break
            sent.append(order)
            lines.append(line)
        send_by = min(order.send_by for order in sent)
        reply = self._api.call("POST", f"batches/{batch.id}/tasks/", send_by, csv_text="".join(lines))
        if reply.get("new_tasks") != len(sent):
            raise self._api.silent(f"it added {reply.get('new_tasks')} tasks of {len(sent)}")
        batch.keys.update(order.key for order in sent)
        return sent

    def _keys(self, batch: int, known: set[str]) -> set[str]:
        tasks = self._api.call("GET", f"batches/{batch}/progress/")["total_tasks"]
        if tasks == len(known):
            return known
        return {row.get("key", "") for row in read_table(self._api, f"batches/{batch}/input/", tasks)}

    def find(self, keys: Sequence[str]) -> Iterator[PostedHit]:
        missing, first = set(keys), min(map(_serial, keys))
        kinds = defaultdict(list)
        for each in self._project.batches():
            kinds[each["filename"]].append(each["id"])
        for batches in reversed(kinds.values()):
            for batch in reversed(batches):
                there = self._keys(batch, known=set())
                for key in sorted(missing & there, key=_serial):
                    yield _posted(key, batch)
                if not (missing := missing - there):
                    return
                # A kind's batches are filled in order, so the rest are older than these keys.
                if any(0 < _serial(key) < first for key in there):
                    break


def _posted(key: str, batch: int) -> PostedHit:
    """Turkle tells a task's id only once it has been answered, so the key stands for it."""
    return PostedHit(key, key, str(batch))


def _serial(key: str) -> int:
    serial = key.rpartition("-")[2]
    return int(serial) if serial.isdecimal() else 0


@contextmanager
def _adding_nothing() -> Iterator[None]:
    """Whatever became of these calls, no task was posted, so the orders need not wait in doubt."""
    try:
        yield
    except Overdue:
        raise
    except Unavailable as error:
        raise Busy(str(error)) from None
