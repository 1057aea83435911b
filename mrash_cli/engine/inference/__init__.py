"""Fitting the model: the start, the variational fit, the Gibbs chains and their average."""
