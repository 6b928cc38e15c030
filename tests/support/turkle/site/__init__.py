"""The Django project that Turkle's wheel leaves to its operator, for tests."""
