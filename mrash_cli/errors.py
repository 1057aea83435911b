"""The errors that users see, each with its exit status."""

import importlib
from types import ModuleType


class MrashError(Exception):
    """A failure whose message is written for the user."""

    exit_status = 1


class ResourceError(MrashError):
    """The machine lacks the memory or disk space, or a write failed."""


class InputError(MrashError, ValueError):
    """Bad usage or bad input."""

    exit_status = 2


class AbsentColumnError(InputError):
    """A table lacks a column that was asked for by name."""


class NotConvergedError(MrashError):
    """A fit did not converge under ``strict``."""

    exit_status = 3


class Terminated(MrashError):
    """The job was sent SIGTERM."""

    exit_status = 143


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs {module.split('.')[0]} ({error}). "
            f'In a clone of mrash, run: pip install ".[{extra}]"'
        ) from error
