"""Failures that are reported to the requester in a sentence, with no traceback."""


class FinishThemError(Exception):
    """Something failed that is not the input's fault."""

    exit_code = 1


class BadInput(FinishThemError):
    """The message names the place and the fix."""

    exit_code = 2
