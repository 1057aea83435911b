"""The decorators that compile code.

They use a few private parts of numba, for speed. Where one is absent, the public way is taken.
"""

import contextlib
import functools
import threading
from collections.abc import Callable
from typing import Any

import numba

from mrash_cli.engine.kernels.cache import KernelCache, kernel_cache

_NEWEST_NUMBA_TRIED = (0, 68)  # A later one might need more set up before its code can run.
_in_use: list[Any] = []  # Code that is known only by its address, and must not be freed.
# A thread that put numba's cache folder back too soon would send another's code elsewhere.
_declaring = threading.Lock()


class _Compiler(numba.core.compiler.Compiler):
    """numba optimises each function, then its module, and then both again inside each caller.

    Once is enough, and saves a quarter of the time. Where these steps have other names, they run.
    """

    def __init__(self, *arguments: Any, **named: Any) -> None:
        super().__init__(*arguments, **named)
        with contextlib.suppress(AttributeError):
            state = self.state
            codegen, is_helper = state.targetctx.codegen(), state.flags.forceinline
            layout, library = codegen._data_layout, codegen.create_library("kernel")
            library.enable_object_caching()
            library._optimize_functions = lambda module: setattr(module, "data_layout", layout)
            if is_helper:
                library._optimize_final_module = lambda: None
            state.library = state.library or library


def _options(**private: bool) -> dict[str, Any]:
    """The documented options, and those of the private ones that this numba knows."""
    # Kernels allocate nothing, so reference counts would only make threads fight over cache lines.
    private = {"_nrt": False, "no_cfunc_wrapper": True} | private
    try:
        from numba.core.cpu import CPUTargetOptions as known
    except ImportError:
        known = None
    accepted = {name: value for name, value in private.items() if hasattr(known, name)}
    return {"nogil": True, "error_model": "numpy"} | accepted


def kernel(function: Callable[..., Any], **private: bool) -> Any:
    """Compile a function that Python calls, on first use, and cache the machine code."""
    options = _options(**private) | {"pipeline_class": _Compiler}
    with _declaring:
        if cache := kernel_cache():
            # The setting is global, and belongs to the program that imports us.
            theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(cache.folder)
            try:
                compiled = numba.njit(**options, cache=True)(function)
            except RuntimeError:  # numba found no folder that it can write.
                pass
            else:
                _adjust_cache(compiled, cache)
                return compiled
            finally:
                numba.config.CACHE_DIR = theirs
    return numba.njit(**options)(function)


def _adjust_cache(compiled: Any, shared: KernelCache) -> None:
    cache: Any = getattr(compiled, "_cache", None)
    if hasattr(cache, "save_overload"):  # A full disk must not stop a run.
        save = _ignoring_disk_errors(cache.save_overload)
        cache.save_overload = lambda *arguments: shared.saves and save(*arguments)
    # numba readies its whole compiler before it loads code: a quarter of a tiny fit's time.
    if hasattr(cache, "_load_overload") and numba.version_info.short <= _NEWEST_NUMBA_TRIED:
        cache.load_overload = _ignoring_disk_errors(cache._load_overload)


def _ignoring_disk_errors(function: Callable[..., Any]) -> Callable[..., Any]:
    def call(*arguments: Any) -> Any:
        with contextlib.suppress(OSError):
            return function(*arguments)
        return None

    return call


INLINED = _options(no_cpython_wrapper=True, forceinline=True) | {"pipeline_class": _Compiler}


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that only kernels call."""
    return numba.njit(**INLINED)(function)


def detached(function: Callable[[Any], None], argument: Any) -> Callable[[], int]:
    """What gives the address of a function that takes a pointer to this numba type.

    numba copies into a kernel all that it calls by name, and compiles that again. A function that
    is called by its address is compiled once, and only if it is needed.
    """

    @functools.cache
    def address() -> int:
        signature = numba.types.void(numba.types.CPointer(argument))
        compiled = kernel(function, no_cpython_wrapper=True, no_cfunc_wrapper=False)
        compiled.compile(signature)
        _in_use.append(compiled)
        return int(numba.types.CompileResultWAP(compiled.overloads[signature.args]).address)

    return address
