"""An emulator of Prolific, which has no sandbox of its own, and a crowd to work on it."""
