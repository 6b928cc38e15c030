"""Describes what a program can rely on, a fact a line, from whichever checkout has been imported.

A line's first word is its part. `X needs Y` says that whoever uses X must give Y. Those lines may go, and
none may be added to a released X. Every other line may be added, and none may go.
"""

import asyncio
import dataclasses
import importlib
import inspect
import json
import os
import re
import sqlite3
import sys
import threading
import tomllib
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from enum import EnumType
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from typing import Literal, get_args, get_origin, get_type_hints
from unittest.mock import patch

import httpx
import typer.main
import uvicorn
from fastapi import FastAPI
from prometheus_client.parser import text_string_to_metric_families
from pydantic import BaseModel, ValidationError

from tests.release import inputs
from tests.release.releases import csv_rows, daemon
from tests.support.commands import eventually, fetch

NEEDS = " needs "


def breaks(released, current):
    """What would stop a program that was written against `released`."""
    gone = [f"gone: {line}" for line in released - current if NEEDS not in line]
    demands = [line for line in current - released if NEEDS in line and line.partition(NEEDS)[0] in released]
    return sorted(gone + [f"new: {line}" for line in demands])


def _choices(kind):
    if get_origin(kind) is Literal:
        return get_args(kind)
    if isinstance(kind, EnumType):
        return [each.value for each in kind]
    return [choice for each in get_args(kind) for choice in _choices(each)]


def command_lines(command, name="command finishthem"):
    yield name
    kinds = get_type_hints(command.callback) if command.callback else {}
    positional = [each for each in command.params if each.param_type_name == "argument"]
    for each in command.params:
        if each in positional:
            labels = [f"argument {positional.index(each) + 1}"]
        else:
            labels = [*each.opts, *each.secondary_opts]
        if each.required:
            yield f"{name}{NEEDS}{labels[0]}"
        for label in labels:
            yield f"{name} {label}" + " VALUE" * (each not in positional and not each.is_flag)
            if each.multiple or each.nargs == -1:
                yield f"{name} {label} repeats"
            if each.envvar:
                yield f"{name} {label} from ${each.envvar}"
            for choice in _choices(kinds.get(each.name)):
                yield f"{name} {label} = {choice}"
    for word, each in getattr(command, "commands", {}).items():
        yield from command_lines(each, f"{name} {word}")


def key_lines(kind, name="campaign file"):
    if get_origin(kind) is Literal:
        yield from (f"{name} = {value}" for value in get_args(kind))
    elif get_origin(kind) is None and inspect.isclass(kind) and issubclass(kind, BaseModel):
        if "kind" in kind.model_fields:
            name += f"({kind.model_fields['kind'].default})"
        yield name
        for key, field in kind.model_fields.items():
            key = field.alias or key
            yield f"{name}.{key}"
            if field.is_required():
                yield f"{name}{NEEDS}{key}"
            yield from key_lines(field.annotation, f"{name}.{key}")
    else:
        for each in get_args(kind):
            yield from key_lines(each, name)


def _call_lines(function, name, *, skip=0):
    yield name
    try:
        parameters = list(inspect.signature(function).parameters.values())[skip:]
    except ValueError:
        # An exception with no constructor of its own.
        return
    for place, each in enumerate(parameters, 1):
        if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            yield f"{name} {each.kind.description}"
            continue
        if each.kind != each.KEYWORD_ONLY:
            yield f"{name} {place}: {each.name}"
        if each.kind != each.POSITIONAL_ONLY:
            yield f"{name} {each.name}="
        if each.default is each.empty:
            yield f"{name}{NEEDS}{each.name}"


def library_lines(value, name):
    yield name
    if getattr(value, "_is_protocol", False):
        # Users may have written a class of their own to it.
        members = [*vars(value), *inspect.get_annotations(value)]
        yield from (f"{name}{NEEDS}a member {key}" for key in members if key[0] != "_")
    elif callable(value):
        yield from _call_lines(value, f"{name}()")
    if not inspect.isclass(value):
        return
    if issubclass(value, Exception):
        yield from (f"{name} is a {base.__name__}" for base in value.__mro__ if base.__module__ == "builtins")
    if dataclasses.is_dataclass(value):
        yield from (f"{name}.{field.name}" for field in dataclasses.fields(value) if field.name[0] != "_")
    yield from (f"{name}{NEEDS}a method {each}" for each in getattr(value, "__abstractmethods__", ()))
    own = {key for base in value.__mro__ if base.__module__ != "builtins" for key in vars(base)}
    for key in own:
        if key.startswith("_") and key not in ("__call__", "__len__", "__iter__", "__getitem__"):
            continue
        member = inspect.getattr_static(value, key)
        if isinstance(member, classmethod | staticmethod):
            yield f"{name}.{key}() on the class"
            yield from _call_lines(getattr(value, key), f"{name}.{key}()")
        elif inspect.isfunction(member):
            yield from _call_lines(member, f"{name}.{key}()", skip=1)
        else:
            yield f"{name}.{key}"


