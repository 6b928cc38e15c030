"""Reads the folders that `record.py` wrote, one for each release."""

import csv
import io
import json
import lzma
import os
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

FOLDER = Path(__file__).parent / "recorded"


@dataclass(frozen=True)
class Release:
    version: str

    def __str__(self):
        return self.version

    def unpacked(self, name):
        return lzma.decompress((FOLDER / self.version / f"{name}.xz").read_bytes())

    @cached_property
    def outputs(self):
        """The campaigns' files, and by engine what the release printed about each campaign."""
        return json.loads(self.unpacked("outputs.json"))

    @cached_property
    def surface(self):
        return set((FOLDER / self.version / "surface.txt").read_text(encoding="utf-8").splitlines())

    def restore(self, address):
        """At the release's own schema, so that the first command to open it must upgrade it."""
        if engine_of(address) == "sqlite":
            Path(address).write_bytes(self.unpacked("sqlite.db"))
            return
        import psycopg

        with psycopg.connect(address.replace("+psycopg", "")) as connection:
            connection.execute(self.unpacked("postgres.sql"))


RELEASES = [Release(path.parent.name) for path in sorted(FOLDER.glob("*/surface.txt"))]


def engine_of(address):
    return "postgres" if "://" in str(address) else "sqlite"


def csv_rows(text):
    return list(csv.DictReader(io.StringIO(text, newline="")))


@contextmanager
def daemon(*arguments, log, **environment):
    """`run` in another process, from the same checkout as this one has imported."""
    import agent

    environment = os.environ | environment | {"PYTHONPATH": str(Path(agent.__file__).parents[1])}
    command = [sys.executable, "-m", "agent", "run", *map(str, arguments)]
    with log.open("w") as file:
        process = subprocess.Popen(command, stdout=file, stderr=file, env=environment)
    try:
        yield process
    finally:
        process.kill()
        process.wait()
