"""An MTurk emulator and a simulated crowd. It shares no fee or state code with the adapter it checks."""
