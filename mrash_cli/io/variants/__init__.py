"""Variants: their descriptions, their alleles, and matching one list to another."""
