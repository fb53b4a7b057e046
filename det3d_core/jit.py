"""The one way to declare a Numba kernel."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Everything but "nnan" and "ninf": kernels must still be able to see NaN and infinity.
_FAST_MATH = {"nsz", "arcp", "contract", "afn", "reassoc"}


def kernel(function: Function) -> Function:
    """Compile on first call, cache on disk, and release the GIL while running.

    Indices are not checked, so the calling Python code validates shapes. The cache is keyed on
    the kernel's own file: after editing a kernel that another file calls, delete `__pycache__`.
    """
    return _compile(function, fastmath=False)


def fast_kernel(function: Function) -> Function:
    """Like `kernel`, and free to reorder floating-point sums, which lets them vectorise."""
    return _compile(function, fastmath=_FAST_MATH)


def _compile(function: Function, fastmath: bool | set[str]) -> Function:
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": fastmath}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        # Neither the package nor the user's cache folder is writable: compile in every process.
        return cast(Function, numba.njit(**options)(function))
