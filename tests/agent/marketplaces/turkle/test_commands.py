"""`finishthem` itself, with a Turkle campaign."""

import csv
import io
from collections import Counter
from contextlib import closing
from datetime import timedelta

import pytest

from agent.campaign.load import load_campaign
from agent.marketplaces.turkle import connect
from agent.marketplaces.turkle.api import Api
from storage.database import Database
from tests.support.commands import eventually, started
from tests.support.files import write_campaign
from tests.support.turkle.world import START, cents_in


@pytest.fixture
def place(turkle, monkeypatch):
    turkle.reset()
    monkeypatch.setenv("TURKLE_TOKEN", turkle.token)
    return {"kind": "turkle", "endpoint": turkle.url}


def table(result):
    assert result.code == 0, result.err
    return list(csv.DictReader(io.StringIO(result.out, newline="")))


@pytest.mark.slow
def test_a_run_with_price_changes_pays_what_was_shown_and_keeps_accents(cli, tmp_path, turkle, place):
    """The daemon follows Turkle's clock, so moving that moves the campaign on."""
    now, log, shown, typed = START, tmp_path / "log", {}, {}
    turkle.set(now=now)
    file = write_campaign(
        tmp_path,
        items=[f"café {n}" for n in range(8)],
        goal={"deadline": "8h", "margin": "1h"},
        pricing={"reward": {"min": "0.05", "max": "0.80"}, "bundle": 2},
        market={"arrivals": 600},
        marketplace=place | {"poll": "0.3s"},
    )

    def has_looked():
        with database.queries(1) as queries:
            return queries.campaign.observed_at >= now

    def work(worker):
        nonlocal now
        # Work accepted just after a cut is paid the old price, so the price is left to settle first.
        eventually(turkle.tasks)
        for _ in range(3):
            eventually(has_looked)
            turkle.set(now=(now := now + timedelta(minutes=2)))
        claim = worker.accept(*worker.offers())
        answers = {prefix: f"Très bien, {item} 🙂" for prefix, item in claim.ids.items()}
        claim.submit(*((f"{prefix}label", text) for prefix, text in answers.items()))
        shown[claim.id] = worker.name, claim.cents_shown
        typed.update({claim.ids[prefix]: text for prefix, text in answers.items()})
        return claim.cents_shown

    with (
        closing(Database("finishthem.db")) as database,
        started("run", file, log=log, cwd=tmp_path) as daemon,
    ):
        zoe, ines = turkle.worker("zoë"), turkle.worker("inès")
        price = work(zoe)
        for hours in (4, 6):
            # Far less has been done than was forecast, so the price must rise.
            turkle.set(now=(now := START + timedelta(hours=hours)))
            eventually(lambda was=price: cents_in(turkle.batches()[0]["name"]) > was)
            price = work(ines)
        while len(shown) < 4:
            work(zoe)
        assert daemon.wait(90) == 0, log.read_text()

    assert len({cents for _, cents in shown.values()}) >= 3 and len(turkle.tasks()) == 4
    assert {row["Input.id"]: row["Answer.label"] for row in table(cli("export", "job"))} == typed
    owed = Counter()
    for worker, cents in shown.values():
        owed[worker] += cents
    lines = table(cli("export", "job", "--payroll", "assignment"))
    assert {row["assignment"]: (row["worker"], int(row["total_cents"])) for row in lines} == shown
    totals = table(cli("export", "job", "--payroll", "worker"))
    assert {row["worker"]: int(row["total_cents"]) for row in totals} == owed
    assert cli("status", "job", "--json").json["spent_cents"] == owed.total()
    stored = b"".join(path.read_bytes() for path in tmp_path.glob("finishthem.db*") if path.is_file())
    assert turkle.token not in log.read_text() and turkle.token.encode() not in stored


@pytest.mark.parametrize(
    ("token", "changes", "code", "says"),
    [
        ("", {}, 2, "TURKLE_TOKEN is not set"),
        ("sécret word", {}, 2, "TURKLE_TOKEN is not a token"),
        ("0" * 40, {}, 1, "Turkle refused the token"),
        (None, {"groups": ["nobody"]}, 2, "marketplace.groups: Turkle has no group named 'nobody'"),
        (None, {"endpoint": "{}/turkle"}, 1, "must be its home page's address"),
    ],
)
def test_a_run_that_cannot_start_says_why(
    cli, tmp_path, turkle, place, monkeypatch, token, changes, code, says
):
    if token is not None:
        monkeypatch.setenv("TURKLE_TOKEN", token)
    place = place | changes | {"endpoint": changes.get("endpoint", "{}").format(turkle.url)}
    file = write_campaign(tmp_path, marketplace=place)
    result = cli("run", file)
    assert (result.code, says in result.err, turkle.batches()) == (code, True, []), result.err
    assert not token or token not in result.err
    assert [says in each.detail for each in connect.check(load_campaign(file).settings) if not each.ok] == [
        True
    ]


def test_check_warns_of_too_few_workers_and_of_a_server_that_cuts_results(
    tmp_path, turkle, place, monkeypatch
):
    def failing(**sections):
        settings = load_campaign(write_campaign(tmp_path, marketplace=place, **sections)).settings
        return [finding.topic for finding in connect.check(settings) if not finding.ok]

    def as_gunicorn(*given, send=Api.send, **named):
        reply = send(*given, **named)
        reply.headers["server"] = "gunicorn"
        return reply

    assert failing() == []
    assert failing(work={"answers_per_item": 99}) == ["Workers"]
    monkeypatch.setattr(Api, "send", as_gunicorn)
    assert failing() == ["Accents"]
    turkle.set(gzip=True)
    assert failing() == [] == turkle.sql("SELECT * FROM turkle_project")


def test_a_dry_run_reprices_in_place_and_needs_no_server(cli, tmp_path):
    pricing = {"reward": {"min": "0.05", "max": "0.80"}, "bundle": [1, 3]}
    sections = {"pricing": pricing, "goal": {"deadline": "12h"}, "market": {"arrivals": 600}}
    file = write_campaign(tmp_path, items=24, marketplace={"kind": "turkle", "poll": "1h"}, **sections)
    result = cli("run", file, "--dry-run", "--json")
    assert result.json["items_done"] == 24
    assert "re-price" in result.err and result.err.count("  post  ") == result.err.count("  pay  ")
