"""The promises, checked against the Prolific emulator's own records.

Prolific's bonuses have no labels, so `world.payments()` says what each was for. No amount is the daemon's.
"""

import re
from collections import Counter

from agent.sandbox.prolific.records import LIVE
from tests.support.audit import item_ids

PAYABLE = ("AWAITING REVIEW", "APPROVED")
OFFERED = ("reward", "bonus")


def bonus_cents(study):
    found = re.search(r"Bonus: [$£](\d+)\.(\d\d)", study.fields["description"])
    return int(found[1] + found[2]) if found else 0


def skips_most(fields):
    return sum(name.endswith("ft.skipped") for name, _ in fields) > len(item_ids(fields))


def items_added_late(world, work):
    draft = world.earned_draft(work)
    return tuple(set(item_ids(world.given(work))) - set(item_ids(draft))) if draft else ()


def floor_cents(world):
    return {"USD": 800, "GBP": 600}[world.settings.marketplace.currency]


def _is_taken_back(world, work):
    return work.status == "RETURNED" and not world.keeps_returned_work


def _is_owed(world, work):
    done = bool(world.given(work)) or work.status in PAYABLE
    return done and work.status != "REJECTED" and not _is_taken_back(world, work)


def lost_its_place(world, work):
    """Prolific refills the place at once, though its answers are used. Whoever takes it may find no work."""
    return (
        bool(world.given(work))
        and work.status in ("RETURNED", "TIMED-OUT")
        and not _is_taken_back(world, work)
    )


def refilled_unasked(world, study):
    """A survey has no page of ours to turn anyone away. These completed it, and had lost their places."""
    done = [work for work in study.submissions if work.completed_at]
    lapsed = [work for work in done if work.timed_out or work.status not in PAYABLE]
    return (
        sum(work.timed_out or work.id not in world.rejected_by_daemon for work in lapsed)
        if world.settings.survey
        else 0
    )


def bundle_of(study):
    found = re.search(r"Up to (\d+) items", study.fields["description"])
    return int(found[1]) if found else 1


def _is_late(work):
    return work.timed_out and work.status == "AWAITING REVIEW"


def check_limits(world):
    """Promise 3, at this instant."""
    settings, rejected, workspace = world.settings, world.rejected, world.workspace
    extras = [each for kind, each in world.payments() if kind not in OFFERED]
    owed = exposure = sum(each.amount_cents + each.fee_cents for each in extras)
    for study in workspace.studies.values():
        reward, bonus = study.reward_cents, bonus_cents(study)
        cost = workspace.cost(reward) + workspace.cost(bonus)
        recruiting = study.status in ("ACTIVE", "PUBLISHING")
        places = max(0, study.places - study.taken) * recruiting
        # Returned or timed-out work cannot be rejected on Prolific, unless it is then completed.
        lapsed = [work for work in study.submissions if lost_its_place(world, work) or _is_late(work)]
        kept = [work for work in study.submissions if not (work.id in rejected and work in lapsed)]
        places += sum(_is_owed(world, work) or work.status in LIVE for work in kept)
        beyond = refilled_unasked(world, study)
        exposure += cost * max(0, places - sum(lost_its_place(world, work) for work in kept) - beyond)
        owed += cost * max(0, sum(_is_owed(world, work) for work in kept) - beyond)
        # What people really took is judged in fair_pay.py.
        seconds = settings.work[0].seconds_for(bundle_of(study)) * (not settings.pricing.may_fall)
        assert reward * 3600 >= floor_cents(world) * seconds, "a reward is under Prolific's floor"
        assert (reward + bonus) * 3600 >= settings.limits.min_hourly_wage * seconds, (
            "an offer is under the wage floor"
        )
    assert max(owed, exposure) <= settings.cap_cents, "work done and on offer could pass the cap"


def _items(world, work):
    return [(item, work.participant) for item in item_ids(world.given(work))]


