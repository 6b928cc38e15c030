"""Reads the files that requesters bring."""
