"""The solver. It knows nothing of file formats or terminals."""
