"""The model and its updates: prior, posterior, objective, start and ascent."""
