"""Ids that look like MTurk's and come out the same on every run."""

import base64
import hashlib


def digest(*parts: object, length: int = 29) -> str:
    """Capitals and digits."""
    return base64.b32encode(hashlib.sha256(repr(parts).encode()).digest()[:20]).decode()[:length]


def make_id(*parts: object) -> str:
    return "3" + digest(*parts)
