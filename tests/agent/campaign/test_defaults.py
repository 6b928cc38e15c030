import pytest

from agent.campaign.load import load_campaign
from agent.campaign.settings import Settings
from agent.errors import BadInput
from tests.support.files import survey, write_campaign

HOURLY = {"reward": None, "hourly": {"min": "12.00", "max": "18.00"}}


def settings_of(folder, **sections):
    return load_campaign(write_campaign(folder, **sections)).settings


def test_an_hourly_range_gives_sittings_of_ten_minutes_with_paid_time_for_consent(tmp_path):
    settings = settings_of(tmp_path, items=400, work={"seconds_per_item": 15}, pricing=HOURLY)
    levers = settings.levers_of(settings.work[0])
    # 40 items and 30 seconds more are 10.5 minutes.
    assert (levers.bundle, min(levers.reward), max(levers.reward)) == ((40,), 210, 315)
    assert Settings.model_validate(settings.model_dump(mode="json")).work[0].pricing == levers


def test_an_hourly_range_and_a_reward_are_refused_together(tmp_path):
    with pytest.raises(BadInput, match="Remove either"):
        settings_of(tmp_path, pricing={"hourly": "12.00"})


@pytest.mark.parametrize(("market", "pace"), [(None, 52.75 * 0.6), ({"audience": "specialist"}, 2.28)])
def test_prolific_starts_from_an_audience_at_its_recommended_pay(tmp_path, market, pace):
    market = market and market | {"arrivals": None, "take": None}
    work = survey(60, seconds_per_item=900)
    forecast = settings_of(tmp_path, work=work, market=market, marketplace={"kind": "prolific"}).market
    assert (forecast.items_per_hour, forecast.at_reward) == (pytest.approx(pace), 300)
    assert not forecast.is_from_2014


def test_words_may_be_in_any_case_and_numbers_in_quotes(tmp_path):
    pricing, work = {"policy": "FIXED", "bundle": "8"}, {"seconds_per_item": "7.5"}
    settings = settings_of(tmp_path, pricing=pricing, work=work, marketplace={"kind": "Prolific"})
    assert (settings.pricing.policy, settings.pricing.bundle) == ("fixed", (8,))
    assert (settings.work[0].seconds_per_item, settings.marketplace.kind) == (7.5, "prolific")


def test_an_unknown_key_lists_only_this_marketplaces_keys(tmp_path):
    with pytest.raises(BadInput) as error:
        settings_of(tmp_path, marketplace={"kind": "prolific", "zzz": 1, "notifications": "x"})
    unknown, foreign = sorted(str(error.value).splitlines(), reverse=True)
    assert "public_url" in unknown and "notifications" not in unknown
    assert 'only for kind = "mturk"' in foreign
