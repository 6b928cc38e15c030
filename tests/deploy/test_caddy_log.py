"""The real Caddy, on loopback, keeps a participant's secret address out of its log whatever goes wrong."""

import json
import os
import socket
import struct
import subprocess
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

from tests.support.commands import eventually
from tests.support.prolific.served import free_address

CADDYFILE = Path(__file__).resolve().parents[2] / "deploy" / "Caddyfile"
TICKET = "s3cretT1cket"


class TaskServer(BaseHTTPRequestHandler):
    """Sends a long video, or fails in the way that the address names."""

    def do_GET(self):
        if self.path.endswith("silent"):
            return
        self.send_response(200)
        self.send_header("content-length", str(100 << 20))
        self.send_header("content-location", self.path)
        self.end_headers()
        with suppress(OSError):
            for _ in range(1 if self.path.endswith("cut") else 100):
                self.wfile.write(bytes(1 << 20))

    def log_message(self, *_):
        pass


@contextmanager
def proxied(caddy, folder):
    """Yields the port of a Caddy that runs the shipped file with other addresses, over plain HTTP."""
    front = free_address()
    environment = {"TASKS_HOST": f"http://{front}", "HOME": str(folder), "PATH": os.environ["PATH"]}
    with ThreadingHTTPServer(("127.0.0.1", 0), TaskServer) as server, (folder / "log").open("w") as log:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        adapt = [caddy, "adapt", "--config", CADDYFILE]
        adapted = subprocess.run(adapt, env=environment, capture_output=True, text=True, check=True).stdout
        config = json.loads(adapted.replace("daemon:8770", f"127.0.0.1:{server.server_port}"))
        [site] = config["apps"]["http"]["servers"].values()
        site |= {"listen": [front], "protocols": ["h1"]}
        # Versions differ in which lines hold the request. At this level, every version has some that do.
        config["logging"]["logs"]["default"]["level"] = "DEBUG"
        # Caddy would try a silent server again for half a minute.
        (folder / "caddy.json").write_text(json.dumps(config).replace("30000000000", "0"))
        process = subprocess.Popen(
            [caddy, "run", "--config", folder / "caddy.json"], env=environment, stderr=log
        )
        try:
            eventually(lambda: "serving initial configuration" in (folder / "log").read_text(), 30)
            yield int(front.partition(":")[2])
        finally:
            process.kill()
            process.wait()
            server.shutdown()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "logged"),
    [
        ("abandoned", "aborting with incomplete response"),
        ("cut", "aborting with incomplete response"),
        ("silent", '"status":502'),
    ],
)
def test_a_failed_download_is_logged_without_the_participant_s_address(caddy, tmp_path, fault, logged):
    with proxied(caddy, tmp_path) as port:
        with socket.create_connection(("127.0.0.1", port), timeout=30) as browser:
            page = f"/work/key/{TICKET}"
            headers = f"Host: 127.0.0.1:{port}\r\nReferer: http://127.0.0.1{page}/\r\nConnection: close"
            browser.sendall(f"GET {page}/{fault} HTTP/1.1\r\n{headers}\r\n\r\n".encode())
            while browser.recv(1 << 16) and fault != "abandoned":
                pass
            # Closing then resets the connection, as closing a tab does.
            browser.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        eventually(lambda: logged in (tmp_path / "log").read_text(), 10)
    assert TICKET not in (tmp_path / "log").read_text()
