"""The promises, checked against the emulator's own records and nothing that the daemon computed."""

import re
from collections import Counter
from decimal import ROUND_HALF_UP, Decimal


def bonus_cents(description):
    found = re.search(r"Bonus: \$(\d+)\.(\d\d)", description)
    return int(found[1] + found[2]) if found else 0


def _fee(cents, percent):
    return max(1, int((Decimal(cents) * percent / 100).quantize(Decimal(1), ROUND_HALF_UP)))


def check_limits(emulator, settings):
    """Promise 3, at this instant."""
    exposure, rejected = 0, Counter(work.hit_id for work in ours(emulator) if work.status == "Rejected")
    with emulator.board() as board:
        for hit in board.hits.values():
            if not (hit.annotation or "").startswith("ft-"):
                continue
            reward, bonus = hit.type.reward_cents, bonus_cents(hit.type.description)
            percent = 20 + 20 * (hit.max_assignments >= 10) + 5 * hit.type.for_masters
            fees = (
                _fee(reward, percent) + (bonus and _fee(bonus, 20))
                if settings.marketplace.fees != "none"
                else 0
            )
            slots = len(hit.claims) if hit.expired else hit.max_assignments + hit.freed
            exposure += (reward + bonus + fees) * (slots - rejected[hit.id])
            bundle = re.search(r"Up to (\d+) items", hit.type.description)
            seconds = settings.work[0].seconds_per_item * (int(bundle[1]) if bundle else 1)
            assert (reward + bonus) * 3600 >= settings.limits.min_hourly_wage * seconds, (
                "an offer is under the wage floor"
            )
    assert exposure <= settings.cap_cents, "work done and on offer could pass the cap"


def ours(emulator):
    return [work for work in emulator.submissions if (work.annotation or "").startswith("ft-")]


def item_ids(fields):
    return [value for name, value in fields or () if re.fullmatch(r"(item\d+\.)?id", name)]


def purchases(emulator, rejected=()):
    """(item id, worker) for every answer that was bought."""
    kept = [work for work in ours(emulator) if work.assignment_id not in rejected]
    return [(item, work.worker_id) for work in kept for item in item_ids(work.fields)]


def check_no_excess(emulator, answers_per_item, rejected=(), *, repeats_possible=False):
    """Promise 1."""
    bought = purchases(emulator, rejected)
    counts = Counter(item for item, _ in (set(bought) if repeats_possible else bought))
    assert max(counts.values(), default=0) <= answers_per_item, "an item was bought more often than asked"
    assert repeats_possible or len(set(bought)) == len(bought), "a worker answered an item twice"
    payments = Counter((charge.kind, charge.assignment_id) for charge in emulator.charges)
    assert max(payments.values(), default=0) <= 1, "a payment was made twice"


def check_settled(emulator, exported, spent_cents, rejected=()):
    """Promise 2, once the campaign has ended. `spent_cents` is None where the fees cannot be known."""
    paid = Counter()
    for charge in emulator.charges:
        paid[charge.assignment_id] += charge.amount_cents
    for work in ours(emulator):
        if work.status == "Rejected":
            assert work.assignment_id in rejected, "work was rejected without a person's word"
            continue
        assert work.status == "Approved", "submitted work was not approved"
        assert paid[work.assignment_id] == work.reward_cents + bonus_cents(work.description), (
            "a worker was not paid what was offered"
        )
    exported = [row for row in exported if not row.get("Page.skipped")]
    assert all(row["Input.id"] == row["Answer.id"] for row in exported), (
        "an answer is filed under another item"
    )
    assert sorted((row["Input.id"], row["WorkerId"]) for row in exported) == sorted(purchases(emulator)), (
        "an answer was lost"
    )
    assert spent_cents in (None, emulator.charged_cents), "the ledger differs from the charges"
    with emulator.board() as board:
        live = [hit for hit in board.hits.values() if hit.on_offer or hit.in_progress]
    assert not [hit for hit in live if (hit.annotation or "").startswith("ft-")], (
        "work is still on the market"
    )
