"""Emulators of each marketplace, and a simulated crowd. They share no fee or state code with the adapters."""
