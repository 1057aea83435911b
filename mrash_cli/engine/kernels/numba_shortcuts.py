"""The private parts of numba that make kernels faster to compile, load and run.

Only releases of numba that have been tried get these. A later one may have changed what they mean.
"""

import contextlib
from collections.abc import Callable
from typing import Any

import numba

from mrash_cli.engine.kernels.cache import KernelCache


class _Compiler(numba.core.compiler.Compiler):
    """numba optimises each function, then its module, and then both again inside each caller.

    Once is enough, and saves a quarter of the time.
    """

    def __init__(self, *arguments: Any, **named: Any) -> None:
        super().__init__(*arguments, **named)
        state = self.state
        codegen, is_helper = state.targetctx.codegen(), state.flags.forceinline
        layout, library = codegen._data_layout, codegen.create_library("kernel")
        library.enable_object_caching()
        library._optimize_functions = lambda module: setattr(module, "data_layout", layout)
        if is_helper:
            library._optimize_final_module = lambda: None
        state.library = state.library or library


# Kernels allocate nothing, so reference counts would only make threads fight over cache lines.
KERNEL_OPTIONS = {"_nrt": False, "no_cfunc_wrapper": True, "pipeline_class": _Compiler}
HELPER_OPTIONS = KERNEL_OPTIONS | {"no_cpython_wrapper": True}
DETACHED_OPTIONS = HELPER_OPTIONS | {"no_cfunc_wrapper": False}


def adjust_cache(compiled: Any, shared: KernelCache) -> None:
    cache = compiled._cache
    save = _ignoring_disk_errors(cache.save_overload)  # A full disk must not stop a run.
    cache.save_overload = lambda *arguments: shared.saves and save(*arguments)
    # numba readies its whole compiler before it loads code: a quarter of a tiny fit's time.
    cache.load_overload = _ignoring_disk_errors(cache._load_overload)


def address_of(compiled: Any, signature: Any) -> int:
    compiled.compile(signature)
    return int(numba.types.CompileResultWAP(compiled.overloads[signature.args]).address)


def _ignoring_disk_errors(function: Callable[..., Any]) -> Callable[..., Any]:
    def call(*arguments: Any) -> Any:
        with contextlib.suppress(OSError):
            return function(*arguments)
        return None

    return call
