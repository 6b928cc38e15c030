"""The part of Prolific's REST API that the emulator answers."""

import math
import re
from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import dataclass
from datetime import UTC, datetime
from decimal import Decimal
from functools import cached_property, lru_cache
from statistics import median
from typing import Any

from agent.campaign.marketplaces.prolific import STUDY_LABELS
from agent.sandbox.prolific.records import Refusal, Study, Submission
from agent.sandbox.prolific.workspace import PROJECT_ID, WORKSPACE_ID, Workspace, object_id

Json = dict[str, Any]

_HOURLY_FLOOR_CENTS = {"USD": 800, "GBP": 600}
_STATUSES = ("RESERVED", "ACTIVE", "AWAITING REVIEW", "APPROVED", "RETURNED", "TIMED-OUT", "REJECTED")
_TEXT_FIELDS = ("name", "description", "external_study_url", "prolific_id_option")
_NUMBER_FIELDS = ("total_available_places", "estimated_completion_time", "reward")
_CHANGEABLE = {"internal_name", "submissions_config", "total_available_places"}
_ONE_OF = {"content_warnings": {"sensitive", "explicit"}, "study_labels": set(STUDY_LABELS)}
_FILTERS = {
    "age": "range",
    "approval_rate": "range",
    "approval_numbers": "range",
    "current-country-of-residence": "select",
    "fluent-languages": "select",
    "custom_allowlist": "select",
    "custom_blocklist": "select",
    "participant_group_allowlist": "select",
    "participant_group_blocklist": "select",
}


@dataclass(frozen=True)
class Operation:
    method: str
    path: str
    status: int
    answer: Callable[[Workspace, str, Json], Any]
    """Is given the id in the path, and the query or the body."""

    @cached_property
    def pattern(self) -> re.Pattern[str]:
        return re.compile(self.path.replace("{id}", "([^/]+)"))


OPERATIONS: dict[str, Operation] = {}
Answer = Callable[[Workspace, str, Json], Any]


def _at(method: str, path: str, status: int = 200) -> Callable[[Answer], Answer]:
    def register(answer: Answer) -> Answer:
        OPERATIONS[answer.__name__] = Operation(method, f"/api/v1/{path}", status, answer)
        return answer

    return register


def route(method: str, path: str) -> tuple[str, str]:
    """The operation's name, and the id in its path."""
    for name, operation in OPERATIONS.items():
        if operation.method == method and (found := operation.pattern.fullmatch(path)):
            return name, "".join(found.groups())
    raise Refusal("Not found.", 404)


def _one(among: dict[str, Any], wanted: object) -> Any:
    if not isinstance(wanted, str) or wanted not in among:
        raise Refusal("Not found.", 404)
    return among[wanted]


@lru_cache(maxsize=4096)
def _time(seconds: float | None) -> str | None:
    return None if seconds is None else f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%dT%H:%M:%S.%fZ}"


def _page(workspace: Workspace, rows: Sequence[Any], show: Callable[[Any], Json], given: Json) -> Json:
    """A page past the end is a 404, or the last page again where that links to itself."""
    number, size = int(given.get("page", 1)), int(given.get("page_size", 20))
    last, link = max(1, math.ceil(len(rows) / max(1, size))), workspace.switches.last_page_link
    if size < 1 or number < 1 or (number > last and link != "self"):
        raise Refusal("Invalid page.", 404)
    number = min(number, last)
    ordered = rows[::-1] if given.get("ordering", "").startswith("-") else rows
    after = number + 1 if number < last else {"none": None, "next": number + 1, "self": number}[link]
    following = after and f"?page={after}&page_size={size}"
    return {
        "results": [show(row) for row in ordered[(number - 1) * size : number * size]],
        "meta": {"count": len(rows)},
        "_links": {"next": {"href": following}},
    }


@_at("GET", "users/me/")
def get_user(workspace: Workspace, _: str, given: Json) -> Json:
    return {"id": object_id("requester"), "email": "requester@example.com"}


@_at("GET", "projects/{id}/")
def get_project(workspace: Workspace, project_id: str, given: Json) -> Json:
    """Any id names the one project, so that a real campaign file can be rehearsed."""
    return {"id": project_id, "title": "Sandbox", "type": "PRIVATE", "workspace": WORKSPACE_ID}


@_at("GET", "workspaces/")
def list_workspaces(workspace: Workspace, _: str, given: Json) -> Json:
    return {"results": [{"id": WORKSPACE_ID, "title": "Sandbox workspace"}]}


