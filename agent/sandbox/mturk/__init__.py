"""An emulator of MTurk's requester API and worker site."""
