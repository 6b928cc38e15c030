"""The tables and queries behind Prolific's studies and task pages."""
