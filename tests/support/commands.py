"""Runs `finishthem`, in this process or in another."""

import csv
import io
import json
import re
import subprocess
import sys
import time
import urllib.request
from contextlib import contextmanager
from dataclasses import dataclass

COMMAND = [sys.executable, "-m", "agent"]


@dataclass
class Result:
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.out, self.err
        return json.loads(self.out)

    @property
    def rows(self):
        assert self.out, self.err
        return list(csv.DictReader(io.StringIO(self.out, newline="")))


@contextmanager
def started(*arguments, log, **options):
    with log.open("a") as file:
        process = subprocess.Popen([*COMMAND, *map(str, arguments)], stdout=file, stderr=file, **options)
    try:
        yield process
    finally:
        process.kill()
        process.wait()


@contextmanager
def sandbox(*arguments):
    """Yields its URL."""
    command = [*COMMAND, "sandbox", "--port", "0", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield re.search(r"http://\S+", process.stdout.readline())[0]
        finally:
            process.kill()


def fetch(url):
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=30) as reply:
        return reply.read().decode()


def books(url):
    return json.loads(fetch(f"{url}/books"))


def eventually(condition, seconds=90):
    """Waits on another process, whose clock cannot be faked."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.03)
    return value
