"""Who may see the dashboard."""

import base64
import hashlib
import hmac
import ipaddress
import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from agent.errors import BadInput

TOKEN_VARIABLE = "FINISHTHEM_DASHBOARD_TOKEN"
_SHORTEST = 16
_MAKE_ONE = 'python -c "import secrets; print(secrets.token_urlsafe())" makes one.'


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def _digest(token: bytes) -> bytes:
    return hashlib.sha256(token).digest()


@dataclass(frozen=True)
class Access:
    """Keeps only a digest of the token, so that no traceback can show it."""

    on_loopback: bool
    token_digest: bytes | None = field(default=None, repr=False)

    @classmethod
    def of(cls, host: str, environment: Mapping[str, str]) -> "Access":
        token, on_loopback = environment.get(TOKEN_VARIABLE, "").strip(), _is_loopback(host)
        if not token and not on_loopback:
            raise BadInput(
                f"--host: {host!r} could be reached from other machines, so it needs a token in "
                f"{TOKEN_VARIABLE}. {_MAKE_ONE}"
            )
        if token and not re.fullmatch(rf"[!-~]{{{_SHORTEST},}}", token):
            raise BadInput(
                f"{TOKEN_VARIABLE}: give {_SHORTEST} or more plain letters, digits or signs, with no spaces. "
                f"{_MAKE_ONE}"
            )
        return cls(on_loopback, _digest(token.encode()) if token else None)

    def allows_host(self, header: str) -> bool:
        """A page elsewhere could otherwise reach loopback under a host name of its own."""
        found = re.fullmatch(r"(?:\[([0-9A-Fa-f:.]+)\]|([^:\[\]]+))(?::[0-9]{1,5})?", header)
        return not self.on_loopback or (found is not None and _is_loopback(found[1] or found[2]))

    def allows(self, authorization: str) -> bool:
        """The token comes as a bearer token, or as the password that a browser asks for. Never in a URL."""
        if self.token_digest is None:
            return True
        scheme, _, value = authorization.partition(" ")
        given = value.strip().encode()
        if scheme.lower() == "basic":
            try:
                given = base64.b64decode(given, validate=True).partition(b":")[2]
            except ValueError:
                return False
        elif scheme.lower() != "bearer":
            return False
        return hmac.compare_digest(_digest(given), self.token_digest)
