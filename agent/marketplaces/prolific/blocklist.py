"""The campaign's own participant group, which each of its studies excludes.

The group holds those who are barred or have had their share and, for as long as that lasts, those who have
answered everything on offer. Prolific would otherwise give them a place that they could only return. For a
survey it holds everyone who has had a place, so that nobody takes it again at another price.
"""

from collections.abc import Sequence
from datetime import datetime

from agent.marketplaces.prolific.account import Account
from agent.marketplaces.prolific.schemas import Made
from storage.prolific.queries import ProlificStore
from storage.tables import State


def group_id(account: Account) -> str:
    """Makes it if need be. After a lost reply an empty group is left over, which does no harm."""
    with account.store(writing=False) as store:
        known, key = store.blocklist().external_id, store.campaign.key
    if known:
        return known
    group = {"workspace_id": account.workspace_id, "name": f"{account.settings.name} {key}: not offered work"}
    made = account.api.call(Made, "POST", "participant-groups/", group)
    with account.store() as store:
        stored = store.add(store.blocklist())
        stored.external_id = stored.external_id or made.id
        return stored.external_id


def bar(account: Account, workers: Sequence[str]) -> None:
    with account.store() as store:
        stored = store.add(store.blocklist())
        stored.barred = sorted({*stored.barred, *workers})
    update(account)


def _wanted(account: Account, store: ProlificStore, members: set[str]) -> set[str]:
    settings, wanted = account.settings, store.kept_out()
    if settings.survey:
        return wanted | store.workers()
    if any(map(settings.needs_distinct_workers, settings.work)):
        return wanted | _with_nothing_to_do(store, account.now(), members)
    return wanted


def add_newcomers(account: Account) -> None:
    """For the task server, between polls. It only adds, and leaves `update` to confirm or undo that."""
    with account.store() as store:
        stored = store.blocklist()
        known = {*stored.members, *stored.perhaps_members}
        if not (workers := _wanted(account, store, known) - known):
            return
        store.add(stored).perhaps_members = sorted(workers.union(stored.perhaps_members))
    try:
        path = f"participant-groups/{group_id(account)}/participants/"
        account.api.send("POST", path, {"participant_ids": sorted(workers)})
    finally:
        # An update that ran meanwhile may have taken them out before this call put them in.
        with account.store() as store:
            stored = store.blocklist()
            stored.perhaps_members = sorted(workers.union(stored.perhaps_members))


def update(account: Account) -> None:
    with account.store() as store:
        stored = store.blocklist()
        members, perhaps = set(stored.members), set(stored.perhaps_members)
        wanted = _wanted(account, store, members)
        changes = {"POST": wanted - members, "DELETE": (members | perhaps) - wanted}
        if not any(changes.values()):
            return
        store.add(stored)
        stored.members, stored.perhaps_members = (
            sorted(members & wanted),
            sorted(set().union(*changes.values())),
        )
    path = f"participant-groups/{group_id(account)}/participants/"
    for method, workers in changes.items():
        if workers:
            account.api.send(method, path, {"participant_ids": sorted(workers)})
    with account.store() as store:
        stored = store.blocklist()
        stored.members = sorted({*stored.members, *changes["POST"]} - changes["DELETE"])
        stored.perhaps_members = sorted(set(stored.perhaps_members).difference(*changes.values()))


def _with_nothing_to_do(store: ProlificStore, now: datetime, before: set[str]) -> set[str]:
    if store.campaign.state != State.RUNNING:
        return before
    if (excluded := store.excluded_from_every_task(now)) is not None:
        return excluded
    # The next place to open is one that somebody gives back, and it could be on any task.
    return before | store.excluded_from_any_task(now)
