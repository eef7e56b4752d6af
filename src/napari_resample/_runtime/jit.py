"""The one way in which loops are compiled."""

import threading
from collections.abc import Callable
from typing import Any, cast

from napari_resample import _progress

from . import numba_internals
from .cache import FunctionCache

Loop = Callable[..., Any]

# Fused multiply-adds and reordered sums, but no promise that values are finite.
_FAST_MATH = {"contract", "reassoc", "nsz"}

numba_internals.on_compile(
    start=lambda: _progress.compiling.append(threading.get_ident()),
    end=lambda: _progress.compiling.remove(threading.get_ident()),
)


def compiled(function: Loop) -> Loop:
    """Compile `function` on first use, without the GIL, and keep it on disk."""
    return _compile(function, fastmath=_FAST_MATH)


def compiled_lean(function: Loop) -> Loop:
    """Compile a loop that makes no array, and so need not count references to any.

    Counting costs an atomic operation for each array in each call between loops.
    """
    return _compile(function, fastmath=_FAST_MATH, _nrt=False)


def compiled_brief(function: Loop) -> Loop:
    """Do as `compiled_lean` for a loop that takes less time than handing the GIL over."""
    return _compile(function, fastmath=_FAST_MATH, _nrt=False, nogil=False)


def inlined(function: Loop) -> Loop:
    """Mark a small helper that only compiled loops call."""
    return _compile(function, fastmath=_FAST_MATH, _nrt=False, forceinline=True)


def _compile(function: Loop, **options: object) -> Loop:
    options = {
        "nopython": True,
        "nogil": True,
        "error_model": "numpy",
        "no_cfunc_wrapper": True,
    } | options
    cache = FunctionCache(function, options)
    return cast(Loop, numba_internals.dispatcher(function, options, cache))
