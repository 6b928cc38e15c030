"""The long-running process: it schedules each campaign's loop, and raises alerts about risk."""
