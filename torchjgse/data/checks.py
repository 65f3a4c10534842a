"""Refuse series that cannot be fitted, and warn of those that are probably not what was meant."""

import numpy as np

from torchjgse.data.constants import constant_in_pairs
from torchjgse.data.mistakes import warn_of_mistakes
from torchjgse.data.notes import quote_all
from torchjgse.data.scaling import column_slabs
from torchjgse.exceptions import DataWarning, warn

__all__ = ["blame_for_gaps", "refuse_unusable", "warn_of_constant_runs", "warn_of_mistakes"]

_LONG_RUN = 20
"""In shorter runs, such as the days of a diary, a constant column is no surprise."""

_FEWEST_PAIRS = 4
"""With fewer complete pairs, the gaps are to blame and not the columns."""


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
        fewest = _FEWEST_PAIRS if complete_only else _LONG_RUN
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


def warn_of_constant_runs(runs: list[np.ndarray], names: np.ndarray) -> None:
    """Name the columns that never vary within some long run."""
    constant = np.zeros(len(names), dtype=bool)
    for run in runs:
        if len(run) >= _LONG_RUN:
            constant |= np.fmin.reduce(run, 0) == np.fmax.reduce(run, 0)
    if constant.any():
        warn(
            f"Columns {quote_all(names[constant])} are constant within some run or subject. "
            "They are kept; drop them if they describe the subject and not the moment.",
            DataWarning,
        )
