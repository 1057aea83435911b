"""A fitted model: its records, its file, and scoring genotypes with it."""
