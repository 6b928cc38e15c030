"""Reads what past batches left behind, and writes the market that `fit` learns from it."""
