import pytest

from tests.agent.sandbox.mturk.kit import Sandbox, refused


def pages(box, operation, **params):
    return box.client.get_paginator(operation).paginate(**params)


@pytest.mark.parametrize(
    ("count", "size", "sizes"),
    [
        (0, None, [0]),
        (10, None, [10, 0]),
        (11, None, [10, 1, 0]),
        (100, 100, [100, 0]),
        (261, 100, [100, 100, 61, 0]),
    ],
)
def test_a_list_ends_with_an_empty_page(box, count, size, sizes):
    hit = box.post(MaxAssignments=300)
    made = [box.answer(hit, f"A{n}") for n in range(count)]
    found = list(pages(box, "list_assignments_for_hit", HITId=hit, PaginationConfig={"PageSize": size}))
    assert [page["NumResults"] for page in found] == sizes
    assert [row["AssignmentId"] for page in found for row in page["Assignments"]] == made


@pytest.mark.parametrize("by_offset", [False, True])
def test_lists_can_run_newest_first(by_offset):
    box = Sandbox(newest_first=True, pages_by_offset=by_offset, listing_lag_seconds=5)
    hits = [box.post() for _ in range(12)]
    box.wait(5)
    box.post()
    assert list(pages(box, "list_hits").search("HITs[].HITId")) == hits[::-1]


@pytest.mark.parametrize(("by_offset", "seen"), [(False, 25), (True, 15)])
def test_approving_while_paging_can_skip_rows(by_offset, seen):
    box = Sandbox(pages_by_offset=by_offset)
    hit = box.post(MaxAssignments=25)
    for n in range(25):
        box.answer(hit, f"A{n}")
    for page in pages(box, "list_assignments_for_hit", HITId=hit, AssignmentStatuses=["Submitted"]):
        for row in page["Assignments"]:
            box.client.approve_assignment(AssignmentId=row["AssignmentId"])
    assert len(box.emulator.charges) == seen


def test_reviewable_hits_are_listed_by_type_and_leave_out_open_ones():
    box = Sandbox(reviewable_ids_only=False)
    full, part, other = box.post(), box.post(MaxAssignments=2), box.post(Title="Other")
    for hit in (other, part, full):
        box.answer(hit)
    assert [hit["HITId"] for hit in box.client.list_reviewable_hits()["HITs"]] == [full, other]
    assert box.client.list_reviewable_hits(HITTypeId=box.hit_type())["HITs"] == [box.hit(full)]


def test_bad_paging_is_refused(box):
    box.post()
    with refused("ValidationException", "failed to satisfy constraint"):
        box.client.list_hits(MaxResults=101)
    for token in ("made up", box.client.list_hits()["NextToken"]):
        with refused("ParameterValidationError", "NextToken"):
            box.client.list_reviewable_hits(Status="Reviewing", NextToken=token)
