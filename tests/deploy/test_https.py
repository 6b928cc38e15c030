"""The shipped Caddyfile in the real Caddy, on loopback, with a participant in Chromium."""

import json
import os
import ssl
import subprocess
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import httpx
import pytest
import yaml

from agent.campaign.marketplaces.prolific import ProlificSettings
from agent.clock import SystemClock
from agent.sandbox.prolific.emulator import Emulator
from agent.sandbox.prolific.server import serving
from storage.database import Database
from tests.support.commands import eventually
from tests.support.prolific.served import free_address, served

DEPLOY = Path(__file__).resolve().parents[2] / "deploy"


@contextmanager
def proxy(caddy, folder, address, upstream):
    """Only the addresses are changed. For 127.0.0.1, Caddy signs its own certificate."""
    environment = {"TASKS_HOST": "127.0.0.1", "HOME": str(folder), "PATH": os.environ["PATH"]}
    command = [caddy, "adapt", "--config", DEPLOY / "Caddyfile"]
    adapted = subprocess.run(command, env=environment, capture_output=True, text=True, check=True).stdout
    assert adapted.count('"daemon:8770"') == 1
    config = json.loads(adapted.replace("daemon:8770", upstream))
    [server] = config["apps"]["http"]["servers"].values()
    assert server["listen"] == [":443"]
    server |= {"listen": [address], "automatic_https": {"disable_redirects": True}, "protocols": ["h1", "h2"]}
    config["apps"]["http"]["https_port"] = int(address.partition(":")[2])
    config["apps"]["pki"] = {"certificate_authorities": {"local": {"install_trust": False}}}
    (folder / "caddy.json").write_text(json.dumps(config))
    with (folder / "caddy.log").open("w") as log:
        process = subprocess.Popen(
            [caddy, "run", "--config", folder / "caddy.json"], env=environment, stderr=log
        )
    try:
        yield
    finally:
        process.kill()
        process.wait()


def ping(url, folder):
    with suppress(httpx.TransportError, StopIteration, ssl.SSLError):
        trusted = ssl.create_default_context(cafile=next(folder.rglob("root.crt")))
        return httpx.get(f"{url}/ping", verify=trusted, trust_env=False).text


@pytest.mark.slow
def test_a_participant_works_through_caddy_over_https(caddy, browser, tmp_path):
    front, behind = free_address(), free_address()
    url, emulator = f"https://{front}", Emulator(SystemClock())
    with (
        serving(emulator) as prolific,
        closing(Database(str(tmp_path / "test.db"))) as database,
        served(
            tmp_path,
            database,
            prolific,
            behind,
            items=["café"],
            marketplace={"public_url": url, "check_address": False},
        ) as campaign,
        proxy(caddy, tmp_path, front, behind),
        closing(browser.new_context(ignore_https_errors=True)) as context,
    ):
        assert eventually(lambda: ping(url, tmp_path), 30).startswith("finishthem task server")
        page = context.new_page()
        page.goto(prolific)
        page.get_by_role("button", name="Take part").click()
        page.wait_for_url(f"{url}/work/**")
        ticket = httpx.URL(page.url).path.split("/")[2]
        item = page.frame_locator("iframe").first
        assert item.locator("#text").inner_text() == "café"
        item.locator("[value=no]").check()
        page.get_by_role("button", name="Submit").click()
        page.get_by_text("Your submission is awaiting review").wait_for()
        assert campaign.tick().state == "finished"
        with database.queries(campaign.id) as queries:
            [(answer, *_)] = queries.answers(queries.batches[0].id)
    assert answer.fields["label"] == ["no"]
    with emulator.workspace() as workspace:
        assert [(each.kind, each.amount_cents) for each in workspace.charges] == [("reward", 20)]
    assert ticket not in (tmp_path / "caddy.log").read_text()


def test_compose_gives_caddy_that_file_and_publishes_nothing_else():
    daemon, caddy = yaml.safe_load((DEPLOY / "compose.https.yaml").read_text())["services"].values()
    assert "ports" not in daemon and caddy["ports"] == ["80:80", "443:443"]
    assert "./Caddyfile:/etc/caddy/Caddyfile:ro" in caddy["volumes"]
    caddyfile, [name] = (DEPLOY / "Caddyfile").read_text(), caddy["environment"]
    assert f"{{${name}}}" in caddyfile
    assert f"daemon:{ProlificSettings().listen.partition(':')[2]}" in caddyfile
