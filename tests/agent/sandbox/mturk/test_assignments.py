from datetime import timedelta
from xml.etree import ElementTree

import pytest

from agent.sandbox.mturk.emulator import Refusal
from tests.agent.sandbox.mturk.kit import DAY, SCHEMAS, START, Sandbox, refused


def answers(box, fields):
    xml = box.assignment(box.answer(box.post(), fields=fields))["Answer"]
    root = ElementTree.fromstring(xml.encode("ascii"))
    assert root.tag == f"{{{SCHEMAS}2005-10-01/QuestionFormAnswers.xsd}}QuestionFormAnswers"
    return [(name.text, text.text or "") for name, text in root]


def test_answers_survive_the_xml_and_reserved_names_are_dropped(box):
    fields = [("a<b", "AT&T ]]> é \U0001f600\r\n"), ("empty", "")]
    assert answers(box, [("assignmentId", "X"), ("workerId", "Y"), *fields]) == fields


@pytest.mark.parametrize(("rule", "kept"), [("first", "a"), ("last", "b"), ("joined", "a|b")])
def test_fields_that_share_a_name(rule, kept):
    assert answers(Sandbox(repeated_fields=rule), [("tag", "a"), ("tag", "b")]) == [("tag", kept)]


def test_control_characters_can_make_an_answer_unreadable(box):
    assert answers(box, [("note", "a\x08b")]) == [("note", "ab")]
    with pytest.raises(ElementTree.ParseError):
        answers(Sandbox(control_characters_kept=True), [("note", "a\x08b")])


def test_an_empty_submission_can_be_refused(box):
    assert answers(box, []) == []
    with pytest.raises(Refusal, match="needs a field"):
        answers(Sandbox(empty_submission_refused=True), [("assignmentId", "X")])


def test_what_a_worker_may_not_do(box):
    hit = box.post(MaxAssignments=2)
    done = box.answer(hit)
    with pytest.raises(Refusal, match="already taken"):
        box.emulator.accept("AONE", hit)
    with pytest.raises(Refusal, match="WorkerId"):
        box.emulator.accept("bob", hit)
    late = box.emulator.accept("ATWO", hit)
    with pytest.raises(Refusal, match="Unassignable"):
        box.emulator.accept("ATHREE", hit)
    box.wait(600)
    for assignment in (done, late):
        with pytest.raises(Refusal, match="not in progress"):
            box.emulator.submit(assignment, [("label", "yes")])


def test_work_in_progress_cannot_be_seen_or_paid(box):
    hit = box.post()
    assignment = box.emulator.accept("AONE", hit)
    assert box.client.list_assignments_for_hit(HITId=hit)["Assignments"] == []
    for act in (box.assignment, box.bonus, lambda id_: box.client.approve_assignment(AssignmentId=id_)):
        with refused("AssignmentDoesNotExist", f"Assignment {assignment} does not exist"):
            act(assignment)


def test_an_approval_is_final_and_paid_once(box):
    assignment = box.approved(box.post())
    with refused("InvalidAssignmentState", "with a status of: Submitted"):
        box.client.approve_assignment(AssignmentId=assignment, OverrideRejection=True)
    with refused("InvalidAssignmentState"):
        box.client.reject_assignment(AssignmentId=assignment, RequesterFeedback="No")
    box.wait(31 * DAY)
    assert box.emulator.charged_cents == 12


def test_a_rejection_is_free_and_can_be_overridden_for_30_days(box):
    hit = box.post(MaxAssignments=2)
    early, late = box.answer(hit), box.answer(hit, "ATWO")
    for assignment in (early, late):
        box.client.reject_assignment(AssignmentId=assignment, RequesterFeedback="Blank")
    box.wait(30 * DAY)
    assert (box.emulator.charged_cents, box.emulator.held_cents) == (0, 0)
    with refused("InvalidAssignmentState"):
        box.client.approve_assignment(AssignmentId=early)
    box.client.approve_assignment(AssignmentId=early, OverrideRejection=True)
    assert (box.emulator.charged_cents, box.counters(hit)) == (12, (0, 0, 2))
    box.wait(1)
    with refused("InvalidAssignmentState"):
        box.client.approve_assignment(AssignmentId=late, OverrideRejection=True)
    [rejected] = box.client.list_assignments_for_hit(HITId=hit, AssignmentStatuses=["Rejected"])[
        "Assignments"
    ]
    assert (rejected["AssignmentId"], rejected["RequesterFeedback"]) == (late, "Blank")


@pytest.mark.parametrize(("frees", "status"), [(False, "Reviewable"), (True, "Assignable")])
def test_whether_a_rejection_frees_its_slot(frees, status):
    box = Sandbox(rejection_frees_slot=frees)
    hit = box.post()
    box.client.reject_assignment(AssignmentId=box.answer(hit), RequesterFeedback="Blank")
    assert box.status(hit) == status


@pytest.mark.parametrize("feedback", ["x" * 1025, "bell\x07"], ids=["long", "control code"])
def test_bad_feedback_is_refused(box, feedback):
    with refused("ParameterValidationError", "RequesterFeedback"):
        box.client.approve_assignment(AssignmentId=box.answer(box.post()), RequesterFeedback=feedback)


@pytest.mark.parametrize("delay", [0, 3600])
def test_auto_approval_pays_at_its_own_time(box, delay):
    assignment = box.answer(box.post(AutoApprovalDelayInSeconds=delay))
    box.wait(2 * delay)
    due = START + timedelta(seconds=delay)
    assert [(charge.kind, charge.at) for charge in box.emulator.charges] == [("reward", due)]
    assert box.assignment(assignment)["ApprovalTime"] == box.assignment(assignment)["AutoApprovalTime"] == due


def test_approval_can_lag_behind_submission():
    box = Sandbox(approval_lag_seconds=420, bonus_needs_decision=False)
    assignment = box.answer(box.post())
    box.wait(419)
    for act in (box.bonus, lambda id_: box.client.approve_assignment(AssignmentId=id_)):
        with refused("InvalidAssignmentState", "with a status of: null"):
            act(assignment)
    box.wait(1)
    box.bonus(assignment)
    box.client.approve_assignment(AssignmentId=assignment)
    assert [charge.kind for charge in box.emulator.charges] == ["bonus", "reward"]


def test_the_books_keep_the_terms_that_the_worker_accepted():
    box = Sandbox(retyping="reward_until_taken")
    hit = box.post(RequesterAnnotation="ours")
    assignment = box.emulator.accept("AONE", hit)
    box.client.update_hit_type_of_hit(HITId=hit, HITTypeId=box.hit_type(Title="New", Description="Other."))
    box.wait(40)
    box.emulator.submit(assignment, [("label", "yes")])
    box.client.approve_assignment(AssignmentId=assignment)
    box.client.delete_hit(HITId=hit)
    [work] = box.emulator.submissions
    assert (work.title, work.description, work.reward_cents) == ("Same person?", "Compare.", 10)
    assert (work.status, work.fields, work.annotation) == ("Approved", (("label", "yes"),), "ours")
    assert (work.accepted_at, work.submitted_at) == (START, START + timedelta(seconds=40))
