"""Applying a model to genotypes: matching, recoding, scores, their errors and percentiles."""
