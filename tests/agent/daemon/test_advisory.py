"""Nothing that only informs may stop a campaign."""

import sys

import pytest

from tests.support.files import write_campaign


def fail(*_, **__):
    raise FloatingPointError("overflow")


@pytest.mark.parametrize(
    "broken",
    ["agent.planning.mid_run.BatchForecast.outlook", "agent.daemon.monitoring.webhook.Webhook.announce"],
)
def test_a_campaign_finishes_though_its_odds_or_its_webhook_fail(cli, tmp_path, monkeypatch, broken):
    monkeypatch.setenv("FINISHTHEM_WEBHOOK", "http://127.0.0.1:9/hook")
    monkeypatch.setattr("agent.daemon.monitoring.webhook.Webhook._post", lambda *_: None)
    monkeypatch.setattr(broken, fail)
    result = cli("run", write_campaign(tmp_path, items=3), "--json")
    assert (result.code, result.json["state"]) == (0, "finished")
    assert "advisory_failed" in result.err and "FloatingPointError" in result.err


def test_a_log_that_cannot_be_written_stops_nothing(make_world, monkeypatch):
    class ClosedPipe:
        def write(self, text):
            raise BrokenPipeError

    world = make_world(items=1)
    world.fail("CreateHITWithHITType", world.server_error())
    monkeypatch.setattr(sys, "stderr", ClosedPipe())
    assert world.finish()["state"] == "finished"
