"""Static prices, for a goal with no deadline."""
