"""Compiled code and the threads that run it: vectors, products and packed calls."""
