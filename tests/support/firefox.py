"""Drives a stock Firefox, which Playwright cannot, through its Marionette port."""

import json
import socket
import subprocess
import time
from contextlib import contextmanager, suppress

from tests.support.prolific.served import free_address

_PATIENCE = 60


def _soon(attempt, what):
    end = time.monotonic() + _PATIENCE
    while time.monotonic() < end:
        with suppress(ConnectionRefusedError, RuntimeError):
            if result := attempt():
                return result
        time.sleep(0.1)
    raise TimeoutError(what)


class Firefox:
    ENTER = "\ue007"

    def __init__(self, connection):
        self._stream = connection.makefile("rwb")
        self._read()
        self._call("NewSession")

    def _read(self):
        return json.loads(self._stream.read(int(b"".join(iter(lambda: self._stream.read(1) or b":", b":")))))

    def _call(self, command, **parameters):
        message = json.dumps([0, 1, f"WebDriver:{command}", parameters]).encode()
        self._stream.write(b"%d:%s" % (len(message), message))
        self._stream.flush()
        _, _, error, result = self._read()
        if error:
            raise RuntimeError(error["message"])
        return result

    def open(self, url):
        self._call("Navigate", url=url)

    def reload(self):
        self._call("Refresh")

    def value(self, expression):
        return self._call("ExecuteScript", script=f"return {expression}", args=[])["value"]

    def until(self, expression):
        _soon(lambda: self.value(expression), expression)

    def click(self, selector):
        [element] = self._call("FindElement", using="css selector", value=selector)["value"].values()
        self._call("ElementClick", id=element)

    def type(self, keys):
        presses = [{"type": kind, "value": key} for key in keys for kind in ("keyDown", "keyUp")]
        self._call("PerformActions", actions=[{"type": "key", "id": "keys", "actions": presses}])


@contextmanager
def running(path, profile):
    port = int(free_address().rpartition(":")[2])
    # Every name resolves to loopback, so neither a page nor Firefox itself can reach out.
    settings = {"marionette.port": port, "network.dns.native-is-localhost": True, "network.trr.mode": 5}
    settings |= {"network.proxy.type": 0, "network.connectivity-service.enabled": False}
    lines = (f"user_pref({json.dumps(name)}, {json.dumps(value)});\n" for name, value in settings.items())
    (profile / "user.js").write_text("".join(lines))
    command = [path, "--headless", "--marionette", "--no-remote", "--profile", profile]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            with _soon(
                lambda: socket.create_connection(("127.0.0.1", port), _PATIENCE), "Firefox"
            ) as connection:
                yield Firefox(connection)
        finally:
            process.terminate()
