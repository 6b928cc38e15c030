"""The real Turkle in another process on loopback, and workers who use its forms."""

import csv
import html
import io
import json
import os
import re
import sqlite3
import subprocess
import sys
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

import httpx

from agent.task_pages.bundle import item_pages

PASSWORD = "a worker's password"


def _client(url, **options):
    # Loopback needs no certificates, and loading them is slow.
    return httpx.Client(base_url=url, trust_env=False, verify=False, timeout=60, **options)


class Server:
    def __init__(self, folder, url, token):
        self.folder, self.url, self.token = folder, url, token
        self.api = _client(f"{url}/api/", headers={"Authorization": f"Token {token}"})
        self._books = sqlite3.connect(folder / "turkle.db", timeout=30, isolation_level=None)
        self._books.row_factory = sqlite3.Row
        self.sql("PRAGMA synchronous = OFF")
        self._workers = {}
        self.reset()

    def reset(self):
        """Forgets all work, and keeps the users."""
        self._conditions = {"now": None, "gzip": False, "strict_length": False}
        self.set()
        for table in ("taskassignment", "task", "batch", "project"):
            self.sql(f"DELETE FROM turkle_{table}")
        for table in ("userobjectpermission", "groupobjectpermission"):
            self.sql(f"DELETE FROM guardian_{table}")

    def set(self, **conditions):
        """`now` stops its clock there, `gzip` compresses, and `strict_length` cuts at the declared length."""
        self._conditions |= conditions
        draft = self.folder / "conditions.draft"
        draft.write_text(json.dumps(self._conditions, default=str))
        draft.replace(self.folder / "conditions.json")

    def sql(self, statement, *values):
        """Turkle's own records, with no API in between."""
        return [dict(row) for row in self._books.execute(statement, values)]

    def batches(self):
        return self.sql("SELECT * FROM turkle_batch ORDER BY id")

    def tasks(self):
        return self.sql(
            "SELECT t.*, b.active, b.name, b.assignments_per_task AS slots,"
            " (SELECT count(*) FROM turkle_taskassignment WHERE task_id = t.id) AS claims"
            " FROM turkle_task t JOIN turkle_batch b ON b.id = t.batch_id ORDER BY t.id"
        )

    def finished(self):
        rows = self.sql(
            "SELECT a.id, a.answers, u.username FROM turkle_taskassignment a"
            " JOIN auth_user u ON u.id = a.assigned_to_id WHERE a.completed"
        )
        return [row | {"answers": json.loads(row["answers"])} for row in rows]

    def worker(self, name):
        if name not in self._workers:
            made = self.api.post("users/", json={"username": name, "password": PASSWORD})
            self._workers[name] = Worker(self.url, name, PASSWORD, made.raise_for_status().json()["id"])
        return self._workers[name]

    def expire_claims(self):
        """The admin page's button, which does what the cron job does."""
        admin = self._workers.setdefault("requester", Worker(self.url, "requester", "requester", None))
        assert admin.request("GET", "/admin/turkle/taskassignment/expire_abandoned_assignments/").is_redirect

    def append(self, batch, rows):
        text = io.StringIO()
        csv.writer(text).writerows(rows)
        self.api.post(f"batches/{batch}/tasks/", json={"csv_text": text.getvalue()}).raise_for_status()

    def close(self):
        for client in [self._books, self.api, *(worker.http for worker in self._workers.values())]:
            client.close()


class Worker:
    def __init__(self, url, name, password, user_id):
        self.http, self.name, self.id = _client(url), name, user_id
        self._password, self._signed_in = password, False

    def request(self, method, path, fields=()):
        if not self._signed_in:
            self._signed_in = True
            self.http.get("/login/")
            login = {"username": self.name, "password": self._password}
            assert self.request("POST", "/login/", login).is_redirect
        form = {"csrfmiddlewaretoken": self.http.cookies["csrftoken"], **dict(fields)}
        reply = self.http.request(method, path, data=form if method == "POST" else None)
        assert reply.status_code < 400, reply.text
        return reply

    def offers(self):
        """The batches on the home page: each one's name, by id."""
        rows = re.findall(
            r"<tr>\s*<td>[^<]*</td>\s*<td>([^<]*)</td>.*?/batch/(\d+)/", self.request("GET", "/").text, re.S
        )
        return {int(batch): html.unescape(name) for name, batch in rows}

    def accept(self, batch, task=None):
        """None if Turkle gave out nothing."""
        path = f"/batch/{batch}/accept_task/{task}/" if task else f"/batch/{batch}/accept_next_task/"
        found = re.fullmatch(r"/task/(\d+)/assignment/(\d+)/", self.request("POST", path).headers["location"])
        if not found:
            return None
        heading = re.search(r"<b>Batch:</b> (.*)", self.request("GET", found[0]).text)[1]
        page = self.request("GET", f"/task/{found[1]}/assignment/iframe/{found[2]}/").text
        return Claim(self, found[0], found[2], html.unescape(heading), page)


@dataclass
class Claim:
    worker: Worker
    path: str
    id: str
    heading: str
    page: str

    @property
    def cents_shown(self):
        return sum(int(whole + cents) for whole, cents in re.findall(r"\$(\d+)\.(\d\d)", self.heading))

    @property
    def ids(self):
        """Each item's id, by its prefix, as the tests' template carries it."""
        return {
            prefix: page.split('name="id" value="')[1].split('"')[0] for prefix, page in item_pages(self.page)
        }

    def submit(self, *fields):
        ids = [(f"{prefix}id", value) for prefix, value in self.ids.items()]
        self.worker.request("POST", self.path, [*ids, *fields])
        return self.id

    def give_back(self):
        self.worker.request("POST", f"{self.path}return/")


@contextmanager
def running(folder):
    with subprocess.Popen(
        [sys.executable, "-m", "tests.support.turkle.site"],
        cwd=Path(__file__).resolve().parents[3],
        env=os.environ | {"TURKLE_FOLDER": str(folder)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as process:
        try:
            port, token = process.stdout.readline().split()
            with closing(Server(folder, f"http://127.0.0.1:{port}", token)) as server:
                yield server
        finally:
            process.kill()
