"""Media, uploads, consent and drafts, through the task server's routes."""

import csv
import io
import json
import re

import pytest
from fastapi.testclient import TestClient

from agent.campaign.load import load_campaign
from agent.dashboard.outliers import outlier_notices
from agent.errors import BadInput
from agent.marketplaces.prolific import participants
from agent.marketplaces.prolific.task_server.app import Hosted, make_app
from agent.reports.export import answers_sheet
from agent.reports.sheets import write_csv
from agent.reports.uploads import uploads_in_answers, write_uploads
from agent.services.edit import find_started
from agent.task_pages.media import ADDRESS
from storage.queries.files import PIECE_BYTES, FileStore
from tests.support.files import TEMPLATE, write_campaign

SHOWS = TEMPLATE.replace('<p id="text">${text}</p>', '<video src="clips/${text}.mp4"></video>')
CLIP = bytes(range(251)) * 9000
BUNDLE = {"items": 4, "pricing": {"reward": "0.80", "bundle": 4}}


def client_of(world, submit):
    client = TestClient(make_app({"k": Hosted(world.gateway, "")}), follow_redirects=False)
    client.base_url = f"http://127.0.0.1/work/k/{submit.form.action}/"
    return client


def exported(world):
    with world.database.queries(world.id) as queries:
        write_csv(answers_sheet(queries, world.loop.snapshot), out := io.StringIO())
    return list(csv.DictReader(io.StringIO(out.getvalue())))


def fields(answered, of=4):
    marks = [[f"item{n}.ft.skipped", "yes"] for n in range(answered + 1, of + 1)]
    given = [[f"item{n}.label", "yes"] for n in range(1, answered + 1)]
    return [*given, *marks, *([f"item{n}.ft.seconds_in_view", "5.0"] for n in range(1, of + 1))]


@pytest.fixture
def clips(tmp_path):
    (tmp_path / "clips").mkdir()
    for name in ("owl", "fox"):
        (tmp_path / "clips" / f"{name}.mp4").write_bytes(CLIP + name.encode())
    return {"items": ["owl", "fox"], "template": SHOWS}


def test_a_file_goes_in_ranges_to_its_own_participant_only_and_hides_its_name(start, clips, tmp_path):
    world = start(**clips)
    (tmp_path / "clips" / "owl.mp4").unlink()
    mine, theirs = world.accept(), world.accept(worker="A2")
    [address], whole, client = ADDRESS.findall(mine.form.page), CLIP + b"owl", client_of(world, mine)
    assert "owl" not in mine.form.page
    reply = client.get(address)
    assert (reply.content, reply.headers["content-type"]) == (whole, "video/mp4")
    edge = PIECE_BYTES
    for asked, part in {
        f"{edge - 2}-{edge + 1}": whole[edge - 2 : edge + 2],
        "-3": b"owl",
        "9-": whole[9:],
    }.items():
        reply = client.get(address, headers={"range": f"bytes={asked}"})
        assert (reply.status_code, reply.content) == (206, part)
    assert client.get(address, headers={"range": f"bytes={len(whole)}-"}).status_code == 416
    assert client_of(world, theirs).get(address).status_code == 404
    assert client.get("items.csv").status_code == client.get("clips/fox.mp4").status_code == 404


def test_a_changed_file_is_refused_by_name(start, clips, tmp_path):
    world = start(**clips)
    assert find_started(world.database, load_campaign(tmp_path)).changed == []
    (tmp_path / "clips" / "fox.mp4").write_bytes(b"another")
    with pytest.raises(BadInput, match=r"the file clips/fox\.mp4"):
        find_started(world.database, load_campaign(tmp_path))


@pytest.mark.parametrize(
    ("kind", "changes", "message"),
    [
        ("prolific", {"items": ["owl", "cat"]}, "items.csv, line 3: there is no file 'clips/cat.mp4'"),
        ("mturk", {}, "would not get 'clips/owl.mp4'. Host the files"),
        ("turkle", {"template": "${text}<input type=file name=clip>"}, "keep only the file's name"),
    ],
)
def test_what_workers_would_not_get_is_refused_before_it_is_posted(
    cli, clips, tmp_path, kind, changes, message
):
    result = cli("plan", write_campaign(tmp_path, **clips | changes, marketplace={"kind": kind}))
    assert result.code != 0 and message in result.err


