"""Runs the real command line against a `World`, whose loop stands for the daemon."""

import io
from contextlib import redirect_stderr, redirect_stdout
from functools import cache
from unittest import mock

import typer

import storage.database
from agent.cli import app
from agent.daemon import commands
from agent.errors import BadInput
from storage.errors import AlreadyOwned
from tests.support.commands import Result


class _StoppedWaiting(BaseException):
    """As Ctrl-C does, once `stop` or `pause` has begun to wait for the daemon."""


class _SharedDatabase:
    def __init__(self, world):
        self._world = world

    def __getattr__(self, name):
        return getattr(self._world.database, name)

    def close(self):
        pass

    def own(self, name):
        raise AlreadyOwned(name)

    def is_owned(self, name):
        return not self._world.dead


def _opener(world):
    """A class, since modules that the command imports use the name in their annotations."""
    return type("Database", (), {"__new__": lambda *_, **__: _SharedDatabase(world)})


@cache
def _program():
    return typer.main.get_command(app)


def run_command(world, command, *arguments):
    out, err, code = io.StringIO(), io.StringIO(), 0
    with (
        mock.patch.object(storage.database, "Database", _opener(world)),
        mock.patch.object(commands, "time", mock.Mock(sleep=mock.Mock(side_effect=_StoppedWaiting))),
        mock.patch("agent.logs.configure_logs"),
        redirect_stdout(out),
        redirect_stderr(err),
    ):
        try:
            _program().main([command, world.settings.name, *map(str, arguments)], standalone_mode=False)
        except _StoppedWaiting:
            pass
        except BadInput as error:
            code = err.write(str(error)) and error.exit_code
    return Result(code, out.getvalue(), err.getvalue())
