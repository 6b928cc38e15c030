"""The requester API: each operation's limits, and its reply. Requests have passed `shapes.checked`."""

from collections.abc import Callable, Sequence
from functools import partial

from agent.sandbox.event_queue import DAY
from agent.sandbox.mturk.account import read_cents, write_cents
from agent.sandbox.mturk.errors import Json, bad_value, does_not_exist, within
from agent.sandbox.mturk.paging import Pager
from agent.sandbox.mturk.qualifications import SYSTEM, Grant, QualificationType
from agent.sandbox.mturk.questions import check_question, plain_text
from agent.sandbox.mturk.records import Hit, HitType, show_assignment, show_bonus, show_hit
from agent.sandbox.mturk.state import EmulatorState

_YEAR = 365 * DAY
_MAX_ASSIGNMENTS = 1_000_000_000


class Requester:
    def __init__(self, board: EmulatorState) -> None:
        self._board = board
        self._qualifications = board.qualifications
        self._switches = board.switches
        self._page = Pager(board.timeline, board.switches).page
        self._text = partial(plain_text, switches=board.switches)
        self._show_hit = partial(show_hit, switches=board.switches)
        self._show_assignment = partial(show_assignment, switches=board.switches)

    def get_account_balance(self, params: Json) -> Json:
        account = self._board.account
        shown = account.available_cents if self._switches.balance_net_of_holds else account.balance_cents
        return {
            "AvailableBalance": write_cents(max(0, shown)),
            "OnHoldBalance": write_cents(account.held_cents),
        }

    # HITs

    def create_hit_type(self, params: Json) -> Json:
        kind = self._new_type(params)
        self._board.types.setdefault(kind.id, kind)
        return {"HITTypeId": kind.id}

    def create_hit(self, params: Json) -> Json:
        return self._post(self._new_type(params), params)

    def create_hit_with_hit_type(self, params: Json) -> Json:
        return self._post(self._usable_type(params["HITTypeId"]), params)

    def get_hit(self, params: Json) -> Json:
        hit = self._board.hit(params["HITId"], or_deleted=self._switches.deleted_hit_readable)
        return {"HIT": self._show_hit(hit)}

    def list_hits(self, params: Json) -> Json:
        return self._hit_page(self._board.listed(), self._show_hit, params)

    def list_reviewable_hits(self, params: Json) -> Json:
        of_type = [self._type(params["HITTypeId"]).id] if "HITTypeId" in params else []
        hits = self._board.listed(params.get("Status", "Reviewable"), *of_type)
        if self._switches.reviewable_ids_only:
            return self._hit_page(hits, lambda hit: {"HITId": hit.id}, params)
        return self._hit_page(hits, self._show_hit, params)

    def list_hits_for_qualification_type(self, params: Json) -> Json:
        type_id = params["QualificationTypeId"]
        if type_id not in SYSTEM and not self._board.listed(type_id):
            self._qualifications.find(type_id)
        return self._hit_page(self._board.listed(type_id), self._show_hit, params)

    def update_expiration_for_hit(self, params: Json) -> Json:
        if params["ExpireAt"] > self._board.timeline.now + _YEAR:
            raise bad_value("ExpireAt", params["ExpireAt"], "It may be at most a year away.")
        self._board.set_expiration(self._board.hit(params["HITId"]), params["ExpireAt"])
        return {}

    def update_hit_type_of_hit(self, params: Json) -> Json:
        self._board.retype(self._board.hit(params["HITId"]), self._usable_type(params["HITTypeId"]))
        return {}

    def create_additional_assignments_for_hit(self, params: Json) -> Json:
        hit = self._board.hit(params["HITId"])
        room = _MAX_ASSIGNMENTS - hit.max_assignments
        self._board.add_slots(hit, within(params, "NumberOfAdditionalAssignments", 1, room))
        return {}

    def update_hit_review_status(self, params: Json) -> Json:
        self._board.mark_reviewing(self._board.hit(params["HITId"]), not params.get("Revert"))
        return {}

    def delete_hit(self, params: Json) -> Json:
        self._board.delete(self._board.hit(params["HITId"], or_deleted=True))
        return {}

    def _new_type(self, params: Json) -> HitType:
        requirements = params.get("QualificationRequirements", [])
        self._qualifications.check(requirements)
        return HitType(
            title=self._text(params, "Title", 128, required=True),
            description=self._text(params, "Description", 2000, required=True),
            keywords=self._text(params, "Keywords", 1000),
            reward_cents=read_cents(params, "Reward"),
            duration=within(params, "AssignmentDurationInSeconds", 30, _YEAR),
            approval_delay=within(params, "AutoApprovalDelayInSeconds", 0, 30 * DAY, default=30 * DAY),
            requirements=tuple(_with_guard(requirement) for requirement in requirements),
        )

    def _type(self, type_id: str) -> HitType:
        if type_id not in self._board.types:
            raise does_not_exist("HITType", type_id)
        return self._board.types[type_id]

    def _usable_type(self, type_id: str) -> HitType:
        """Deleting a qualification type deletes the HIT types that use it."""
        kind, custom = self._type(type_id), self._qualifications.types
        if any(each in custom and custom[each].deleted is not None for each in kind.qualification_ids):
            raise does_not_exist("HITType", type_id)
        return kind

    def _post(self, kind: HitType, params: Json) -> Json:
        if "HITLayoutId" in params:
            # Layouts are made on the Requester website, so this account has none.
            raise does_not_exist("HITLayout", params["HITLayoutId"])
        for policy in ("AssignmentReviewPolicy", "HITReviewPolicy"):
            if policy in params:
                raise bad_value(policy, params[policy]["PolicyName"], "The sandbox runs no review policies.")
        if "Question" not in params:
            raise bad_value("Question", "null", "A HIT needs one.")
        check_question(params["Question"], self._switches)
        annotation = params.get("RequesterAnnotation")
        if annotation and (len(annotation) > 255 or not annotation.isascii()):
            raise bad_value("RequesterAnnotation", annotation, "It may be at most 255 ASCII characters.")
        slots = within(params, "MaxAssignments", 1, _MAX_ASSIGNMENTS, default=1)
        lifetime = within(params, "LifetimeInSeconds", 30, _YEAR)
        return {
            "HIT": self._show_hit(self._board.post(kind, params["Question"], annotation, slots, lifetime))
        }

    def _hit_page(self, hits: Sequence[Hit], show: Callable[[Hit], Json], params: Json) -> Json:
        return self._page("HITs", hits, show, params, self._switches.listing_lag_seconds)

    # Assignments and bonuses

    def list_assignments_for_hit(self, params: Json) -> Json:
        rows = self._board.hit(params["HITId"]).submitted
        if statuses := params.get("AssignmentStatuses"):
            rows = [row for row in rows if row.status in statuses]
        return self._page("Assignments", rows, self._show_assignment, params)

    def get_assignment(self, params: Json) -> Json:
        assignment = self._board.assignment(params["AssignmentId"])
        return {"Assignment": self._show_assignment(assignment), "HIT": self._show_hit(assignment.claim.hit)}

    def approve_assignment(self, params: Json) -> Json:
        feedback = self._text(params, "RequesterFeedback", 1024) or None
        assignment = self._board.assignment(params["AssignmentId"])
        self._board.approve(assignment, feedback, params.get("OverrideRejection", False))
        return {}

    def reject_assignment(self, params: Json) -> Json:
        feedback = self._text(params, "RequesterFeedback", 1024, required=True)
        self._board.reject(self._board.assignment(params["AssignmentId"]), feedback)
        return {}

    def send_bonus(self, params: Json) -> Json:
        cents, most = read_cents(params, "BonusAmount"), self._switches.max_bonus_cents
        if (not cents and self._switches.zero_bonus_refused) or 0 < most < cents:
            raise bad_value("BonusAmount", params["BonusAmount"])
        reason = self._text(params, "Reason", self._switches.max_reason_length, required=True)
        assignment = self._board.assignment(params["AssignmentId"], or_deleted=True)
        if params["WorkerId"] != assignment.claim.worker.id:
            raise bad_value("WorkerId", params["WorkerId"])
        self._board.pay_bonus(assignment, cents, reason)
        return {}

    def list_bonus_payments(self, params: Json) -> Json:
        if ("HITId" in params) == ("AssignmentId" in params):
            raise bad_value("HITId", params.get("HITId", "null"), "Give either HITId or AssignmentId.")
        or_deleted = self._switches.bonuses_listed_after_deletion
        if "HITId" in params:
            key = self._board.hit(params["HITId"], or_deleted=or_deleted).id
        else:
            key = self._board.assignment(params["AssignmentId"], or_deleted=or_deleted).claim.id
        bonuses = self._board.bonuses.get(key, [])
        return self._page(
            "BonusPayments", bonuses, show_bonus, params, self._switches.bonus_listing_lag_seconds
        )

    # Qualifications

    def create_qualification_type(self, params: Json) -> Json:
        for name, longest in (("Name", 0), ("Description", 2000)):
            self._text(params, name, longest, required=True)
        self._text(params, "Keywords", 1000)
        made = self._qualifications.create(params, in_use=lambda type_id: bool(self._board.listed(type_id)))
        return {"QualificationType": _show_qualification_type(made)}

    def get_qualification_type(self, params: Json) -> Json:
        found = self._qualifications.find(params["QualificationTypeId"])
        return {"QualificationType": _show_qualification_type(found)}

    def list_qualification_types(self, params: Json) -> Json:
        words = params.get("Query", "").casefold().split()

        def matches(kind: QualificationType) -> bool:
            text = " ".join(kind.details.get(name, "") for name in ("Name", "Description", "Keywords"))
            return kind.deleted is None and all(word in text.casefold() for word in words)

        found = [kind for kind in self._qualifications.types.values() if matches(kind)]
        lag = self._switches.listing_lag_seconds
        return self._page("QualificationTypes", found, _show_qualification_type, params, lag)

    def delete_qualification_type(self, params: Json) -> Json:
        self._qualifications.find(params["QualificationTypeId"]).deleted = self._board.timeline.now
        return {}

    def associate_qualification_with_worker(self, params: Json) -> Json:
        value, email = params.get("IntegerValue", 1), params.get("SendNotification", True)
        self._qualifications.grant(params["QualificationTypeId"], params["WorkerId"], value, email=email)
        return {}

    def disassociate_qualification_from_worker(self, params: Json) -> Json:
        self._qualifications.revoke(params["QualificationTypeId"], params["WorkerId"])
        return {}

    def get_qualification_score(self, params: Json) -> Json:
        grant = self._qualifications.held(params["QualificationTypeId"], params["WorkerId"])
        return {"Qualification": _show_grant(grant)}

    def list_workers_with_qualification_type(self, params: Json) -> Json:
        grants = self._qualifications.find(params["QualificationTypeId"]).grants.values()
        found = [grant for grant in grants if params.get("Status") in (None, grant.status)]
        return self._page("Qualifications", found, _show_grant, params)

    # Notifications

    def update_notification_settings(self, params: Json) -> Json:
        type_id = self._usable_type(params["HITTypeId"]).id
        self._board.notifications.configure(type_id, params.get("Notification"), params.get("Active"))
        return {}

    def send_test_event_notification(self, params: Json) -> Json:
        self._board.notifications.test(params["Notification"], params["TestEventType"])
        return {}


