"""The promises, checked against the Prolific emulator's own records and nothing that the daemon computed."""

import re
from collections import Counter

from agent.sandbox.prolific.records import LIVE
from tests.support.audit import item_ids


def bonus_cents(study):
    found = re.search(r"Bonus: [$£](\d+)\.(\d\d)", study.fields["description"])
    return int(found[1] + found[2]) if found else 0


def _is_owed(work):
    return work.status != "REJECTED" and (work.acknowledged or work.status in ("AWAITING REVIEW", "APPROVED"))


def lost_its_place(work):
    """Prolific refills the place at once, and whoever takes it may find no work and be paid nothing."""
    return bool(work.answers) and work.status in ("RETURNED", "TIMED-OUT")


def check_limits(emulator, settings, rejected=()):
    """Promise 3, at this instant."""
    owed = exposure = 0
    with emulator.workspace() as workspace:
        for study in workspace.studies.values():
            reward, bonus = study.reward_cents, bonus_cents(study)
            cost = workspace.cost(reward) + workspace.cost(bonus)
            recruiting = study.status in ("ACTIVE", "PUBLISHING")
            places = max(0, study.places - study.taken) * recruiting
            # Returned work cannot be rejected on Prolific. It is left unpaid.
            kept = [work for work in study.submissions if not (work.id in rejected and lost_its_place(work))]
            places += sum(_is_owed(work) or work.status in LIVE for work in kept)
            exposure += cost * max(0, places - sum(map(lost_its_place, kept)))
            owed += cost * sum(map(_is_owed, kept))
            bundle = re.search(r"Up to (\d+) items", study.fields["description"])
            seconds = settings.work[0].seconds_per_item * (int(bundle[1]) if bundle else 1)
            floor = {"USD": 800, "GBP": 600}[workspace.currency]
            assert reward * 3600 >= floor * seconds, "a reward is under Prolific's floor"
            assert (reward + bonus) * 3600 >= settings.limits.min_hourly_wage * seconds, (
                "an offer is under the wage floor"
            )
    assert max(owed, exposure) <= settings.cap_cents, "work done and on offer could pass the cap"


def _items(work):
    return [(item, work.participant) for item in item_ids(work.answers)]


def check_ended(emulator, most, exported, spent_cents, rejected=()):
    """Promises 1 and 2, once the campaign has ended."""
    with emulator.workspace() as workspace:
        paid, charged = Counter(), 0
        for charge in workspace.charges:
            paid[charge.submission_id] += charge.amount_cents
            charged += charge.amount_cents + charge.fee_cents
        everyone, studies = list(workspace.submissions.values()), list(workspace.studies.values())
    # Someone whose answers were stored may never have seen that they were.
    unpaid = [
        work for work in everyone if work.status == "REJECTED" or (work.id in rejected and not paid[work.id])
    ]
    assert all(work.id in rejected for work in unpaid), "work was rejected without a person's word"
    bought = [work for work in everyone if work not in unpaid and (_is_owed(work) or paid[work.id])]
    for work in bought:
        offered = work.study.reward_cents + bonus_cents(work.study)
        assert paid[work.id] <= offered, "a payment was made twice"
        assert paid[work.id] == offered, "a worker was not paid what was offered"
    answers = [pair for work in bought if work.id not in rejected for pair in _items(work)]
    assert max(Counter(item for item, _ in answers).values(), default=0) <= most, (
        "an item was bought more often than asked"
    )
    assert len(set(answers)) == len(answers), "a worker answered an item twice"
    rows = [row for row in exported if row.get("Answer.id")]
    assert all(row["Input.id"] == row["Answer.id"] for row in rows), "an answer is filed under another item"
    answers += [pair for work in everyone if work.id in rejected for pair in _items(work)]
    assert sorted((row["Input.id"], row["WorkerId"]) for row in rows) == sorted(answers), "an answer was lost"
    assert spent_cents in (None, charged), "the ledger differs from the charges"
    assert all(study.status in ("AWAITING REVIEW", "COMPLETED") for study in studies if study.submissions), (
        "a study was not stopped"
    )
    assert not any(study.status in ("ACTIVE", "PUBLISHING", "PAUSED") for study in studies), (
        "work is still on the market"
    )
