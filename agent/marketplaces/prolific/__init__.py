"""Prolific, with the work shown by our own task server."""
