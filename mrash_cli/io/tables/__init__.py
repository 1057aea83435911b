"""Tables of samples: from text to cells, and from cells to traits and covariates."""
