"""A fitted model: its records, its file and its tables."""
