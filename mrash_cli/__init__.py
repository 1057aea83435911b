"""Genomic prediction with Mr.ASH. The names in ``__all__`` are the public interface."""

from typing import TYPE_CHECKING, Any

from mrash_cli import errors
from mrash_cli.errors import InputError, MrashError, NotConvergedError, ResourceError
from mrash_cli.version import __version__ as __version__

if TYPE_CHECKING:
    from mrash_cli.api import (
        Model,
        Predictions,
        cross_validate,
        fit,
        load_model,
        predict,
        save_model,
        store_ld,
    )

__all__ = [
    "InputError",
    "Model",
    "MrashError",
    "NotConvergedError",
    "Predictions",
    "ResourceError",
    "cross_validate",
    "fit",
    "load_model",
    "predict",
    "save_model",
    "store_ld",
]


def __getattr__(name: str) -> Any:
    """Import the engine on first use, so that ``mrash --help`` does not wait for it."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    try:
        from mrash_cli import api
    except ImportError as error:
        raise ImportError(str(errors.broken_install(error))) from error
    return getattr(api, name)
