"""Connects each real adapter to its emulator, for dry runs and `endpoint = "local"`."""
