"""The prior: its grid, how it differs between variants, and what other studies add."""
