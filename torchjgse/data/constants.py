"""Find the columns that never vary where a fit would look at them."""

import numpy as np

_SLAB_ELEMENTS = 2**22
"""How many numbers are looked at together, so that a series on disk is never loaded whole."""


def constant_in_pairs(
    series: np.ndarray, usable: np.ndarray, lags: int, fewest_pairs: int
) -> np.ndarray:
    """Mark the ``usable`` columns that are constant in their complete pairs, at some lag.

    Runs are set apart by rows of NaN. With under ``fewest_pairs`` pairs, none is marked.
    """
    constant = np.zeros(len(usable), dtype=bool)
    if len(series) <= lags or not usable.any():
        return constant
    height = max(1, _SLAB_ELEMENTS // len(usable))
    starts = range(0, len(series), height)
    whole = np.concatenate([~(np.isnan(series[at : at + height]) & usable).any(1) for at in starts])
    ends = lags + np.flatnonzero(np.lib.stride_tricks.sliding_window_view(whole, lags + 1).all(1))
    if len(ends) < fewest_pairs:
        return constant
    for lag in range(lags + 1):
        suspects, first = np.flatnonzero(usable), series[ends[0] - lag]
        at, height = 0, 16  # Nearly every column has moved within a few rows.
        while at < len(ends) and len(suspects):
            rows = ends[at : at + height] - lag
            suspects = suspects[(series[np.ix_(rows, suspects)] == first[suspects]).all(0)]
            at, height = at + height, max(1, _SLAB_ELEMENTS // max(len(suspects), 1))
        constant[suspects] = True
    return constant