def test_a_cell_cannot_name_the_campaigns_own_files(tmp_path):
    file = write_campaign(tmp_path, items=["items.csv"], template='<a href="${text}">a</a><input name=x>')
    batch = load_campaign(file).batches[0]
    assert (batch.template.values(batch.table.rows[0]), batch.files.found) == (["items.csv"], {})


def test_an_upload_is_kept_within_its_limit_and_exported_under_a_safe_name(start, tmp_path, monkeypatch):
    monkeypatch.setattr(participants, "MAX_UPLOADED_BYTES", len(CLIP) + 10)
    world = start()
    client = client_of(world, submit := world.accept())
    client.post("upload?name=first.wav", content=b"replaced")
    name = client.post("upload", params={"name": "..\\../CON: é.WAV"}, content=CLIP).text
    assert re.fullmatch(r"upload-[0-9a-f]+\.wav", name)
    assert client.post("upload?name=a.wav", content=CLIP).text == name
    assert client.post("upload?name=b.wav", content=b"too much").status_code == 409
    submit(("clip", name))
    world.tick()
    with world.database.queries(world.id) as queries:
        write_uploads(queries, uploads_in_answers(queries, world.loop.snapshot), tmp_path / "out")
    assert {file.name: file.read_bytes() for file in (tmp_path / "out").iterdir()} == {name: CLIP}


def test_a_return_leaves_no_upload(start):
    world = start()
    client_of(world, submit := world.accept()).post("upload?name=a.wav", content=b"voice")
    world.workspace.give_back(submit.submission)
    world.tick()
    with world.database.queries(world.id) as queries:
        assert FileStore(queries.session, world.id).uploads() == {}


def test_consent_is_recorded_once_for_each_person(start):
    world = start(work={"consent": "It is voluntary."})
    version, first = world.campaign.batches[0].guide.consent.version, world.accept()
    assert client_of(world, first).post("consent", content="0" * 12).status_code == 409
    at = client_of(world, first).post("consent", content=version).text
    first()
    world.wait(minutes=5)
    assert f'"consents":{{"{version}":"{at}"}}' in world.accept().form.page
    assert '"consents":{}' in world.accept(worker="A2").form.page


def test_an_item_with_no_answer_is_not_done(start):
    world = start(**BUNDLE)
    world.accept()(*map(tuple, fields(1)))
    world.tick()
    with world.database.queries(world.id) as queries:
        assert queries.gaps(queries.batches[0].id) == [2, 3, 4]
        [(notice, command)] = outlier_notices(queries)
    assert "A1: left 75% of the items unanswered" in notice and command == "review job"
    assert [row["Page.skipped"] for row in exported(world)] == ["", "yes", "yes", "yes"]


@pytest.mark.parametrize(
    ("answered", "share_of_time", "kept"), [(1, 0.9, True), (2, 0.1, True), (1, 0.1, False)]
)
def test_someone_who_runs_out_of_time_is_paid_unless_they_had_left(start, answered, share_of_time, kept):
    world = start(**BUNDLE)
    client = client_of(world, submit := world.accept())
    allowed = submit.submission.study.allowed_seconds
    world.wait(seconds=allowed * share_of_time)
    draft = json.dumps({"draft": {"at": "</script>"}, "fields": fields(answered)})
    assert client.post("draft", content=draft).status_code == 204
    assert '"draft":{"at":"\\u003c/script>"}' in client.get("").text
    assert client.post("draft", content='{"draft": 1, "fields": [[1, 2]]}').status_code == 400
    world.wait(seconds=allowed)
    for _ in range(3):
        world.tick()
        world.wait(minutes=3)
    assert sum(bool(row["Answer.label"]) for row in exported(world)) == answered * kept
    assert any(kind == "reward" for kind, _ in world.payments()) == kept