def check_ended(world, status, spent_cents):
    """Promises 1 and 2, once the campaign has ended. Returns the work that was bought."""
    workspace, rejected, strays = world.workspace, world.rejected, world.strays()
    paid, charged = Counter(), 0
    for kind, charge in world.payments():
        paid[charge.submission_id] += charge.amount_cents * (kind in OFFERED)
        charged += (charge.amount_cents + charge.fee_cents) * (charge.submission_id not in strays)
    unseen = world.unseen()
    everyone = [work for work in workspace.submissions.values() if work.id not in strays | unseen]
    studies = list(workspace.studies.values())
    # Someone whose answers were stored may never have seen that they were.
    unpaid = [
        work for work in everyone if work.status == "REJECTED" or (work.id in rejected and not paid[work.id])
    ]
    assert all(work.id in rejected for work in unpaid), "work was rejected without a person's word"
    bought = [work for work in everyone if work not in unpaid and (_is_owed(world, work) or paid[work.id])]
    for work in bought:
        offered = work.study.reward_cents + bonus_cents(work.study)
        assert paid[work.id] <= offered, "a payment was made twice"
        assert paid[work.id] == offered, "a worker was not paid what was offered"
        assert not _is_taken_back(world, work), "returned work was bought"
    if world.settings.survey:
        _check_survey(world, status, bought, strays)
    else:
        _check_answers(world, everyone, bought)
    assert spent_cents in (None, charged), "the ledger differs from the charges"
    assert all(study.status in ("AWAITING REVIEW", "COMPLETED") for study in studies if study.submissions), (
        "a study was not stopped"
    )
    assert not any(study.status in ("ACTIVE", "PUBLISHING", "PAUSED") for study in studies), (
        "work is still on the market"
    )
    return bought


def _check_answers(world, everyone, bought):
    kept = [work for work in bought if work.id not in world.rejected]
    answers = [pair for work in kept for pair in _items(world, work)]
    # The reward was owed for the draft, so answers that follow it cost nothing.
    free = Counter((item, work.participant) for work in kept for item in items_added_late(world, work))
    purchases = list((Counter(answers) - free).elements())
    assert max(Counter(item for item, _ in purchases).values(), default=0) <= world.most_answers, (
        "an item was bought more often than asked"
    )
    assert len(set(purchases)) == len(purchases), "a worker answered an item twice"
    rows = [row for row in world.export()[0] if row.get("Answer.id")]
    assert all(row["Input.id"] == row["Answer.id"] for row in rows), "an answer is filed under another item"
    shown = [work for work in everyone if work.id in world.rejected and not _is_taken_back(world, work)]
    answers += [pair for work in shown for pair in _items(world, work)]
    assert sorted((row["Input.id"], row["WorkerId"]) for row in rows) == sorted(answers), "an answer was lost"


def _check_survey(world, status, bought, strays):
    workspace, settings = world.workspace, world.settings
    turns = Counter(work.participant for work in workspace.submissions.values() if not work.timed_out)
    assert max(turns.values(), default=0) <= 1, "someone took the survey twice"
    codes = {study.completion_code for study in workspace.studies.values()}
    assert codes <= {settings.completion_code}, "the completion code changed"
    kept = [work for work in bought if work.id not in world.rejected]
    assert len(kept) <= settings.survey.participants, "more people were bought than asked"
    assert len(strays) <= sum(refilled_unasked(world, study) for study in workspace.studies.values()), (
        "someone completed the survey with no place in the ledger"
    )
    assert not strays or "no place in the ledger" in "".join(status["attention"]), "a stray was not reported"
    rows = {row["AssignmentId"]: row for row in world.export()[0] if row["AssignmentStatus"] == "Approved"}
    assert sorted(rows) == sorted(work.id for work in bought), "a participant is missing from the export"
    for work in bought:
        row = rows[work.id]
        assert (row["WorkerId"], row["StudyId"], row["CompletionCode"]) == (
            work.participant,
            work.study.id,
            work.code,
        )
