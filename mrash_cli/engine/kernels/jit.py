"""The two decorators that compile code."""

import contextlib
from collections.abc import Callable
from typing import Any

import numba

from mrash_cli.engine.kernels.cache import kernel_cache

# Kernels allocate nothing, so reference counts would only make threads fight over cache lines.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_NEWEST_NUMBA_TRIED = (0, 68)  # A later one might need more set up before its code can run.


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that Python calls, on first use, and cache the machine code."""
    compiled = numba.njit(**_OPTIONS)(function)
    if cache := kernel_cache():
        # The setting is global, and belongs to the program that imports us.
        theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(cache.folder)
        with contextlib.suppress(RuntimeError):  # numba found no folder that it can write.
            compiled.enable_caching()
        numba.config.CACHE_DIR = theirs
        _tolerate_full_disk(compiled._cache)
        if numba.version_info.short <= _NEWEST_NUMBA_TRIED:
            _load_without_compiler(compiled._cache)
    return compiled


def _tolerate_full_disk(cache: Any) -> None:
    save = cache.save_overload

    def save_if_possible(*arguments: Any) -> None:
        with contextlib.suppress(OSError):
            save(*arguments)

    cache.save_overload = save_if_possible


def _load_without_compiler(cache: Any) -> None:
    """numba readies its whole compiler before it loads code: a quarter of a tiny fit's time."""
    load = cache._load_overload

    def load_if_possible(signature: Any, context: Any) -> Any:
        with contextlib.suppress(OSError):
            return load(signature, context)
        return None

    cache.load_overload = load_if_possible


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that only kernels call."""
    return numba.njit(**_OPTIONS, no_cpython_wrapper=True, forceinline=True)(function)
