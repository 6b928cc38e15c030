"""A stored campaign read back: its settings, policy, timetable, progress and lifecycle."""
