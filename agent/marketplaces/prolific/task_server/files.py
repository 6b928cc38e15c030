"""Sends a file, or the part of it that a player asks for."""

import mimetypes
import re
from collections.abc import Mapping

from fastapi import Response
from fastapi.responses import StreamingResponse

from agent.marketplaces.prolific.task_server.interface import File

_RANGE = re.compile(r"bytes=([0-9]{0,18})-([0-9]{0,18})")
# Python's own table, since the system's differs from machine to machine.
_TYPES = mimetypes.MimeTypes().types_map[True] | {
    ".js": "text/javascript",
    ".mjs": "text/javascript",
    ".webp": "image/webp",
    ".flac": "audio/flac",
    ".m4a": "audio/mp4",
    ".m4v": "video/mp4",
    ".oga": "audio/ogg",
    ".ogg": "audio/ogg",
    ".ogv": "video/ogg",
    ".vtt": "text/vtt",
}


def file_response(address: str, file: File, wanted: str, headers: Mapping[str, str]) -> Response:
    """`wanted` is the Range header. One that cannot be read is ignored, as HTTP asks."""
    suffix = address[address.rindex(".") :]
    own = {**headers, "accept-ranges": "bytes", "cache-control": "private, max-age=86400, immutable"}
    if suffix == ".svg":
        # Opened by itself, it could run a script at the participant's address.
        own["content-security-policy"] = "sandbox"
    start, end, status = 0, file.size, 200
    if (found := _RANGE.fullmatch(wanted)) and (found[1] or found[2]):
        start = int(found[1]) if found[1] else max(0, file.size - int(found[2]))
        end = min(end, int(found[2]) + 1) if found[1] and found[2] else end
        if start >= end:
            return Response(status_code=416, headers={**headers, "content-range": f"bytes */{file.size}"})
        status, own["content-range"] = 206, f"bytes {start}-{end - 1}/{file.size}"
    own["content-length"] = str(end - start)
    kind = _TYPES.get(suffix, "application/octet-stream")
    if file.is_in_memory:
        return Response(b"".join(file.read(start, end)), status, own, kind)
    return StreamingResponse(file.read(start, end), status, own, kind)
