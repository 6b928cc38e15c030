"""Who may take a campaign's work. Turkle has only allow-lists, so barring one user means listing the rest."""

from collections.abc import Collection, Sequence
from functools import cached_property

from agent.marketplaces.interface import Refused
from agent.marketplaces.turkle.api import Api, Record


class Access:
    """Reads Turkle's users and groups at most once, so make a new one for each change."""

    def __init__(self, api: Api, group_names: Sequence[str]) -> None:
        self._api, self._names = api, group_names

    @cached_property
    def _groups(self) -> dict[str, Record]:
        return {group["name"]: group for group in self._api.rows("groups/")}

    @cached_property
    def _users(self) -> dict[str, Record]:
        return {user["username"]: user for user in self._api.rows("users/")}

    def group_ids(self) -> list[int]:
        for name in self._names:
            if name not in self._groups:
                has = ", ".join(sorted(self._groups)[:20]) or "none"
                raise Refused(f"marketplace.groups: Turkle has no group named {name!r}. It has: {has}.")
        return [self._groups[name]["id"] for name in self._names]

    def workers(self) -> set[int]:
        """Those who may work, before any is barred."""
        groups = set(self.group_ids())
        return {
            user["id"]
            for name, user in self._users.items()
            # The last is django-guardian's emulator for visitors who have not logged in.
            if user["is_active"] and (not groups or groups & set(user["groups"])) and name != "AnonymousUser"
        }

    def ids_of(self, usernames: Collection[str]) -> set[int]:
        return {self._users[name]["id"] for name in usernames if name in self._users}

    def barred(self, campaign_key: str) -> set[int]:
        return set(self._groups.get(_barred_group(campaign_key), {}).get("users", []))

    def bar(self, campaign_key: str, usernames: Collection[str]) -> None:
        """Kept as a group in Turkle, so that a later process leaves them out of its batches too."""
        name = _barred_group(campaign_key)
        if new := sorted(self.ids_of(usernames) - self.barred(campaign_key)):
            path = f"groups/{self._groups[name]['id']}/users/" if name in self._groups else "groups/"
            self._groups[name] = self._api.call("POST", path, name=name, users=new)

    def allow(self, batch: int, users: set[int]) -> None:
        self._api.call("PUT", f"batches/{batch}/permissions/", users=sorted(users), groups=[])


def _barred_group(campaign_key: str) -> str:
    return f"{campaign_key} barred"
