"""Refuse series that cannot be fitted, and name the columns that are to blame."""

import numpy as np

from torchjgse.io.log import quote_all
from torchjgse.memory import CHUNK_ELEMENTS, chunks, column_slabs

LONG_RUN = 20
"""In shorter runs, such as the days of a diary, a constant column is no surprise."""

FEWEST_PAIRS = 4
"""A mean, a slope and a variance take three lagged pairs, and one more is left to judge them."""


def refuse_unusable(
    series: np.ndarray, names: np.ndarray, *, lags: int = 1, complete_only: bool = False
) -> None:
    """Raise one error that names every column with infinite values, no values or only one value.

    Columns that vary only outside the complete pairs are named along with those, and refused on
    their own if the fit uses no other rows, as ``complete_only`` says.
    """
    low, high = np.fmin.reduce(series, 0), np.fmax.reduce(series, 0)
    size = np.maximum(np.abs(low), np.abs(high))
    infinite, empty = np.isinf(size), np.isnan(size)
    constant = (low == high) & ~infinite
    extreme = ((size > np.float64(1e100)) | (size < np.float64(1e-100))) & ~infinite & ~constant
    faulty = infinite | empty | constant | extreme
    if complete_only or faulty.any():
        fewest = FEWEST_PAIRS if complete_only else LONG_RUN
        in_pairs = constant_in_pairs(series, ~(empty | constant), lags, fewest)
    else:
        in_pairs = faulty
    sentences = [
        f"Columns {quote_all(names[columns])} {fault}."
        for columns, fault in (
            (infinite, "hold infinite values; set those to NaN to skip them"),
            (extreme, "are too large or small; rescale them"),
            (empty, "have no values at all"),
            (constant, "are constant, so they say nothing about a network"),
            (in_pairs, "are constant over the pairs of rows with no missing value"),
        )
        if columns.any()
    ]
    if (empty | constant | in_pairs).any():
        sentences[-1] = f"{sentences[-1][:-1]}; drop them, or read with the drop_constant option."
    if sentences:
        raise ValueError(" ".join(sentences))


def blame_for_gaps(series: np.ndarray, names: np.ndarray) -> str:
    """Name the columns that are missing where others are not, or else blame whole rows."""
    empty = np.logical_and.reduce([np.isnan(slab).all(1) for slab in column_slabs(series)])
    missing = np.concatenate([np.isnan(slab[~empty]).sum(0) for slab in column_slabs(series)])
    if missing.max() == 0 or missing.max() < empty.sum() / 10:
        return "Whole rows are missing, not single columns."
    order = np.argsort(-missing, kind="stable")
    worst = order[missing[order] >= missing.max() / 2]
    return (
        f"Columns {quote_all(names[worst])} miss up to {missing.max()} values each; "
        "leave them out, or start where they do."
    )


def complete_pairs(series: np.ndarray, lags: int, columns: np.ndarray | bool = True) -> np.ndarray:
    """Return the rows that, with the ``lags`` rows before them, hold no NaN in these columns."""
    if len(series) <= lags:
        return np.empty(0, dtype=np.int64)
    whole = np.concatenate([~np.isnan(chunk).any(1, where=columns) for chunk in chunks(series)])
    return lags + np.flatnonzero(np.lib.stride_tricks.sliding_window_view(whole, lags + 1).all(1))


def constant_in_pairs(
    series: np.ndarray, usable: np.ndarray, lags: int, fewest_pairs: int = FEWEST_PAIRS
) -> np.ndarray:
    """Mark the ``usable`` columns that are constant in their complete pairs, at some lag.

    Runs are set apart by rows of NaN. With under ``fewest_pairs`` pairs, the gaps are to blame.
    """
    constant = np.zeros(len(usable), dtype=bool)
    if len(ends := complete_pairs(series, lags, usable)) < fewest_pairs:
        return constant
    for lag in range(lags + 1):
        suspects, first = np.flatnonzero(usable), series[ends[0] - lag]
        at, height = 0, 16  # Nearly every column has moved within a few rows.
        while at < len(ends) and len(suspects):
            rows = ends[at : at + height] - lag
            suspects = suspects[(series[np.ix_(rows, suspects)] == first[suspects]).all(0)]
            at, height = at + height, max(1, CHUNK_ELEMENTS // max(len(suspects), 1))
        constant[suspects] = True
    return constant
