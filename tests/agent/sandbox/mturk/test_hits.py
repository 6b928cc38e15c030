from datetime import timedelta

import pytest

from tests.agent.sandbox.mturk.kit import DAY, HIT, START, Sandbox, external_question, html_question, refused


def later(seconds):
    return START + timedelta(seconds=seconds)


def test_a_hit_reads_back_as_posted(box):
    hit = box.hit(box.post(Reward="1.5", RequesterAnnotation="ours", MaxAssignments=3))
    assert len(hit["HITId"]) == 30
    assert (hit["Reward"], hit["RequesterAnnotation"], hit["Question"]) == ("1.50", "ours", HIT["Question"])
    assert (hit["CreationTime"], hit["Expiration"]) == (START, later(3600))
    assert hit["AutoApprovalDelayInSeconds"] == 2_592_000


def test_equal_values_share_a_type_and_any_change_makes_another(box):
    assert box.hit_type() == box.hit_type(Reward="0.1") == box.hit(box.post())["HITTypeId"]
    assert len({box.hit_type(), box.hit_type(Reward="0.11"), box.hit_type(Keywords="photo")}) == 3


def test_a_hit_passes_through_its_states_and_counters(box):
    hit = box.post(MaxAssignments=2)
    first = box.answer(hit)
    assert (box.status(hit), box.counters(hit)) == ("Assignable", (1, 0, 0))
    second = box.emulator.accept("ATWO", hit)
    assert (box.status(hit), box.counters(hit)) == ("Unassignable", (0, 1, 0))
    box.emulator.submit(second, [("label", "no")])
    with refused("InvalidHITState", "currently in the state 'Reviewable'"):
        box.client.delete_hit(HITId=hit)
    box.client.approve_assignment(AssignmentId=first)
    box.client.reject_assignment(AssignmentId=second, RequesterFeedback="Blank")
    assert (box.status(hit), box.counters(hit)) == ("Reviewable", (0, 0, 2))

    box.client.update_hit_review_status(HITId=hit)
    assert box.client.list_reviewable_hits(Status="Reviewing")["HITs"] == [{"HITId": hit}]
    box.client.update_hit_review_status(HITId=hit, Revert=True)
    with refused("InvalidHITState"):
        box.client.update_hit_review_status(HITId=hit, Revert=True)

    box.client.delete_hit(HITId=hit)
    assert box.status(hit) == "Disposed"
    assert box.client.list_hits()["HITs"] == []
    with refused("InvalidHITState", "currently in the state 'Disposed'"):
        box.client.delete_hit(HITId=hit)
    with refused("AssignmentDoesNotExist"):
        box.assignment(first)
    with refused("HITDoesNotExist", f"Hit {hit} does not exist. (1767571200000)"):
        box.client.list_assignments_for_hit(HITId=hit)


def test_expiring_does_not_cancel_accepted_work(box):
    hit = box.post(MaxAssignments=5)
    assignment = box.emulator.accept("AONE", hit)
    box.expire(hit)
    assert (box.status(hit), box.emulator.open_hits()) == ("Unassignable", [])
    box.wait(599)
    box.emulator.submit(assignment, [("label", "yes")])
    assert (box.status(hit), box.counters(hit)) == ("Reviewable", (4, 0, 0))


def test_abandoned_work_reopens_the_hit_and_its_id_goes_to_the_next_worker(box):
    hit = box.post()
    assignment = box.emulator.accept("AONE", hit)
    box.wait(600)
    assert box.status(hit) == "Assignable"
    assert box.answer(hit, "ATWO") == assignment
    assert box.assignment(assignment)["WorkerId"] == "ATWO"


def test_the_deadline_of_returned_work_does_not_end_the_next_workers(box):
    hit = box.post()
    box.emulator.give_back(box.emulator.accept("AONE", hit))
    box.wait(300)
    box.emulator.accept("ATWO", hit)
    box.wait(599)
    assert box.counters(hit) == (0, 1, 0)


def test_an_expired_hit_can_be_reopened_but_not_backdated(box):
    hit = box.post()
    box.wait(4000)
    box.expire(hit)
    box.expire(hit)
    assert (box.status(hit), box.hit(hit)["Expiration"]) == ("Reviewable", later(3600))
    box.client.create_additional_assignments_for_hit(HITId=hit, NumberOfAdditionalAssignments=1)
    assert box.status(hit) == "Reviewable"
    box.client.update_expiration_for_hit(HITId=hit, ExpireAt=later(9000))
    assert box.emulator.open_hits() == [hit]
    with refused("DuplicateCall", "idempotency token"):
        box.client.update_expiration_for_hit(HITId=hit, ExpireAt=later(9000))
    box.wait(5000)
    assert box.status(hit) == "Reviewable"


def test_an_extended_hit_outlives_its_first_expiry(box):
    hit = box.post()
    box.client.update_expiration_for_hit(HITId=hit, ExpireAt=later(7200))
    box.wait(7199)
    assert box.status(hit) == "Assignable"


def test_a_small_hit_cannot_grow_to_ten(box):
    hit = box.post()
    box.answer(hit)
    box.client.create_additional_assignments_for_hit(HITId=hit, NumberOfAdditionalAssignments=8)
    assert (box.status(hit), box.hit(hit)["MaxAssignments"]) == ("Assignable", 9)
    with refused("InvalidMaximumAssignmentsIncrease"):
        box.client.create_additional_assignments_for_hit(HITId=hit, NumberOfAdditionalAssignments=1)


