"""The keys of `[marketplace]`, for each kind."""
