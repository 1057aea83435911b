"""LD references."""
