"""A rehearsal says how far it has got."""

from contextlib import contextmanager

from tests.support.files import write_campaign


def test_a_rehearsal_reports_each_gain_once(cli, tmp_path, monkeypatch):
    shown = {}

    @contextmanager
    def progress_bar(label):
        yield shown.setdefault(label, []).append

    monkeypatch.setattr("agent.cli.running.progress_bar", progress_bar)
    assert cli("run", write_campaign(tmp_path, items=4, marketplace={"poll": "30m"})).code == 0
    shares = shown["Rehearsing"]
    assert len(shares) > 1 and shares == sorted(set(shares)) and shares[-1] == 1
