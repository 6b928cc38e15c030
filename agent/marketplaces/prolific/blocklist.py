"""The campaign's own participant group, which each of its studies excludes.

It holds those who are barred for good and, for as long as that lasts, those who have answered everything
that is on offer. Prolific would otherwise give them a place that they could only return.
"""

from collections.abc import Sequence

from agent.marketplaces.prolific.account import Account
from agent.marketplaces.prolific.capacity import Capacity
from agent.marketplaces.prolific.schemas import Made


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


def update(account: Account) -> None:
    settings = account.settings
    several = any(map(settings.needs_distinct_workers, settings.work))
    with account.store() as store:
        stored = store.blocklist()
        members, perhaps = set(stored.members), set(stored.perhaps_members)
        wanted = set(stored.barred)
        if several:
            wanted |= _with_nothing_to_do(Capacity(store, account.now()), members)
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


def _with_nothing_to_do(capacity: Capacity, before: set[str]) -> set[str]:
    excluded = [
        capacity.excluded(task)
        for task in capacity.tasks
        if capacity.is_on_offer(task) and capacity.free(task)
    ]
    return set.intersection(*excluded) if excluded else before
