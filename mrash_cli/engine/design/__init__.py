"""The data as the solver sees them: storage, the design matrix and its spectrum."""