def json_lines(value, name):
    if isinstance(value, dict):
        for key, each in value.items():
            yield f"{name}.{key}"
            yield from json_lines(each, f"{name}.{key}")
    elif isinstance(value, list):
        for each in value:
            yield from json_lines(each, f"{name}[]")


def route_lines(app, name):
    for route in app.routes:
        # A placeholder's name is no part of the address.
        path = re.sub(r"\{[^}]*\}", "*", route.path)
        for method in getattr(route, "methods", None) or ():
            yield f"{name} {method} {path}"
            for each in route.dependant.query_params if hasattr(route, "dependant") else ():
                yield f"{name} {method} {path}?{each.alias}"


def _printed(cli, part, command):
    result = cli(*command.split(), "--json")
    assert result.out, f"{command}: {result.err}"
    return json_lines(json.loads(result.out), f"{part} {command} -> $")


def commands(cli, release):
    from agent.cli import app

    return command_lines(typer.main.get_command(app))


def campaign(cli, release):
    from agent.campaign.settings import Settings

    yield from key_lines(Settings)
    # A validator knows these names, so they are in no annotation.
    data = tomllib.loads(inputs.files()["budget.toml"])
    for kind in ("mturk", "prolific", "turkle"):
        for endpoint in ("local", "live", "sandbox"):
            try:
                Settings.model_validate(data | {"marketplace": {"kind": kind, "endpoint": endpoint}})
            except ValidationError:
                continue
            yield f"campaign file.marketplace({kind}).endpoint = {endpoint}"
    # The loader takes these out before the settings see them.
    for file, key in [("by-table.toml", "market.arrivals_column"), ("by-file.toml", "market = FILE")]:
        if cli("check", file).code == 0:
            yield f"campaign file.{key}"


def library(cli, release):
    for package in ("finishthem", "policies", "policies.quality"):
        module = importlib.import_module(package)
        for name in module.__all__:
            yield from library_lines(getattr(module, name), f"library {package}.{name}")


def _served(cli, *arguments):
    """The command's routes, and the application that it would serve them with."""
    made, served, construct = [], [], FastAPI.__init__

    def remember(app, *positional, **named):
        construct(app, *positional, **named)
        made.append(app)

    with (
        patch.object(FastAPI, "__init__", remember),
        patch.object(uvicorn.Server, "run", lambda server, *_, **__: served.append(server.config.app)),
    ):
        result = cli(*arguments, "--port", 0)
    assert result.code == 0, result.err
    return made[0], served[0]


async def _get(app, path):
    async with httpx.AsyncClient(transport=httpx.ASGITransport(app), base_url="http://127.0.0.1") as client:
        return await client.get(path)


def _in_sandbox(kind, name):
    """Found by name, since modules move between releases."""
    return next(
        vars(module)[name]
        for path, module in sorted(sys.modules.items())
        if path.startswith("agent.sandbox.")
        and ("prolific" in path) == (kind == "prolific")
        and name in vars(module)
    )


def routes(cli, release):
    import agent

    release.restore("finishthem.db")
    yield from route_lines(_served(cli, "serve")[0], "route dashboard")
    for kind in ("mturk", "prolific"):
        name = f"route sandbox({kind})"
        app, served = _served(cli, "sandbox", "--marketplace", kind, "--no-crowd")
        yield from route_lines(app, name)
        yield from (
            f"{name} --switch {each.name}" for each in dataclasses.fields(_in_sandbox(kind, "Switches"))
        )
        for key, each in _in_sandbox(kind, "OPERATIONS").items():
            yield f"{name} operation " + (key if kind == "mturk" else f"{each.method} {each.path}")
        if kind == "mturk":
            # A browser test may have left an event loop running in this thread.
            with ThreadPoolExecutor(1) as pool:
                books = pool.submit(asyncio.run, _get(served, "/books")).result().json()
            yield from json_lines(books, f"{name} GET /books -> $")
    root = Path(agent.__file__).parent
    [file] = root.rglob("task_server/app.py")
    module = importlib.import_module(".".join(file.relative_to(root.parent).with_suffix("").parts))
    yield from route_lines(module.make_app({}), "route task-server")


