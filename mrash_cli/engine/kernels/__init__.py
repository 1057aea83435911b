"""Compiled code: vectors, products and packed calls."""
