"""Simulated workers, shared by every emulator."""
