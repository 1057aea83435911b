"""LD as a band: how it is computed, and how well it fits a study."""
