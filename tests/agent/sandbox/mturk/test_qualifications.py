import pytest

from agent.sandbox.crowd.workers import Worker
from agent.sandbox.mturk.emulator import Refusal
from tests.agent.sandbox.mturk.kit import (
    DAY,
    HIT,
    HITS_APPROVED,
    LOCALE,
    MASTERS,
    PERCENT_APPROVED,
    Sandbox,
    refused,
    requirement,
)


def admitted(box, needs, workers):
    hit, found = box.post(QualificationRequirements=needs, MaxAssignments=9), []
    for worker in workers:
        try:
            box.emulator.accept(worker, hit)
        except Refusal:
            continue
        found.append(worker)
    return found


def grant(box, type_id, worker="AONE", **more):
    box.client.associate_qualification_with_worker(QualificationTypeId=type_id, WorkerId=worker, **more)


def test_each_comparator(box):
    score = box.qualification()
    for value in (1, 2, 3):
        grant(box, score, f"A{value}", IntegerValue=value)
    for comparator, values, expected in [
        ("LessThan", [2], "A1"),
        ("LessThanOrEqualTo", [2], "A1 A2"),
        ("GreaterThan", [2], "A3"),
        ("GreaterThanOrEqualTo", [2], "A2 A3"),
        ("EqualTo", [2], "A2"),
        ("NotEqualTo", [2], "A1 A3"),
        ("In", [1, 3], "A1 A3"),
        ("NotIn", [1, 3], "A2"),
        ("Exists", [], "A1 A2 A3"),
        ("DoesNotExist", [], "ANONE"),
    ]:
        needs = [requirement(score, comparator, IntegerValues=values)]
        assert admitted(box, needs, ["A1", "A2", "A3", "ANONE"]) == expected.split(), comparator


def test_system_qualifications(box):
    people = [
        Worker("ANEW", "IN", None, tasks_approved=99, percent_approved=50, adult=False),
        Worker("APOOR", "US", "TX", tasks_approved=100, percent_approved=50),
        Worker("AMASTER", master=True),
    ]
    with box.emulator.board() as board:
        board.workers |= {worker.id: worker for worker in people}
    in_us = requirement(LOCALE, "EqualTo", LocaleValues=[{"Country": "US"}])
    trusted = requirement(PERCENT_APPROVED, "GreaterThan", IntegerValues=[95])
    for needs, expected in [
        ([in_us], "APOOR AMASTER APLAIN"),
        ([requirement(LOCALE, "NotIn", LocaleValues=[{"Country": "US", "Subdivision": "CA"}])], "ANEW APOOR"),
        ([trusted], "ANEW AMASTER APLAIN"),
        ([in_us, trusted], "AMASTER APLAIN"),
        ([requirement(HITS_APPROVED, "LessThan", IntegerValues=[100])], "ANEW"),
        ([requirement("00000000000000000060", "EqualTo", IntegerValues=[0])], "ANEW"),
        ([requirement(MASTERS, "Exists")], "AMASTER"),
        ([requirement("2ARFPLSP75KLA8M8DH1HTEQVJT3SY6", "Exists")], "AMASTER"),
    ]:
        assert admitted(box, needs, ["ANEW", "APOOR", "AMASTER", "APLAIN"]) == expected.split(), needs


def test_malformed_requirements_are_refused(box):
    for needs in [
        [requirement(MASTERS, "Exists")] * 11,
        [requirement(MASTERS, "Exists", IntegerValues=[1])],
        [requirement(HITS_APPROVED, "GreaterThan")],
        [requirement(HITS_APPROVED, "In", IntegerValues=list(range(16)))],
        [requirement(LOCALE, "In", LocaleValues=[{"Country": "US"}] * 31)],
        [requirement(LOCALE, "EqualTo", IntegerValues=[1])],
        [requirement(LOCALE, "LessThan", LocaleValues=[{"Country": "US"}])],
    ]:
        with refused("ParameterValidationError"):
            box.hit_type(QualificationRequirements=needs)
    with refused("QualificationTypeDoesNotExist"):
        box.hit_type(QualificationRequirements=[requirement("NOSUCH", "Exists")])
    with refused("InvalidQualificationTypeState"):
        box.hit_type(QualificationRequirements=[requirement(box.qualification(status="Inactive"), "Exists")])


