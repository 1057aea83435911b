"""The decorators that compile code.

With a numba that is newer than the last one tried, they use only its documented interface.
"""

import functools
import threading
from collections.abc import Callable
from typing import Any

import numba

from mrash_cli.engine.kernels.cache import kernel_cache

_NEWEST_NUMBA_TRIED = (0, 68)
TAKES_SHORTCUTS = tuple(map(int, numba.__version__.split(".")[:2])) <= _NEWEST_NUMBA_TRIED

_KERNEL: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
INLINED = _KERNEL | {"forceinline": True}
if TAKES_SHORTCUTS:
    from mrash_cli.engine.kernels import numba_shortcuts as shortcuts

    _KERNEL |= shortcuts.KERNEL_OPTIONS
    INLINED |= shortcuts.HELPER_OPTIONS

_in_use: list[Any] = []  # Code that is known only by its address, and must not be freed.
# A thread that put numba's cache folder back too soon would send another's code elsewhere.
_declaring = threading.Lock()


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, on first use, and cache the machine code."""
    return _cached(functools.partial(numba.njit, **_KERNEL), function)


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
        if TAKES_SHORTCUTS:
            decorator = functools.partial(numba.njit, **_KERNEL | shortcuts.DETACHED_OPTIONS)
        else:
            decorator = functools.partial(numba.cfunc, signature, error_model="numpy")
        _in_use.append(compiled := _cached(decorator, function))
        return shortcuts.address_of(compiled, signature) if TAKES_SHORTCUTS else compiled.address

    return address


def _cached(decorator: Callable[..., Any], function: Callable[..., Any]) -> Any:
    """The function under one of numba's decorators, which keeps its code in our cache."""
    with _declaring:
        if cache := kernel_cache():
            # The setting is global, and belongs to the program that imports us.
            theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(cache.folder)
            try:
                compiled = decorator(cache=True)(function)
            except RuntimeError:  # numba found no folder that it can write.
                pass
            else:
                if TAKES_SHORTCUTS:
                    shortcuts.adjust_cache(compiled, cache)
                return compiled
            finally:
                numba.config.CACHE_DIR = theirs
    return decorator()(function)
