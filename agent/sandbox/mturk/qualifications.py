"""Who may take a HIT: MTurk's own qualifications, and those that the requester grants."""

import operator
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from agent.sandbox.crowd.workers import Worker
from agent.sandbox.event_queue import Timeline
from agent.sandbox.mturk.errors import Json, bad_value, does_not_exist, request_error
from agent.sandbox.mturk.ids import make_id
from agent.sandbox.mturk.quirks import Switches

# One emulator answers for both hosts, so it knows the Masters id of each.
MASTERS = frozenset({"2F1QJWKUDD8XADTFD2Q0G6UTO95ALH", "2ARFPLSP75KLA8M8DH1HTEQVJT3SY6"})
_LOCALE = "00000000000000000071"
_SYSTEM_SCORES: dict[str, Callable[[Worker], int | None]] = {
    "00000000000000000040": lambda worker: worker.tasks_approved,
    "00000000000000000060": lambda worker: int(worker.adult),
    "000000000000000000L0": lambda worker: worker.percent_approved if worker.tasks_approved >= 100 else 100,
    **dict.fromkeys(MASTERS, lambda worker: 100 if worker.master else None),
}
SYSTEM = frozenset({_LOCALE, *_SYSTEM_SCORES})
_ORDERINGS: dict[str, Callable[[int, int], bool]] = {
    "LessThan": operator.lt,
    "LessThanOrEqualTo": operator.le,
    "GreaterThan": operator.gt,
    "GreaterThanOrEqualTo": operator.ge,
}


@dataclass(slots=True)
class Grant:
    serial: int
    created: float
    type_id: str
    worker_id: str
    value: int = 1
    status: str = "Granted"


@dataclass
class QualificationType:
    serial: int
    created: float
    id: str
    details: Json
    grants: dict[str, Grant] = field(default_factory=dict)
    in_force: dict[str, int] = field(default_factory=dict)
    """The scores that gate accepting. They trail `grants` by the lag."""
    deleted: float | None = None


class Qualifications:
    def __init__(self, timeline: Timeline, switches: Switches, on_change: Callable[[], None]) -> None:
        self.types: dict[str, QualificationType] = {}
        self.emailed: list[str] = []
        self._named: dict[str, QualificationType] = {}
        self._timeline = timeline
        self._switches = switches
        self._on_change = on_change

    def find(self, type_id: str) -> QualificationType:
        found = self.types.get(type_id)
        if found is None or found.deleted is not None:
            raise does_not_exist("QualificationType", type_id)
        return found

    def create(self, details: Json, in_use: Callable[[str], bool]) -> QualificationType:
        now, serial = self._timeline.now, len(self.types)
        old = self._named.get(details["Name"])
        if old and (
            old.deleted is None
            or in_use(old.id)
            or now < old.deleted + self._switches.name_release_lag_seconds
        ):
            raise request_error(
                "QualificationTypeAlreadyExists",
                "You have already created a QualificationType with this name.",
            )
        made = QualificationType(serial, now, make_id("qualification", self._timeline.start, serial), details)
        self.types[made.id] = self._named[details["Name"]] = made
        return made

    def held(self, type_id: str, worker_id: str) -> Grant:
        grant = self.find(type_id).grants.get(worker_id)
        if grant is None or grant.status != "Granted":
            raise request_error(
                "QualificationDoesNotExist", "You requested a Qualification that does not exist."
            )
        return grant

    def grant(self, type_id: str, worker_id: str, value: int, *, email: bool) -> None:
        kind = self.find(type_id)
        grant = kind.grants.setdefault(
            worker_id, Grant(len(kind.grants), self._timeline.now, type_id, worker_id)
        )
        grant.value, grant.status = value, "Granted"
        if email:
            self.emailed.append(worker_id)
        self._enforce(kind, worker_id, value)

    def revoke(self, type_id: str, worker_id: str) -> None:
        self.held(type_id, worker_id).status = "Revoked"
        self._enforce(self.types[type_id], worker_id, None)

    def _enforce(self, kind: QualificationType, worker_id: str, value: int | None) -> None:
        def take_effect() -> None:
            if value is None:
                del kind.in_force[worker_id]
            else:
                kind.in_force[worker_id] = value
            self._on_change()

        self._timeline.after(self._switches.grant_lag_seconds, take_effect)

    def check(self, requirements: list[Json]) -> None:
        """Refuses requirements that a new HIT type may not have."""
        if len(requirements) > 10:
            raise bad_value("QualificationRequirements", len(requirements), "There may be at most 10.")
        for requirement in requirements:
            type_id, comparator = requirement["QualificationTypeId"], requirement["Comparator"]
            if type_id not in SYSTEM and self.find(type_id).details["QualificationTypeStatus"] != "Active":
                raise request_error(
                    "InvalidQualificationTypeState", f"QualificationType {type_id} is inactive."
                )
            if type_id == _LOCALE and comparator in _ORDERINGS:
                raise bad_value("Comparator", comparator, "Locales have no order.")
            own, longest = ("LocaleValues", 30) if type_id == _LOCALE else ("IntegerValues", 15)
            most = {"Exists": 0, "DoesNotExist": 0, "In": longest, "NotIn": longest}.get(comparator, 1)
            for name in ("IntegerValues", "LocaleValues"):
                values, allowed = requirement.get(name, []), most if name == own else 0
                if not min(1, allowed) <= len(values) <= allowed:
                    amount = f"from 1 to {allowed}" if allowed > 1 else allowed
                    raise bad_value(name, values, f"{comparator} takes {amount} of these for {type_id}.")

    def admits(self, worker: Worker, requirements: Iterable[Json]) -> bool:
        return all(self._meets(worker, requirement) for requirement in requirements)

    def _meets(self, worker: Worker, requirement: Json) -> bool:
        type_id, comparator = requirement["QualificationTypeId"], requirement["Comparator"]
        if type_id == _LOCALE:
            among = any(
                place["Country"] == worker.country and place.get("Subdivision") in (None, worker.subdivision)
                for place in requirement.get("LocaleValues", ())
            )
        else:
            system = _SYSTEM_SCORES.get(type_id)
            score = system(worker) if system else self.types[type_id].in_force.get(worker.id)
            if score is None:
                return bool(comparator == "DoesNotExist")
            if comparator in _ORDERINGS:
                return _ORDERINGS[comparator](score, requirement["IntegerValues"][0])
            among = score in requirement.get("IntegerValues", ())
        if comparator in ("Exists", "DoesNotExist"):
            return bool(comparator == "Exists")
        return among == (comparator in ("EqualTo", "In"))
