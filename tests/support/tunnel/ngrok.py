"""A stand-in for ngrok's SDK: a proxy on loopback, with the free plan's warning page.

Put this folder first on the path. A tunnel goes offline once the file STAND_IN_OFFLINE holds its address.
"""

import os
import threading
from contextlib import closing
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

WARNING = b"""<h1>You are about to visit this site</h1>
<button onclick="document.cookie='seen=1;path=/';location.reload()">Visit Site</button>"""
open_tunnels = {}


class _Proxy(BaseHTTPRequestHandler):
    def relay(self):
        body = self.rfile.read(int(self.headers.get("content-length", 0)))
        offline = Path(os.environ.get("STAND_IN_OFFLINE", ""))
        if offline.is_file() and self.server.url in offline.read_text().split():
            return self.reply(
                404, [("content-type", "text/html")], b"The endpoint is offline. ERR_NGROK_3200"
            )
        # The cookie is honoured only for what a page cannot give a header to, so that a missing header shows.
        has_seen = "seen=1" in self.headers.get("cookie", "") and self.command == "GET"
        if not (has_seen or "ngrok-skip-browser-warning" in self.headers):
            return self.reply(200, [("content-type", "text/html")], WARNING)
        with closing(HTTPConnection(self.server.target, timeout=60)) as connection:
            connection.request(self.command, self.path, body, dict(self.headers))
            answer = connection.getresponse()
            return self.reply(answer.status, answer.getheaders(), answer.read())

    do_GET = do_POST = relay

    def reply(self, status, headers, body):
        self.send_response_only(status)
        for name, value in [
            *(each for each in headers if each[0] != "content-length"),
            ("content-length", len(body)),
        ]:
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


class Listener:
    def __init__(self, target):
        self.server = ThreadingHTTPServer(("127.0.0.1", 0), _Proxy)
        self.server.target, self.server.url = target, f"http://127.0.0.1:{self.server.server_port}"
        threading.Thread(target=self.server.serve_forever, args=(0.01,), daemon=True).start()

    def url(self):
        return self.server.url


def forward(addr, *, authtoken, domain=None):
    if authtoken == "revoked":
        raise ValueError(
            "failed to connect session", f"Your authtoken: {authtoken} is invalid", "ERR_NGROK_107"
        )
    listener = Listener(addr)
    open_tunnels[listener.url()] = listener
    return listener


def disconnect(url):
    server = open_tunnels.pop(url).server
    server.shutdown()
    server.server_close()
