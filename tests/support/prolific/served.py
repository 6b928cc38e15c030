"""The Prolific emulator and the task server on loopback, with a real link between them."""

import json
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from http.client import HTTPConnection
from urllib.parse import urlencode, urlsplit

from agent.campaign.load import load_campaign
from agent.loop.loop import Loop
from agent.marketplaces.connection import Connection, connect_remote
from agent.sandbox.prolific.browsers import query_of
from agent.services import submit
from tests.support.files import merged, write_campaign
from tests.support.task_pages import item_id

ONE_PRICE = {"pricing": {"reward": "0.20"}, "market": {"arrivals": 10**7}, "marketplace": {"pilot": 0}}
"""Everything goes on offer at once, and stays at that price."""


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{probe.getsockname()[1]}"


@dataclass
class Served:
    id: int
    loop: Loop
    link: Connection
    url: str

    def tick(self):
        while (result := self.loop.tick()).next_at and result.next_at <= self.link.clock.now():
            pass
        return result


@contextmanager
def served(folder, database, endpoint, listen=None, **sections):
    """A campaign whose task server is up and whose work is on offer."""
    place = {"kind": "prolific", "endpoint": endpoint, "listen": listen or free_address()}
    campaign = load_campaign(
        write_campaign(folder, **merged(merged(ONE_PRICE, {"marketplace": place}), sections))
    )
    link = connect_remote(campaign.settings, database, live=False)
    campaign_id = submit.check(database, campaign, link).store(database, seed=0)
    with link.serving(campaign_id):
        loop = Loop(campaign_id, link.marketplace, database, link.clock)
        running = Served(campaign_id, loop, link, campaign.settings.marketplace.task_url)
        running.tick()
        yield running


@dataclass
class Rush:
    answers: dict = field(default_factory=dict)
    """As JSON, by submission, for each that was acknowledged."""
    seconds: dict = field(default_factory=lambda: {"arrive": [], "load the page": [], "send answers": []})


def rush(links):
    """Everyone arrives at the same instant, on a connection of their own, and then submits likewise."""
    result, together = Rush(), threading.Barrier(len(links), timeout=120)

    def fetch(step, url, expected, body=None):
        began, parts = time.perf_counter(), urlsplit(url)
        with closing(HTTPConnection(parts.netloc, timeout=120)) as connection:
            form = {"content-type": "application/x-www-form-urlencoded"} if body else {}
            connection.request("POST" if body else "GET", f"{parts.path}?{parts.query}", body, form)
            reply = connection.getresponse()
            text = reply.read().decode()
        result.seconds[step].append(time.perf_counter() - began)
        if reply.status != expected:
            together.abort()
            raise AssertionError(f"{step}: HTTP {reply.status}")
        return reply.getheader("location") or text

    def take_part(link):
        together.wait()
        page = fetch("arrive", link, 303)
        item = item_id(fetch("load the page", page, 200))
        fields, query = [("id", item), ("note", f"naïve {item}")], query_of(page)
        together.wait()
        fetch("send answers", f"{query['turkSubmitTo']}/mturk/externalSubmit", 303, urlencode(fields))
        result.answers[query["assignmentId"]] = json.dumps(fields)

    with ThreadPoolExecutor(len(links)) as people:
        list(people.map(take_part, links))
    return result
