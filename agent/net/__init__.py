"""Addresses, sockets and HTTP servers."""
