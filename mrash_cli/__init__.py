"""Genomic prediction with Mr.ASH."""

__version__ = "1.0.0"
