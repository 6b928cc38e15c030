"""Lets a test set Turkle's clock, and what stands in front of it, through a file."""

import json
from datetime import UTC, datetime

from django.conf import settings
from django.middleware.gzip import GZipMiddleware
from django.utils import timezone
from django.utils.http import http_date


def _conditions():
    return json.loads((settings.FOLDER / "conditions.json").read_text())


def middleware(respond):
    conditions = {}
    timezone.now = lambda: (
        datetime.fromisoformat(conditions["now"]) if conditions.get("now") else datetime.now(UTC)
    )

    def under_conditions(request):
        conditions.update(_conditions())
        response = (GZipMiddleware(respond) if conditions["gzip"] else respond)(request)
        if conditions["strict_length"]:
            # As gunicorn does.
            response.content = response.content[: int(response["Content-Length"])]
        response["Date"] = http_date(timezone.now().timestamp())
        return response

    return under_conditions
