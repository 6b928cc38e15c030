import pytest

from tests.agent.sandbox.mturk.kit import DAY, MASTERS, START, Sandbox, refused, requirement


def balance(box):
    reply = box.client.get_account_balance()
    return reply["AvailableBalance"], reply["OnHoldBalance"]


def test_the_fee_is_a_fifth_rounded_half_up_and_at_least_a_cent(box):
    for cents in range(18):
        box.approved(box.post(Reward=f"0.{cents:02d}"))
    assert [charge.fee_cents for charge in box.emulator.charges] == [1] * 8 + [2] * 5 + [3] * 5


@pytest.mark.parametrize(
    ("reward", "slots", "masters", "options", "fee"),
    [
        ("1.00", 9, False, {}, 20),
        ("1.00", 10, False, {}, 40),
        ("0.07", 10, False, {}, 3),
        ("0.07", 10, False, {"fee_parts_rounded_apart": True}, 2),
        ("1.00", 1, True, {}, 25),
        ("0.10", 1, True, {}, 3),
        ("1.00", 10, True, {}, 45),
        ("1.00", 10, True, {"fees": False}, 0),
    ],
)
def test_surcharges(reward, slots, masters, options, fee):
    box = Sandbox(**options)
    box.post(
        Reward=reward,
        MaxAssignments=slots,
        QualificationRequirements=[requirement(MASTERS, "Exists")] * masters,
    )
    assert box.emulator.held_cents == slots * (int(reward.replace(".", "")) + fee)


def test_each_bonus_has_its_own_fee_and_no_surcharge(box):
    assignment = box.approved(box.post(MaxAssignments=10))
    assert box.emulator.charged_cents == 14
    for _ in range(10):
        box.bonus(assignment, "0.01")
    assert box.emulator.charged_cents == 14 + 20
    box.bonus(assignment, "0.10")
    assert box.emulator.charged_cents == 14 + 20 + 12


def test_funds_are_held_until_work_is_paid_or_cannot_come(box):
    assert balance(box) == ("10000.00", "0.00")
    hit = box.post(MaxAssignments=5)
    assert balance(box) == ("9999.40", "0.60")
    done = box.answer(hit)
    box.emulator.accept("ATWO", hit)
    box.expire(hit)
    assert balance(box) == ("9999.76", "0.24")
    box.client.approve_assignment(AssignmentId=done)
    box.wait(600)
    assert balance(box) == ("9999.88", "0.00")


def test_holds_can_be_lower_hidden_and_slow_to_lift():
    box = Sandbox(holds_include_fees=False, balance_net_of_holds=False, hold_release_lag_seconds=60)
    box.expire(box.post())
    box.wait(59)
    assert balance(box) == ("10000.00", "0.10")
    box.wait(1)
    assert box.emulator.held_cents == 0


def test_money_runs_out_midway_through_a_batch():
    box = Sandbox(balance_cents=12 * 12)
    hits = [box.post() for _ in range(12)]
    for spend in (
        box.post,
        lambda: box.client.create_additional_assignments_for_hit(
            HITId=hits[0], NumberOfAdditionalAssignments=1
        ),
        lambda: box.client.update_hit_type_of_hit(HITId=hits[0], HITTypeId=box.hit_type(Reward="0.11")),
        lambda: box.bonus(box.approved(hits[-1])),
    ):
        with refused("InsufficientFunds", "insufficient funds"):
            spend()
    assert (box.emulator.open_hits(), box.emulator.charged_cents) == (hits[:-1], 12)
    box.expire(hits[0])
    box.post()
    with refused("InsufficientFunds"):
        box.client.update_expiration_for_hit(HITId=hits[0], ExpireAt=START.timestamp() + DAY)
    box.emulator.deposit(12)
    box.post()
    assert balance(box) == ("0.00", "1.44")


def test_an_approval_without_funds_has_no_effect():
    box = Sandbox(balance_cents=10, holds_include_fees=False)
    assignment = box.answer(box.post())
    with refused("InsufficientFunds"):
        box.client.approve_assignment(AssignmentId=assignment)
    assert (box.assignment(assignment)["AssignmentStatus"], box.emulator.charges) == ("Submitted", [])


def test_bonuses_that_are_refused():
    box = Sandbox(max_bonus_cents=100, max_reason_length=10)
    assignment = box.answer(box.post())
    with refused("InvalidAssignmentState"):
        box.bonus(assignment)
    box.client.approve_assignment(AssignmentId=assignment)
    for name, value in [
        ("WorkerId", "ATWO"),
        ("BonusAmount", "0.00"),
        ("BonusAmount", "1.01"),
        ("Reason", "r" * 11),
    ]:
        with refused("ParameterValidationError", f"is not valid for the parameter {name}"):
            box.bonus(assignment, **{name: value})
    box.wait(184 * DAY)
    with refused("InvalidAssignmentState", "six months"):
        box.bonus(assignment)
    assert box.emulator.charged_cents == 12


def test_a_zero_bonus_that_is_let_through_costs_the_minimum_fee():
    box = Sandbox(zero_bonus_refused=False)
    box.bonus(box.approved(box.post()), "0")
    assert box.emulator.charged_cents == 13


def test_a_bonus_can_be_listed_late_and_vanish_with_its_hit():
    box = Sandbox(bonus_listing_lag_seconds=30, bonuses_listed_after_deletion=False)
    hit = box.post()
    assignment = box.approved(hit)
    box.bonus(assignment, Reason="key 7")
    assert box.client.list_bonus_payments(HITId=hit)["BonusPayments"] == []
    box.wait(30)
    for which in ({"HITId": hit}, {"AssignmentId": assignment}):
        [paid] = box.client.list_bonus_payments(**which)["BonusPayments"]
        assert (paid["WorkerId"], paid["BonusAmount"], paid["Reason"]) == ("AONE", "0.15", "key 7")
    with refused("ParameterValidationError"):
        box.client.list_bonus_payments()
    box.client.delete_hit(HITId=hit)
    with refused("HITDoesNotExist"):
        box.client.list_bonus_payments(HITId=hit)
