"""A campaign's `[qualifications]` as MTurk's requirements."""

from typing import Any

from agent.campaign.sections.qualifications import CustomQualification, Qualifications

_APPROVAL_RATE = "000000000000000000L0"
_APPROVED_HITS = "00000000000000000040"
_ADULT = "00000000000000000060"
_LOCALE = "00000000000000000071"
_MASTERS_LIVE = "2F1QJWKUDD8XADTFD2Q0G6UTO95ALH"
_MASTERS_SANDBOX = "2ARFPLSP75KLA8M8DH1HTEQVJT3SY6"

Requirement = dict[str, Any]


def requirement(type_id: str, comparator: str, *values: int) -> Requirement:
    return {"QualificationTypeId": type_id, "Comparator": comparator} | (
        {"IntegerValues": list(values)} if values else {}
    )


def requirements(wanted: Qualifications, *, live: bool) -> list[Requirement]:
    found = [
        requirement(type_id, "GreaterThanOrEqualTo", least)
        for type_id, least in [(_APPROVAL_RATE, wanted.approval_rate), (_APPROVED_HITS, wanted.approved_hits)]
        if least is not None
    ]
    if wanted.locale:
        places = [
            dict(zip(("Country", "Subdivision"), code.split("-"), strict=False)) for code in wanted.locale
        ]
        found.append(requirement(_LOCALE, "In") | {"LocaleValues": places})
    if wanted.masters:
        found.append(requirement(_MASTERS_LIVE if live else _MASTERS_SANDBOX, "Exists"))
    if wanted.adult:
        found.append(requirement(_ADULT, "EqualTo", 1) | {"ActionsGuarded": "PreviewAndAccept"})
    return found + [_custom(custom) for custom in wanted.custom]


def _custom(custom: CustomQualification) -> Requirement:
    if custom.at_least is not None:
        return requirement(custom.id, "GreaterThanOrEqualTo", custom.at_least)
    if custom.at_most is not None:
        return requirement(custom.id, "LessThanOrEqualTo", custom.at_most)
    if values := custom.one_of or custom.none_of:
        return requirement(custom.id, "In" if custom.one_of else "NotIn", *values)
    return requirement(custom.id, "DoesNotExist" if custom.has is False else "Exists")