@pytest.mark.parametrize(
    ("rule", "allowed"),
    [
        ("until_taken", {"fresh title", "fresh reward"}),
        ("reward_until_taken", {"fresh title", "fresh reward", "taken title"}),
        ("never_reward", {"fresh title", "taken title"}),
    ],
)
def test_which_changes_of_type_are_allowed(rule, allowed):
    box = Sandbox(retyping=rule)
    types = {"title": box.hit_type(Title="New"), "reward": box.hit_type(Reward="0.20")}
    for case in ("fresh title", "fresh reward", "taken title", "taken reward"):
        hit, type_id = box.post(MaxAssignments=2), types[case.split()[1]]
        if "taken" in case:
            box.emulator.accept("AONE", hit)
        if case in allowed:
            box.client.update_hit_type_of_hit(HITId=hit, HITTypeId=type_id)
            assert box.hit(hit)["HITTypeId"] == type_id
            assert box.emulator.open_hits().count(hit) == 1
        else:
            with refused("InvalidHITState"):
                box.client.update_hit_type_of_hit(HITId=hit, HITTypeId=type_id)


@pytest.mark.parametrize(("counts_from", "day"), [("creation", 120), ("settlement", 150)])
def test_hits_are_deleted_after_120_days(counts_from, day):
    box = Sandbox(deletion_counts_from=counts_from, deleted_hit_readable=False)
    hit = box.post()
    box.answer(hit)
    box.wait(day * DAY - 1)
    assert box.status(hit) == "Reviewable"
    box.wait(1)
    with refused("HITDoesNotExist"):
        box.hit(hit)


def test_a_new_hit_can_lag_in_lists_and_at_first_only_be_expired():
    box = Sandbox(listing_lag_seconds=15, new_hit_lag_seconds=5)
    hit = box.post()
    with refused("InvalidHITState"):
        box.client.update_expiration_for_hit(HITId=hit, ExpireAt=later(99))
    box.expire(hit)
    box.wait(14)
    box.client.update_expiration_for_hit(HITId=hit, ExpireAt=later(99))
    assert box.client.list_hits()["HITs"] == []
    box.wait(1)
    assert box.client.list_hits()["NumResults"] == 1


def test_counters_can_mislead():
    box = Sandbox(previews_pending=2, expiry_zeroes_counters=True)
    hit = box.post(MaxAssignments=5)
    box.emulator.accept("AONE", hit)
    assert box.counters(hit) == (2, 3, 0)
    box.expire(hit)
    assert (box.status(hit), box.counters(hit)) == ("Unassignable", (0, 0, 0))


def test_each_limit_is_inclusive(box):
    padding = 65_535 - len(html_question(""))
    assert (
        box.post(
            Title="t" * 128,
            Description="d" * 2000,
            Keywords="k" * 1000,
            RequesterAnnotation="a" * 255,
            UniqueRequestToken="u" * 64,
            AssignmentDurationInSeconds=30,
            LifetimeInSeconds=31_536_000,
            Question=html_question("x" * padding),
        )
        in box.emulator.open_hits()
    )
    with refused("ParameterValidationError", "65535 bytes"):
        box.post(Question=html_question("é" + "x" * (padding - 1)))


@pytest.mark.parametrize(
    ("name", "value", "error"),
    [
        ("Reward", "0.30000000000000004", "ValidationException"),
        ("Reward", "$0.10", "ValidationException"),
        ("Reward", "0.10\n", "ValidationException"),
        ("UniqueRequestToken", "u" * 65, "ValidationException"),
        (
            "QualificationRequirements",
            [{"QualificationTypeId": "X", "Comparator": "Near"}],
            "ValidationException",
        ),
        ("Title", "t" * 129, "ParameterValidationError"),
        ("Title", " ", "ParameterValidationError"),
        ("Description", "d" * 2001, "ParameterValidationError"),
        ("Keywords", "k" * 1001, "ParameterValidationError"),
        ("RequesterAnnotation", "a" * 256, "ParameterValidationError"),
        ("RequesterAnnotation", "é", "ParameterValidationError"),
        ("AssignmentDurationInSeconds", 29, "ParameterValidationError"),
        ("AutoApprovalDelayInSeconds", 2_592_001, "ParameterValidationError"),
        ("LifetimeInSeconds", 31_536_001, "ParameterValidationError"),
        ("MaxAssignments", 0, "ParameterValidationError"),
        ("HITReviewPolicy", {"PolicyName": "SimplePlurality/2011-09-01"}, "ParameterValidationError"),
        ("HITLayoutId", "LAYOUT", "HITLayoutDoesNotExist"),
        ("Question", html_question("\U0001f600"), "ParameterValidationError"),
        ("Question", html_question("a ]]> b"), "XMLParseError"),
        ("Question", html_question(doctype=""), "XMLParseError"),
        ("Question", html_question().replace("<FrameHeight>0</FrameHeight>", ""), "XMLParseError"),
        ("Question", html_question().replace("2011-11-11", "2012-12-12"), "XMLParseError"),
        ("Question", external_question("http://example.com/"), "ParameterValidationError"),
        ("Question", external_question("https://example.com/?a=1&b=2"), "XMLParseError"),
    ],
    ids=lambda value: str(value)[-20:],
)
def test_a_bad_value_is_refused_and_nothing_is_posted(box, name, value, error):
    with refused(error):
        box.post(**{name: value})
    assert (box.emulator.open_hits(), box.emulator.held_cents) == ([], 0)


def test_text_that_only_a_strict_server_refuses(box):
    strict = Sandbox(bare_ampersand_refused=True, four_byte_text_refused=True)
    strict.post(Question=html_question("AT&amp;T &#128512; <script>a&&b</script>"))
    box.post(Title="\U0001f600", Question=html_question("AT&T"))
    with refused("XMLParseError"):
        strict.post(Question=html_question("AT&T"))
    with refused("ParameterValidationError", "is not valid for the parameter Title"):
        strict.post(Title="\U0001f600")
