"""Campaigns with questions and media, and what their pages hold."""

import re
import struct
import zlib

from agent.task_pages.bundle import item_pages

COLOURS = {"red": (200, 50, 45), "green": (40, 150, 90), "blue": (45, 90, 200)}
QUESTION = {"name": "colour", "text": "What colour is the disc?", "choices": list(COLOURS), "show": ["image"]}


def png(colour, width=360, height=240):
    """A disc on a pale ground."""

    def chunk(kind, data):
        return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))

    def row(y):
        half = int(max(0, (height * 0.4) ** 2 - (y - height / 2) ** 2) ** 0.5)
        left, pale = width // 2 - half, b"\xf4\xf6\xf9"
        return b"\0" + pale * left + bytes(COLOURS[colour]) * 2 * half + pale * (width - left - 2 * half)

    header = struct.pack(">IIBBBBB", width, height, 8, 2, 0, 0, 0)
    pixels = zlib.compress(b"".join(map(row, range(height))))
    return b"\x89PNG\r\n\x1a\n" + chunk(b"IHDR", header) + chunk(b"IDAT", pixels) + chunk(b"IEND", b"")


def photos(folder, count):
    """Writes them, each with its label in its name, and returns the sections that ask about them."""
    (folder / "photos").mkdir()
    for n in range(count):
        colour = list(COLOURS)[n % 3]
        (folder / "photos" / f"{n}-{colour}.png").write_bytes(png(colour, 360 + n))
    return {"work": {"items": "photos", "template": None, "title": "Name the colour"}, "question": [QUESTION]}


def item_id(page):
    """Of the first item on a page of the usual template."""
    return re.search(r'name="id" value="(\d+)"', item_pages(page)[0][1])[1]
