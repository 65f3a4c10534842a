"""Merge the rows that are about one and the same time."""

import numpy as np
import pandas as pd

REPEATS = ("first", "last", "mean")
"""What can be kept of repeats that disagree."""


def find_conflicts(values: np.ndarray, slots: np.ndarray) -> np.ndarray:
    """Return the rows that share a slot with another and disagree with it. A blank never does."""
    rows = np.flatnonzero(pd.Index(slots).duplicated(keep=False))
    groups = pd.DataFrame(values[rows], copy=False).groupby(slots[rows])
    disputed = (groups.max() > groups.min()).any(axis=1)
    return rows[disputed.loc[slots[rows]].to_numpy()]


def merge_repeats(
    values: np.ndarray, slots: np.ndarray, keep: str | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return one row of values for each slot, and the first of the rows that each came from.

    Each column takes the first, the last or the mean of the values that it has in the slot.
    """
    index = pd.Index(slots)
    firsts, repeated = np.flatnonzero(~index.duplicated()), index.duplicated(keep=False)
    groups = pd.DataFrame(values[repeated], copy=False).groupby(slots[repeated], sort=False)
    merged = values[firsts]
    merged[repeated[firsts]] = groups.agg(keep or "first").to_numpy()
    return merged, firsts


def repeats_remedy(n_repeats: int, n_rows: int) -> str:
    """Say what to do about repeats that disagree."""
    apart = "name what tells them apart with the group, day or name option"
    # So many repeats are other subjects, whom merging would lose.
    if n_repeats > max(n_rows / 3, 2):
        return apart
    return f"keep one with the repeats option ('first', 'last' or 'mean'), or {apart}"
