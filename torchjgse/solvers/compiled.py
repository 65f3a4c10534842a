"""How the CPU kernels are compiled and cached."""

from collections.abc import Callable
from typing import Any

import numba

# Every fast-math flag except those that assume there is no inf or NaN: inf forbids an edge.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "arcp"},
}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile at the first call, and cache. The cache notices changes to a kernel's file only."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # Neither the package's folder nor the user's cache can be written.
        return numba.njit(**_OPTIONS)(function)
