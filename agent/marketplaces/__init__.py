"""Adapters. Each puts one marketplace behind the interface in `interface.py`."""
