"""The campaign's own participant group, which each of its studies excludes.

It holds those who are barred for good and, for as long as that lasts, those who have answered everything
that is on offer. Prolific would otherwise give them a place that they could only return.
"""

from collections.abc import Sequence

from agent.marketplaces.prolific.account import Account
from agent.marketplaces.prolific.capacity import Pool
from agent.marketplaces.prolific.schemas import Made


def group_id(account: Account) -> str:
    """Makes it if need be. After a lost reply an empty group is left over, which does no harm."""
    with account.desk(writing=False) as desk:
        known, key = desk.blocklist().external_id, desk.campaign.key
    if known:
        return known
    group = {"workspace_id": account.workspace_id, "name": f"{account.settings.name} {key}: not offered work"}
    made = account.api.call(Made, "POST", "participant-groups/", group)
    with account.desk() as desk:
        stored = desk.add(desk.blocklist())
        stored.external_id = stored.external_id or made.id
        return stored.external_id


def bar(account: Account, workers: Sequence[str]) -> None:
    with account.desk() as desk:
        stored = desk.add(desk.blocklist())
        stored.barred = sorted({*stored.barred, *workers})
    update(account)


def update(account: Account) -> None:
    settings = account.settings
    several = settings.quality or any(work.answers_per_item > 1 for work in settings.work)
    with account.desk() as desk:
        stored = desk.blocklist()
        members, perhaps = set(stored.members), set(stored.perhaps_members)
        wanted = set(stored.barred)
        if several:
            wanted |= _with_nothing_to_do(Pool(desk, account.now()), members)
        changes = {"POST": wanted - members, "DELETE": (members | perhaps) - wanted}
        if not any(changes.values()):
            return
        desk.add(stored)
        stored.members, stored.perhaps_members = (
            sorted(members & wanted),
            sorted(set().union(*changes.values())),
        )
    path = f"participant-groups/{group_id(account)}/participants/"
    for method, workers in changes.items():
        if workers:
            account.api.send(method, path, {"participant_ids": sorted(workers)})
    with account.desk() as desk:
        stored = desk.blocklist()
        stored.members = sorted({*stored.members, *changes["POST"]} - changes["DELETE"])
        stored.perhaps_members = sorted(set(stored.perhaps_members).difference(*changes.values()))


def _with_nothing_to_do(pool: Pool, before: set[str]) -> set[str]:
    excluded = [pool.excluded(unit) for unit in pool.units if pool.is_on_offer(unit) and pool.free(unit)]
    return set.intersection(*excluded) if excluded else before