def test_grants_are_overwritten_revoked_listed_and_emailed_by_default(box):
    seen = box.qualification()
    grant(box, seen, IntegerValue=5, SendNotification=False)
    grant(box, seen, IntegerValue=7, SendNotification=False)
    grant(box, seen, "ATWO")
    box.client.disassociate_qualification_from_worker(QualificationTypeId=seen, WorkerId="ATWO")
    score = box.client.get_qualification_score(QualificationTypeId=seen, WorkerId="AONE")["Qualification"]
    assert (score["IntegerValue"], box.emulator.emailed) == (7, ["ATWO"])
    assert admitted(box, [requirement(seen, "DoesNotExist")], ["AONE", "ATWO"]) == ["ATWO"]
    with refused("QualificationDoesNotExist"):
        box.client.get_qualification_score(QualificationTypeId=seen, WorkerId="ATWO")
    for status, worker in [("Granted", "AONE"), ("Revoked", "ATWO")]:
        reply = box.client.list_workers_with_qualification_type(QualificationTypeId=seen, Status=status)
        assert [row["WorkerId"] for row in reply["Qualifications"]] == [worker]


def test_a_grant_can_lag_and_can_stop_accepted_work(box):
    strict = Sandbox(grant_lag_seconds=30, grant_stops_accepted_work=True)
    for each in (box, strict):
        seen = each.qualification()
        hit = each.post(QualificationRequirements=[requirement(seen, "DoesNotExist")])
        if each is strict:
            grant(each, seen)
        assignment = each.emulator.accept("AONE", hit)
        grant(each, seen)
        each.wait(30)
    box.emulator.submit(assignment, [("label", "yes")])
    with pytest.raises(Refusal, match="requirements"):
        strict.emulator.submit(assignment, [("label", "yes")])


def test_a_name_is_unique_and_its_search_is_loose_and_late():
    box = Sandbox(listing_lag_seconds=15)
    first, _, _ = (box.qualification(name) for name in ("Seen 1", "seen 10", "Other"))
    with refused("QualificationTypeAlreadyExists", "already created a QualificationType with this name"):
        box.qualification("Seen 1")
    assert (
        box.client.get_qualification_type(QualificationTypeId=first)["QualificationType"]["Name"] == "Seen 1"
    )
    for names in ([], ["Seen 1", "seen 10"]):
        reply = box.client.list_qualification_types(MustBeRequestable=False, Query="Seen 1")
        assert [row["Name"] for row in reply["QualificationTypes"]] == names
        box.wait(15)


@pytest.mark.parametrize("name_lag", [0, 2 * DAY])
def test_deleting_a_type_deletes_its_hit_types_and_waits_for_their_hits(name_lag):
    box = Sandbox(name_release_lag_seconds=name_lag)
    seen = box.qualification()
    hit = box.hit(box.post(QualificationRequirements=[requirement(seen, "DoesNotExist")]))
    box.post()
    box.client.delete_qualification_type(QualificationTypeId=seen)
    assert box.client.list_hits_for_qualification_type(QualificationTypeId=seen)["HITs"] == [hit]
    with refused("HITTypeDoesNotExist"):
        box.client.create_hit_with_hit_type(
            HITTypeId=hit["HITTypeId"], LifetimeInSeconds=60, Question=HIT["Question"]
        )
    with refused("QualificationTypeAlreadyExists"):
        box.qualification()
    box.approved(hit["HITId"])
    box.client.delete_hit(HITId=hit["HITId"])
    if name_lag:
        with refused("QualificationTypeAlreadyExists"):
            box.qualification()
    box.wait(name_lag)
    assert box.qualification() != seen
