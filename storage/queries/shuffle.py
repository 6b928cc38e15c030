"""A seeded random order of a batch's items, which SQL and NumPy work out alike, so that none is stored."""

import hashlib
from typing import Any

_PRIME = 2**31 - 1


def shuffle_key(number: Any, seed: int) -> Any:
    """What to sort by, given an item's number, an array of 64-bit numbers, or their column.

    The key is a random quadratic modulo a prime. A linear one would deal the items in even strides.
    """
    digest = hashlib.sha256(f"shuffle {seed}".encode()).digest()
    a, b, c = (1 + int.from_bytes(digest[at : at + 8]) % (_PRIME - 1) for at in (0, 8, 16))
    return ((number * a + b) % _PRIME * number + c) % _PRIME
