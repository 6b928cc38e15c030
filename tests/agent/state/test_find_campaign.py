"""A campaign must not begin a second time because it is run from another folder."""

from contextlib import closing

import pytest

from agent.campaign.load import load_campaign
from agent.errors import BadInput
from agent.state.find_campaign import refuse_a_second_database
from storage.database import Database
from tests.support.world import World

DB = "finishthem.db"
REAL = {"marketplace": {"endpoint": "http://127.0.0.1:9"}}


def begin(campaign_folder, run_from, **sections):
    run_from.mkdir(exist_ok=True)
    with closing(Database(str(run_from / DB))) as database:
        World(campaign_folder, database, items=2, **sections).tick()


@pytest.mark.parametrize("live_from", ["..", "../far away"])
def test_a_rehearsal_here_does_not_hide_the_real_run_elsewhere(tmp_path, monkeypatch, live_from):
    (folder := tmp_path / "job").mkdir()
    begin(folder, folder)
    begin(folder, other := (folder / live_from).resolve(), **REAL)
    monkeypatch.chdir(folder)
    with pytest.raises(BadInput, match="has already begun in") as refusal:
        refuse_a_second_database(DB, [load_campaign(folder)])
    assert str(other / DB) in str(refusal.value)
    monkeypatch.chdir(other)
    refuse_a_second_database(DB, [load_campaign(folder)])


def test_a_rehearsal_here_gives_way_to_the_first_real_run(tmp_path, monkeypatch):
    (folder := tmp_path / "job").mkdir()
    begin(folder, tmp_path)
    begin(folder, folder)
    file = folder / "campaign.toml"
    file.write_text(file.read_text() + 'marketplace = { endpoint = "http://127.0.0.1:9" }\n')
    monkeypatch.chdir(folder)
    refuse_a_second_database(DB, [load_campaign(folder)])
    assert not list(folder.glob(".*.database"))
