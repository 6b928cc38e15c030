"""Points on which Prolific's own client or document is stricter than it first looks."""

import pytest

from agent.marketplaces.prolific import forecast, preflight
from agent.sandbox.prolific.records import Refusal, Switches
from tests.support.files import survey

QUOTA = {"filters": [{"id": "sex", "one_of": ["0", "1"], "weightings": {"0": 1, "1": 1}}]}


def api_of(world):
    return world.marketplace._account.api


@pytest.mark.parametrize("link_names_child", [False, True])
def test_weighted_filters_make_a_quota_study_whose_participants_are_let_in(start, link_names_child):
    world = start(marketplace=QUOTA, switches=Switches(link_names_child_study=link_names_child))
    assert world.hits()[0].fields["study_type"] == "QUOTA"
    submit = world.accept()
    assert world.arrive(submit.submission).form == submit.form
    submit()
    assert world.finish()["items_done"] == 3


@pytest.mark.parametrize(
    ("changes", "field"),
    [
        ({"study_type": "SINGLE"}, "study_type"),
        ({"content_warnings": ["sensitive", "explicit"]}, "content_warnings"),
        ({"study_labels": ["survey", "annotation"]}, "study_labels"),
        ({"study_labels": ["labelling"]}, "study_labels"),
    ],
)
def test_the_emulator_refuses_what_prolific_would(start, changes, field):
    world = start(marketplace=QUOTA)
    with pytest.raises(Refusal, match=field):
        world.emulator.call("create_study", {"given": world.hits()[0].fields | changes})


def test_one_warning_and_one_known_label_are_sent_and_the_plan_says_so(start):
    world = start(
        marketplace={"content_warnings": ["sensitive", "explicit"], "study_labels": ["x", "survey"]}
    )
    fields, notes = world.hits()[0].fields, " ".join(world.loop.snapshot.rules.notes)
    assert (fields["content_warnings"], fields["study_labels"]) == (["explicit"], ["survey"])
    assert '"explicit" is sent' in notes and 'only "survey" is sent' in notes


@pytest.mark.parametrize(
    ("work", "written", "sent"), [({}, None, 0), (survey(3), None, None), (survey(3), 0, 0), ({}, 0.5, 0.5)]
)
def test_a_survey_keeps_prolifics_balance_of_experience(start, work, written, sent):
    world = start(work=work, marketplace={"naivety_distribution_rate": written})
    assert world.hits()[0].fields.get("naivety_distribution_rate") == sent


def test_the_catalogue_is_read_for_the_workspace(start):
    world = start()
    assert "participant_group_blocklist" not in str(world.emulator.call("list_filters", {}))
    assert "cannot check" not in preflight._filters(api_of(world), world.settings)[1]


def test_a_prediction_allows_for_devices_and_is_not_used_past_its_limit(start):
    world = start(marketplace={"device_compatibility": ["desktop"]})
    near, far = (list(forecast.findings(api_of(world), world.settings, n))[-1].detail for n in (100, 500))
    assert "predicts 2 hours" in near and "items_per_hour = 50" in near
    assert "over 8 hours" in far and "items_per_hour" not in far


def test_a_draft_has_a_projected_cost_and_holds_no_money(start):
    world = start(marketplace={"vat_percent": 20})
    free = world.workspace.available_cents
    draft = world.emulator.call("create_study", {"given": world.hits()[0].fields})["id"]
    cost = world.emulator.call("get_study_cost", {"id": draft, "given": {"is_projected": "true"}})["rewards"]
    assert {name: part["amount"] for name, part in cost.items()} == {"rewards": 60, "fees": 27, "tax": 6}
    assert world.workspace.available_cents == free
