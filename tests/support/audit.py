"""The promises, checked against the emulator's own records and nothing that the daemon computed."""

import re
from collections import Counter
from decimal import ROUND_HALF_UP, Decimal


def _bonus_cents(description):
    found = re.search(r"Bonus: \$(\d+)\.(\d\d)", description)
    return int(found[1] + found[2]) if found else 0


def _fee(cents, percent):
    return max(1, int((Decimal(cents) * percent / 100).quantize(Decimal(1), ROUND_HALF_UP)))


def check_limits(emulator, settings):
    """Promise 3, at this instant."""
    exposure = 0
    with emulator.board() as board:
        for hit in board.hits.values():
            if not (hit.annotation or "").startswith("ft-"):
                continue
            reward, bonus = hit.type.reward_cents, _bonus_cents(hit.type.description)
            percent = 20 + 20 * (hit.max_assignments >= 10) + 5 * hit.type.for_masters
            fees = (
                _fee(reward, percent) + (bonus and _fee(bonus, 20))
                if settings.marketplace.fees != "none"
                else 0
            )
            exposure += (reward + bonus + fees) * (len(hit.claims) if hit.expired else hit.max_assignments)
            bundle = re.search(r"Up to (\d+) items", hit.type.description)
            seconds = settings.work[0].seconds_per_item * (int(bundle[1]) if bundle else 1)
            assert (reward + bonus) * 3600 >= settings.limits.min_hourly_wage * seconds, (
                "an offer is under the wage floor"
            )
    assert exposure <= settings.cap_cents, "work done and on offer could pass the cap"


def ours(emulator):
    return [work for work in emulator.submissions if (work.annotation or "").startswith("ft-")]


def purchases(emulator):
    """(item id, worker) for every answer that was bought."""
    return [
        (value, work.worker_id)
        for work in ours(emulator)
        for name, value in work.fields
        if re.fullmatch(r"(item\d+\.)?id", name)
    ]


def check_no_excess(emulator, answers_per_item, *, repeats_possible=False):
    """Promise 1."""
    bought = purchases(emulator)
    counts = Counter(item for item, _ in (set(bought) if repeats_possible else bought))
    assert max(counts.values(), default=0) <= answers_per_item, "an item was bought more often than asked"
    assert repeats_possible or len(set(bought)) == len(bought), "a worker answered an item twice"
    payments = Counter((charge.kind, charge.assignment_id) for charge in emulator.charges)
    assert max(payments.values(), default=0) <= 1, "a payment was made twice"


def check_settled(emulator, exported, spent_cents):
    """Promise 2, once the campaign has ended. `spent_cents` is None where the fees cannot be known."""
    paid = Counter()
    for charge in emulator.charges:
        paid[charge.assignment_id] += charge.amount_cents
    for work in ours(emulator):
        assert work.status == "Approved", "submitted work was not approved"
        assert paid[work.assignment_id] == work.reward_cents + _bonus_cents(work.description), (
            "a worker was not paid what was offered"
        )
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
