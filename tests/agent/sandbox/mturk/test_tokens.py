import pytest

from agent.sandbox.mturk.quirks import Switches
from tests.agent.sandbox.mturk.kit import DAY, Sandbox, refused


@pytest.mark.parametrize("code", ["HitAlreadyExists", "HITAlreadyExists"])
def test_a_repeated_create_names_the_first_hit_for_24_hours(code):
    box = Sandbox(duplicate_hit_code=code)
    hit = box.post(UniqueRequestToken="t")
    box.wait(DAY - 1)
    with refused(code, f'The HIT with ID "{hit}" already exists.'):
        box.post(UniqueRequestToken="t", Reward="0.99")
    box.wait(1)
    assert box.post(UniqueRequestToken="t") != hit


@pytest.mark.parametrize("code", ["DuplicateCall", "DuplicateRequest"])
def test_a_repeated_bonus_or_extension_is_refused_for_24_hours(code):
    box = Sandbox(duplicate_call_code=code)
    hit = box.post(UniqueRequestToken="t")
    assignment = box.approved(hit)
    for act in (
        lambda: box.bonus(assignment, UniqueRequestToken="t"),
        lambda: box.client.create_additional_assignments_for_hit(
            HITId=hit, NumberOfAdditionalAssignments=1, UniqueRequestToken="t"
        ),
    ):
        act()
        with refused(code, 'The idempotency token "t" has already been processed'):
            act()
        box.wait(DAY)
        act()
    assert (box.emulator.charged_cents, box.hit(hit)["MaxAssignments"]) == (12 + 2 * 18, 3)


def test_a_refusal_spends_its_token_only_under_the_switch():
    lenient, strict = Sandbox(balance_cents=0), Sandbox(balance_cents=0, refusal_spends_token=True)
    for box in (lenient, strict):
        with refused("InsufficientFunds"):
            box.post(UniqueRequestToken="t")
        box.emulator.deposit(100)
    lenient.post(UniqueRequestToken="t")
    with refused("DuplicateCall"):
        strict.post(UniqueRequestToken="t")


def test_tokens_can_be_shared_by_operations():
    box = Sandbox(tokens_per_operation=False)
    with refused("DuplicateCall"):
        box.bonus(box.approved(box.post(UniqueRequestToken="t")), UniqueRequestToken="t")


def test_changed_parameters_can_be_noticed():
    box = Sandbox(token_checks_parameters=True)
    box.post(UniqueRequestToken="t")
    with refused("HitAlreadyExists"):
        box.post(UniqueRequestToken="t")
    with refused("IdempotentParameterMismatch"):
        box.post(UniqueRequestToken="t", LifetimeInSeconds=99)


def test_expiring_twice_can_be_refused():
    box = Sandbox(repeated_past_expiry_refused=True)
    hit = box.post()
    box.expire(hit)
    with refused("DuplicateCall", hit):
        box.expire(hit)


@pytest.mark.parametrize("status", [400, 503])
def test_calls_over_the_rate_limit_do_nothing(status):
    box = Sandbox(calls_per_second=2, throttle_status=status)
    box.wait(60)
    box.post()
    for _ in range(3):
        box.post()
        with refused("ThrottlingException", "Rate exceeded") as caught:
            box.post()
        assert caught.value.response["ResponseMetadata"]["HTTPStatusCode"] == status
        box.wait(0.5)
    assert (len(box.emulator.open_hits()), box.emulator.calls["CreateHIT"]) == (4, 7)


@pytest.mark.parametrize("bad", [{"retyping": "always"}, {"listing_lag_seconds": -1}])
def test_a_switch_with_an_unknown_setting_is_refused(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        Switches(**bad)
