"""The sections of a campaign file, a module for each."""