@_at("GET", "workspaces/{id}/projects/")
def list_projects(workspace: Workspace, _: str, given: Json) -> Json:
    return {"results": [{"id": PROJECT_ID, "title": "Sandbox", "type": "PRIVATE"}]}


@_at("GET", "workspaces/{id}/balance/")
def get_balance(workspace: Workspace, _: str, given: Json) -> Json:
    return {
        "currency_code": workspace.currency,
        "total_balance": workspace.balance_cents,
        "available_balance": workspace.available_cents,
    }


@_at("POST", "study-cost-calculator/")
def calculate_cost(workspace: Workspace, _: str, given: Json) -> Json:
    return {"total_cost": workspace.cost(int(given["reward"])) * int(given["total_available_places"])}


@_at("GET", "filters/")
def list_filters(workspace: Workspace, _: str, given: Json) -> Json:
    """The filters on participant groups are listed only for a workspace."""
    names = [name for name in _FILTERS if "workspace_id" in given or not name.startswith("participant_group")]
    return {"results": [{"filter_id": name, "title": name, "type": _FILTERS[name]} for name in names]}


def _require_forecasts(workspace: Workspace) -> None:
    if not workspace.switches.forecasts:
        raise Refusal("Not found.", 404)


@_at("GET", "reward-recommendations/")
def recommend_rewards(workspace: Workspace, _: str, given: Json) -> list[Json]:
    """Prolific's published rates, whatever the audience."""
    _require_forecasts(workspace)
    floor = _HOURLY_FLOOR_CENTS[currency := given["currency"]]
    return [
        {"currency": currency, "min_reward_per_hour": floor, "recommended_reward_per_hour": floor * 3 // 2}
    ]


@_at("POST", "studies/predicted-recruitment-time/")
def predict_recruitment(workspace: Workspace, _: str, given: Json) -> Json:
    """A made-up figure: 100 places an hour, halved by each filter and by each kind of requirement."""
    _require_forecasts(workspace)
    limits = len(given["filters"]) + len(given.keys() & {"device_compatibility", "peripheral_requirements"})
    hours = given["total_available_places"] / 100 * 2 ** min(20, limits)
    return {
        "precise_recruitment_time_hours": hours,
        "lower_bound_hours": hours / 2,
        "upper_bound_hours": hours * 2,
        "display_string": f"{hours:g} hours",
        "limit_at": 8,
    }


def _is_underpaying(workspace: Workspace, study: Study) -> bool | None:
    """By the median time and the reward alone. Whether bonuses count is not documented."""
    done = [each for each in study.submissions if each.status in ("AWAITING REVIEW", "APPROVED")]
    times = [each.completed_at - each.started_at for each in done if each.completed_at]
    return (
        study.reward_cents * 3600 < _HOURLY_FLOOR_CENTS[workspace.currency] * median(times) if times else None
    )


def _study(workspace: Workspace, study: Study) -> Json:
    return deepcopy(study.fields) | {
        "id": study.id,
        "status": study.status,
        "is_ready_to_publish": True,
        "is_underpaying": _is_underpaying(workspace, study),
    }


def _checked(workspace: Workspace, fields: Json) -> Json:
    def refuse(name: str, problem: str) -> Refusal:
        return Refusal({name: [problem]})

    for name in _TEXT_FIELDS:
        if not (isinstance(fields.get(name), str) and fields[name].strip()):
            raise refuse(name, "This field is required.")
    for name in _NUMBER_FIELDS:
        if type(fields.get(name)) is not int or fields[name] < 1:
            raise refuse(name, "A whole number above 0 is required.")
    minutes = fields["estimated_completion_time"]
    if fields["reward"] * 60 < _HOURLY_FLOOR_CENTS[workspace.currency] * minutes:
        raise refuse("reward", "This is below the minimum hourly reward.")
    if not 2 + 2 * minutes + 2 * math.sqrt(minutes) <= fields.get("maximum_allowed_time", 1439) < 1440:
        raise refuse("maximum_allowed_time", "This is outside the range for the estimated time.")
    for each in fields.get("filters") or ():
        kind = "range" if "selected_range" in each else "select"
        # The real catalogue has hundreds more, and any campaign must be able to rehearse.
        if _FILTERS.get(each["filter_id"], kind) != kind:
            raise refuse("filters", f"There is no {kind} filter {each['filter_id']}.")
        if each.get("weightings") and fields.get("study_type") != "QUOTA":
            raise refuse("study_type", "A study with weighted filters must be a QUOTA study.")
    for name, choices in _ONE_OF.items():
        if len(given := fields.get(name) or ()) > 1 or not set(given) <= choices:
            raise refuse(name, f"Give at most one of {', '.join(sorted(choices))}.")
    return deepcopy(fields)


@_at("POST", "studies/", 201)
def create_study(workspace: Workspace, _: str, given: Json) -> Json:
    return _study(workspace, workspace.add_study(_checked(workspace, {"project": PROJECT_ID} | given)))


@_at("GET", "projects/{id}/studies/")
def list_studies(workspace: Workspace, project_id: str, given: Json) -> Json:
    def show(study: Study) -> Json:
        shown = ("name", "internal_name", "reward", "total_available_places")
        return {name: study.fields.get(name) for name in shown} | {
            "id": study.id,
            "status": study.status,
            "places_taken": study.taken,
            "date_created": _time(study.created_at),
        }

    return _page(
        workspace,
        [each for each in workspace.studies.values() if each.fields["project"] == project_id],
        show,
        given,
    )


@_at("GET", "studies/{id}/")
def get_study(workspace: Workspace, study_id: str, given: Json) -> Json:
    return _study(workspace, _one(workspace.studies, study_id))


@_at("GET", "studies/{id}/cost/")
def get_study_cost(workspace: Workspace, study_id: str, given: Json) -> Json:
    """What the study has cost or, if projected, would cost with every place filled."""
    study = _one(workspace.studies, study_id)

    def breakdown(amounts: list[int]) -> Json:
        fees, tax = (sum(workspace.fee_and_vat(cents)[part] for cents in amounts) for part in (0, 1))
        parts = {"rewards": sum(amounts), "fees": fees, "tax": tax}
        return {name: {"amount": cents, "currency": workspace.currency} for name, cents in parts.items()}

    paid = study.places if given.get("is_projected") == "true" else study.counts["APPROVED"]
    bonuses = [cents for each in study.submissions for cents in each.bonuses]
    return {"rewards": breakdown([study.reward_cents] * paid), "bonuses": breakdown(bonuses)}


@_at("PATCH", "studies/{id}/")
def update_study(workspace: Workspace, study_id: str, given: Json) -> Json:
    study = _one(workspace.studies, study_id)
    fields = _checked(workspace, study.fields | given)
    if study.status != "UNPUBLISHED":
        if frozen := sorted(set(given) - _CHANGEABLE):
            raise Refusal({frozen[0]: ["This cannot be changed once the study is published."]})
        workspace.set_places(study, fields["total_available_places"])
    study.fields = fields
    return _study(workspace, study)


@_at("DELETE", "studies/{id}/")
def delete_study(workspace: Workspace, study_id: str, given: Json) -> Json:
    if _one(workspace.studies, study_id).status != "UNPUBLISHED":
        raise Refusal("Only a draft can be deleted.")
    del workspace.studies[study_id]
    return {}


@_at("POST", "studies/{id}/transition/")
def transition_study(workspace: Workspace, study_id: str, given: Json) -> Json:
    workspace.transition(study := _one(workspace.studies, study_id), given["action"])
    return _study(workspace, study)


@_at("GET", "studies/{id}/submissions/counts/")
def count_submissions(workspace: Workspace, study_id: str, given: Json) -> Json:
    study = _one(workspace.studies, study_id)
    return {status: study.counts[status] for status in _STATUSES} | {"TOTAL": len(study.submissions)}


def _in_common(submission: Submission) -> Json:
    return {
        "id": submission.id,
        "status": submission.status,
        "started_at": _time(submission.started_at),
        "completed_at": _time(submission.completed_at),
    }


def _submission(submission: Submission) -> Json:
    study = submission.study
    return _in_common(submission) | {
        "participant": submission.participant,
        "entered_code": submission.code,
        "study_id": study.child_id or study.id,
    }


@_at("GET", "submissions/")
def list_submissions(workspace: Workspace, _: str, given: Json) -> Json:
    def show(row: Submission) -> Json:
        return _in_common(row) | {
            "participant_id": row.participant,
            "study_code": row.code,
            "has_siblings": False,
        }

    rows = _one(workspace.studies, given["study"]).submissions
    if not workspace.switches.reservations_listed:
        rows = [row for row in rows if row.status != "RESERVED"]
    return _page(workspace, rows, show, given)


@_at("GET", "submissions/{id}/")
def get_submission(workspace: Workspace, submission_id: str, given: Json) -> Json:
    submission = _one(workspace.submissions, submission_id)
    asked = _time(submission.return_requested)
    parent = {"parent_study_id": submission.study.id} if submission.study.child_id else {}
    return (
        _submission(submission)
        | parent
        | {"bonus_payments": list(submission.bonuses), "return_requested": asked}
    )


@_at("POST", "submissions/{id}/transition/")
def transition_submission(workspace: Workspace, submission_id: str, given: Json) -> Json:
    submission = _one(workspace.submissions, submission_id)
    if given["action"] == "APPROVE":
        workspace.approve(submission)
    elif given["action"] != "REJECT":
        raise Refusal({"action": ["Only APPROVE and REJECT are emulated."]})
    elif len(given["message"]) < 100 or not given["rejection_category"]:
        raise Refusal({"message": ["A rejection needs a category, and a message of 100 characters or more."]})
    else:
        workspace.reject(submission)
    return _submission(submission)


@_at("POST", "submissions/bulk-approve/")
def bulk_approve(workspace: Workspace, _: str, given: Json) -> str:
    workspace.approve_later([_one(workspace.submissions, each) for each in given["submission_ids"]])
    return "The request to bulk approve has been made successfully."


@_at("POST", "submissions/{id}/request-return/")
def request_return(workspace: Workspace, submission_id: str, given: Json) -> Json:
    submission = _one(workspace.submissions, submission_id)
    if not given["request_return_reasons"]:
        raise Refusal({"request_return_reasons": ["Give a reason."]})
    submission.return_requested = workspace.timeline.now
    asked = _time(submission.return_requested)
    return {"id": submission.id, "status": submission.status, "return_requested": asked}


@_at("POST", "submissions/bonus-payments/", 201)
def create_bonuses(workspace: Workspace, _: str, given: Json) -> Json:
    """The CSV is in dollars or pounds, and the reply in cents."""
    study, bonuses = _one(workspace.studies, given["study_id"]), []
    for line in given["csv_bonuses"].splitlines():
        found = re.fullmatch(r"(\w+),([0-9]{1,9}(?:\.[0-9]{1,2})?)", line.strip())
        rows = [row for row in study.submissions if found and found[1] in (row.id, row.participant)]
        if not (found and rows):
            raise Refusal({"csv_bonuses": ["Each line needs an id from this study, and an amount."]})
        bonuses.append((rows[0], int(Decimal(found[2]) * 100)))
    workspace.bulk_bonuses[bulk_id := workspace.new_id()] = bonuses
    amount = sum(cents for _, cents in bonuses)
    fees, vat = (sum(workspace.fee_and_vat(cents)[part] for _, cents in bonuses) for part in (0, 1))
    return {
        "id": bulk_id,
        "study": study.id,
        "amount": amount,
        "fees": fees,
        "vat": vat,
        "total_amount": amount + fees + vat,
    }


@_at("POST", "bulk-bonus-payments/{id}/pay/", 202)
def pay_bonuses(workspace: Workspace, bulk_id: str, given: Json) -> str:
    workspace.pay_bonuses(_one(workspace.bulk_bonuses, bulk_id), bulk_id)
    return "The bonuses will be paid shortly."


@_at("POST", "participant-groups/", 201)
def create_group(workspace: Workspace, _: str, given: Json) -> Json:
    group = {"id": workspace.new_id(), "name": given["name"], "workspace_id": given["workspace_id"]}
    workspace.groups[group["id"]] = set(given.get("participant_ids", ()))
    workspace.group_names[group["id"]] = group["name"]
    return group


@_at("GET", "participant-groups/{id}/")
def get_group(workspace: Workspace, group_id: str, given: Json) -> Json:
    _one(workspace.groups, group_id)
    return {"id": group_id, "name": workspace.group_names.get(group_id, ""), "workspace_id": WORKSPACE_ID}


@_at("DELETE", "participant-groups/{id}/", 204)
def delete_group(workspace: Workspace, group_id: str, given: Json) -> None:
    _one(workspace.groups, group_id)
    del workspace.groups[group_id]


def _members(workspace: Workspace, members: set[str]) -> Json:
    workspace.changed()
    return {"results": [{"participant_id": each} for each in sorted(members)]}


@_at("GET", "participant-groups/{id}/participants/")
def list_group(workspace: Workspace, group_id: str, given: Json) -> Json:
    return _members(workspace, _one(workspace.groups, group_id))


@_at("POST", "participant-groups/{id}/participants/")
def add_to_group(workspace: Workspace, group_id: str, given: Json) -> Json:
    (members := _one(workspace.groups, group_id)).update(map(str, given["participant_ids"]))
    return _members(workspace, members)


@_at("DELETE", "participant-groups/{id}/participants/")
def remove_from_group(workspace: Workspace, group_id: str, given: Json) -> Json:
    (members := _one(workspace.groups, group_id)).difference_update(given["participant_ids"])
    return _members(workspace, members)
