"""Genotypes as text. A file is parsed once, into a scratch file that can be read at will."""
