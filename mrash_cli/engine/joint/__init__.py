"""Several traits in one model, from genotypes. ``regression.py`` has the course of such a fit."""
