"""An ngrok tunnel from a public HTTPS address to a port on this machine."""

import os
from contextlib import suppress
from types import ModuleType
from urllib.parse import urlsplit

from agent.errors import BadInput, FinishThemError

TOKEN = "NGROK_AUTHTOKEN"
SKIP_WARNING = {"ngrok-skip-browser-warning": "1"}
"""The header that gets a script past the warning page of ngrok's free plan."""
FREE_REQUESTS, FREE_BYTES = 20_000, 10**9
"""What ngrok's free plan allows in a month."""


class TunnelError(FinishThemError):
    pass


def require_ngrok() -> ModuleType:
    """The vendor's SDK, if it is installed and has a token."""
    try:
        import ngrok
    except ImportError:
        fix = 'In the checkout, run: pip install ".[ngrok]"'
        raise BadInput(f"marketplace.tunnel: the ngrok package is not installed. {fix}") from None
    if not os.environ.get(TOKEN, "").strip():
        raise BadInput(f"marketplace.tunnel: {TOKEN} is not set. Copy your authtoken from ngrok's dashboard.")
    return ngrok


class Tunnel:
    """`target` is a host and a port."""

    def __init__(self, target: str) -> None:
        self._target = target.replace("0.0.0.0", "127.0.0.1")
        self._listener: object = None
        self.url: str | None = None

    def open(self, wanted_url: str | None = None) -> str:
        """Opens the tunnel afresh, and returns its address: the one wanted, or else the account's own."""
        self.close()
        ngrok, token = require_ngrok(), os.environ[TOKEN].strip()
        domain = {"domain": urlsplit(wanted_url).hostname} if wanted_url else {}
        try:
            self._listener = listener = ngrok.forward(self._target, authtoken=token, **domain)
            self.url = str(listener.url()).rstrip("/")
        except Exception as error:  # The SDK's errors have no class of their own.
            reason = " ".join(str(error).replace(token, "[token]").split())[:400]
            raise TunnelError(f"ngrok opened no tunnel: {reason}") from None
        return self.url

    def close(self) -> None:
        if self.url:
            # The tunnel may be gone already.
            with suppress(Exception):
                require_ngrok().disconnect(self.url)
        self._listener = self.url = None
