"""A campaign's project in Turkle, and its batches. The `filename` of each says what it is for."""

import hashlib
import json
from collections.abc import Sequence
from contextlib import suppress

from agent.marketplaces.interface import Order
from agent.marketplaces.turkle.access import Access
from agent.marketplaces.turkle.api import Api, Missing, Record
from agent.marketplaces.turkle.csv_format import ENDED, HEADER, TEMPLATE
from agent.marketplaces.turkle.rules import whole_hours

_FOR_SOME = "for-some-"


def kind_of(order: Order) -> str:
    """Orders of one kind can share a batch."""
    listing = order.listing
    shared = [listing.work_title, order.slots, whole_hours(listing.time_allowed), order.barred_workers]
    digest = hashlib.sha256(json.dumps(shared).encode()).hexdigest()[:16]
    return f"{_FOR_SOME if order.barred_workers else ''}{digest}.csv"


class Project:
    def __init__(self, api: Api, campaign_key: str, name: str, groups: Sequence[str]) -> None:
        self._api, self._key, self._name, self._groups = api, campaign_key, name, groups
        self._ids: list[int] = []

    def _find(self) -> list[int]:
        """There can be two, if the call that made the first was slow."""
        filename = f"{self._key}.html"
        self._ids = self._ids or [
            each["id"] for each in self._api.rows("projects/") if each["filename"] == filename
        ]
        return self._ids

    def batches(self) -> list[Record]:
        """Oldest first."""
        found: list[Record] = []
        for project in self._find():
            # That is also the answer for a project with no batches.
            with suppress(Missing):
                found += list(self._api.rows(f"projects/{project}/batches/"))
        return sorted(found, key=lambda batch: batch["id"])

    def new_batch(self, order: Order, name: str, access: Access) -> int:
        """It is made empty, which takes one write, and opened only once it has its allow-list."""
        batch: int = self._api.call(
            "POST",
            "batches/",
            name=name,
            project=self.open(access),
            filename=kind_of(order),
            csv_text=HEADER,
            active=False,
            login_required=True,
            assignments_per_task=order.slots,
            allotted_assignment_time=whole_hours(order.listing.time_allowed),
        )["id"]
        if barred := access.barred(self._key) | access.ids_of(order.barred_workers):
            access.allow(batch, access.workers() - barred)
        self._api.call("PATCH", f"batches/{batch}/", order.send_by, active=True)
        return batch

    def open(self, access: Access) -> int:
        """Makes the project, or undoes `close` for a campaign that has been revived."""
        if not self._find():
            made = {"name": self._name, "filename": f"{self._key}.html", "html_template": TEMPLATE}
            self._ids = [self._api.call("POST", "projects/", None, active=False, **made)["id"]]
        path = f"projects/{self._ids[0]}/"
        try:
            project = self._api.call("GET", path)
        except Missing:
            # Someone has deleted it.
            self._ids = []
            return self.open(access)
        if not project["active"]:
            if self._groups:
                # Batches inherit this, and it keeps others from previewing the tasks.
                self._api.call("PUT", f"{path}permissions/", users=[], groups=access.group_ids())
            self._api.call("PATCH", path, active=True, html_template=TEMPLATE)
        return self._ids[0]

    def bar(self, workers: Sequence[str]) -> None:
        access = Access(self._api, self._groups)
        access.bar(self._key, workers)
        if not (barred := access.barred(self._key)):
            return
        batches = self.batches()
        newest = {batch["filename"]: batch["id"] for batch in batches}
        for batch in batches:
            if batch["completed"] and newest[batch["filename"]] != batch["id"]:
                continue
            listed = set(self._api.call("GET", f"batches/{batch['id']}/permissions/")["users"])
            for_some = batch["filename"].startswith(_FOR_SOME) and batch["custom_permissions"]
            allowed = (listed if for_some else access.workers()) - barred
            if allowed != listed or not listed:
                access.allow(batch["id"], allowed)

    def close(self) -> None:
        """Whoever opens an old claim is told that it is too late, and is not shown the task."""
        for project in self._find():
            with suppress(Missing):
                self._api.call("PATCH", f"projects/{project}/", active=False, html_template=ENDED)