def exports(cli, release):
    release.restore("finishthem.db")
    for name in ("quality", "several"):
        for options in release.outputs["sqlite"][name]["exports"]:
            if options.endswith("csv"):
                [first, *_] = csv_rows(cli("export", name, *options.split()).out)
                yield from (f"export {name} {options} -> {column}" for column in first)


def outputs(cli, release):
    """Most read the release's database, so that the names do not hang on a simulated crowd's luck."""
    release.restore("finishthem.db")
    release.restore("altered.db")
    with closing(sqlite3.connect("altered.db")) as connection, connection:
        connection.execute("UPDATE decisions SET reward_cents = reward_cents + 1")
    results = release.outputs["sqlite"]["finished"]["exports"]["--by answer --format csv"]
    Path("results.csv").write_bytes(results.encode())
    for command in [
        *(f"plan {name}.toml --db none.db" for name in ("half-mturk", "finished", "several", "half-quality")),
        *(f"plan {name}.toml --db none.db" for name in ("budget", "hour-value")),
        "check finished.toml",
        "simulate half-mturk.toml --runs 20 --policy adaptive,paper,fixed,resolve",
        "simulate budget.toml --runs 20 --policy fixed",
        "simulate quality.toml --runs 4 --policy paper --labels labels.csv --label-draws 2",
        *(f"fit {file}" for file in ("results.csv", "series.csv", "log.csv", "prolific.csv --reward 0.50")),
        "fit --campaign finished",
        "status",
        "status half-mturk",
        "replay several",
        "replay several --db altered.db",
        "replay finished --policy paper,fixed --runs 20",
        "replay results.csv --campaign finished.toml --runs 20",
        "review in-review",
        "review in-review --approve-all",
        *(f"{command} half-turkle" for command in ("pause", "resume", "stop")),
        "run budget.toml --dry-run",
        "run finished.toml several.toml",
    ]:
        yield from _printed(cli, "json", command)


@contextmanager
def _webhook():
    bodies = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            bodies.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(204)
            self.end_headers()

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}", bodies
        finally:
            server.shutdown()


def monitoring(cli, release):
    """Work that waits for review keeps the daemon up, with an alert standing."""
    log = Path("daemon.log")
    with _webhook() as (hook, bodies):
        with daemon("in-review.toml", "--monitor", 0, log=log, FINISHTHEM_WEBHOOK=hook) as process:
            eventually(lambda: process.poll() is not None or "needs_attention" in str(bodies))
            assert process.poll() is None, log.read_text()
            url = re.search(r"http://127\.0\.0\.1:\d+", log.read_text())[0]
            pages = {path: fetch(url + path) for path in ("/healthz", "/readyz", "/metrics")}
        with patch.dict(os.environ, FINISHTHEM_WEBHOOK=hook):
            yield from _printed(cli, "monitoring", "run budget.toml")
    yield from (f"monitoring GET {path}" for path in pages)
    for family in text_string_to_metric_families(pages["/metrics"]):
        for sample in family.samples if family.name.startswith("finishthem_") else ():
            yield f"monitoring metric {sample.name} is a {family.type}"
            yield from (f"monitoring metric {sample.name} by {label}" for label in sample.labels)
    for body in bodies:
        if body["event"] in ("needs_attention", "finished"):
            yield from json_lines(body, f"monitoring webhook {body['event']} -> $")


def demo(cli, release):
    read = tomllib.loads

    def coarser(text):
        """The names are the same with fewer ticks, at a fraction of the time."""
        data = read(text)
        data["goal"]["interval"] = data["marketplace"]["poll"] = "4h"
        data["pricing"]["reward"] = ["0.25", "0.50", "1.00"]
        data["limits"]["max_spend"] = "240.00"
        return data

    with patch.object(tomllib, "loads", coarser):
        return _printed(cli, "demo", "demo")


PARTS = {
    "command": commands,
    "campaign": campaign,
    "library": library,
    "route": routes,
    "export": exports,
    "json": outputs,
    "monitoring": monitoring,
    "demo": demo,
}


def describe(part, cli, release):
    """Call it in an empty folder."""
    inputs.write(Path(), inputs.files())
    return set(PARTS[part](cli, release))
