"""The release number, in a module that every layer may import."""

__version__ = "1.1.0"