def _with_guard(requirement: Json) -> Json:
    if "ActionsGuarded" in requirement:
        return requirement
    guard = "PreviewAndAccept" if requirement.get("RequiredToPreview") else "Accept"
    return requirement | {"ActionsGuarded": guard}


def _show_qualification_type(kind: QualificationType) -> Json:
    return kind.details | {
        "QualificationTypeId": kind.id,
        "CreationTime": kind.created,
        "IsRequestable": True,
    }


def _show_grant(grant: Grant) -> Json:
    return {
        "QualificationTypeId": grant.type_id,
        "WorkerId": grant.worker_id,
        "GrantTime": grant.created,
        "IntegerValue": grant.value,
        "Status": grant.status,
    }


OPERATIONS: dict[str, Callable[[Requester, Json], Json]] = {
    "ApproveAssignment": Requester.approve_assignment,
    "AssociateQualificationWithWorker": Requester.associate_qualification_with_worker,
    "CreateAdditionalAssignmentsForHIT": Requester.create_additional_assignments_for_hit,
    "CreateHIT": Requester.create_hit,
    "CreateHITType": Requester.create_hit_type,
    "CreateHITWithHITType": Requester.create_hit_with_hit_type,
    "CreateQualificationType": Requester.create_qualification_type,
    "DeleteHIT": Requester.delete_hit,
    "DeleteQualificationType": Requester.delete_qualification_type,
    "DisassociateQualificationFromWorker": Requester.disassociate_qualification_from_worker,
    "GetAccountBalance": Requester.get_account_balance,
    "GetAssignment": Requester.get_assignment,
    "GetHIT": Requester.get_hit,
    "GetQualificationScore": Requester.get_qualification_score,
    "GetQualificationType": Requester.get_qualification_type,
    "ListAssignmentsForHIT": Requester.list_assignments_for_hit,
    "ListBonusPayments": Requester.list_bonus_payments,
    "ListHITs": Requester.list_hits,
    "ListHITsForQualificationType": Requester.list_hits_for_qualification_type,
    "ListQualificationTypes": Requester.list_qualification_types,
    "ListReviewableHITs": Requester.list_reviewable_hits,
    "ListWorkersWithQualificationType": Requester.list_workers_with_qualification_type,
    "RejectAssignment": Requester.reject_assignment,
    "SendBonus": Requester.send_bonus,
    "SendTestEventNotification": Requester.send_test_event_notification,
    "UpdateExpirationForHIT": Requester.update_expiration_for_hit,
    "UpdateHITReviewStatus": Requester.update_hit_review_status,
    "UpdateHITTypeOfHIT": Requester.update_hit_type_of_hit,
    "UpdateNotificationSettings": Requester.update_notification_settings,
}
