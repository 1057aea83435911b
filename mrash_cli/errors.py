"""The errors that users see, each with its exit status."""

import importlib
import re
from types import ModuleType


class MrashError(Exception):
    """A failure whose message is written for the user."""

    exit_status = 1


class ResourceError(MrashError):
    """The machine lacks the memory, the disk space or a library, or a write failed."""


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


def import_extra(module: str, extra: str, purpose: str, least: tuple[int, ...] = ()) -> ModuleType:
    """Import an optional dependency, or say how to install it.

    ``least`` is for a library whose older releases give wrong results without an error.
    """
    advice = f'In a clone of mrash, run: pip install ".[{extra}]"'
    try:
        imported = importlib.import_module(module)
    except ImportError as error:
        raise InputError(f"{purpose} needs {module.split('.')[0]} ({error}). {advice}") from error
    if least and (found := _release(module)) and found < least:
        needed, installed = (".".join(map(str, release)) for release in (least, found))
        raise InputError(f"{purpose} needs {module} {needed} or newer, not {installed}. {advice}")
    return imported


def broken_install(error: ImportError) -> ResourceError:
    """The error for a required library that is absent, or can't work with another."""
    advice = "Install mrash again, in an environment of its own."
    # pyarrow does not declare which NumPy it needs, so pip allows the pair.
    if _release("numpy")[:1] == (1,) and _release("pyarrow") >= (26,):
        advice = 'With NumPy 1, run: pip install "pyarrow<26". Or else: pip install "numpy>=2"'
    return ResourceError(f"A library could not be loaded ({error}). {advice}")


def _release(distribution: str) -> tuple[int, ...]:
    """The numbers of its version, or none if that is unknown."""
    from importlib import metadata

    try:
        return tuple(map(int, re.findall(r"\d+", metadata.version(distribution))[:3]))
    except metadata.PackageNotFoundError:
        return ()
