"""Spare solvers that make many temporary matrices the cost of fresh pages."""

from functools import cache

import numpy as np


@cache
def reuse_freed_memory() -> None:
    """Allocate and free one large block, without touching it.

    glibc keeps freed memory for reuse up to twice the largest block, below 32 MB, that it has seen
    freed. Until then it hands each iteration's matrices back to the system, and the page faults
    take up to a fifth of the time at a few hundred nodes. Other allocators are not affected.
    """
    np.empty(30 * 2**20, np.uint8)
