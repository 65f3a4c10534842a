"""Tell series that wander, like price levels, from those that return to a mean."""

from typing import TypeVar

import numpy as np
from torch import Tensor

Array = TypeVar("Array", np.ndarray, Tensor)

_DICKEY_FULLER = 14
"""About the 5% point of that test."""


def wanders(persistence: Array, length: int) -> Array:
    """Return which series, of these slopes on their last row, cannot be told from random walks."""
    untested = (length * (1 - persistence) < _DICKEY_FULLER) & (persistence > 0.9)
    return untested | (persistence > 0.995)
