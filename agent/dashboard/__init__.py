"""The dashboard, the report that saves it, and the chart of a plan's trade-offs."""
