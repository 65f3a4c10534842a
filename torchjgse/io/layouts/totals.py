"""Drop the rows that sum up others, wherever they stand and whatever they are called."""

from dataclasses import replace

import numpy as np
import pandas as pd

from torchjgse.io.dates import holds_dates
from torchjgse.io.log import count
from torchjgse.io.numbers import as_text, to_numbers
from torchjgse.io.request import Request
from torchjgse.io.table import Table
from torchjgse.io.vocabulary import MONTH, SUMMARY, WEEKDAY, suggested_role

_PROBED_COLUMNS = 12
_COUNT = rf"(?i)\d+|\b(?:{MONTH}|{WEEKDAY})"
_ROUNDING = 0.005
"""How far a total may be from the sum of the rounded values, as a share of their sizes."""


def drop_totals(table: Table, request: Request) -> Table:
    """A total has an odd label, and is called a total or equals the sum or mean of rows above."""
    frame = table.frame
    if len(frame) < 5 or table.only_series:
        return table
    ends = frame.iloc[:, sorted({*range(min(3, frame.shape[1])), frame.shape[1] - 1})]
    odd, named = np.any([_odd_labels(column) for _, column in ends.items()], axis=0)
    top = frame.iloc[:, :_PROBED_COLUMNS]
    probed = [
        to_numbers(column, table.decimal)
        for name, column in top.items()
        if not suggested_role(name) and not holds_dates(column)
    ]
    values = np.column_stack([column for column in probed if column.notna().mean() > 0.5] or [odd])
    totals = named.copy()
    start = 0
    for row in np.flatnonzero((odd | named)[:-1]):
        totals[row] |= _sums_up(values[row], values[start:row], means=True)
        start = int(row) + 1 if totals[row] else start
    # The last row needs no label to be a sum; any row can happen to be near the mean.
    for above in (values[start:-1], values[:-1][~totals[:-1]]):
        totals[-1] |= _sums_up(values[-1], above, means=odd[-1])
    if not totals.any():
        return table
    request.skip(
        totals.sum(),
        "totals",
        f"Skipped {count(totals.sum(), 'row')} of totals, from {frame.index.name} "
        f"{frame.index[totals.argmax()]} on.",
    )
    return replace(table, frame=frame[~totals], blocks=table.blocks[~totals])


def _odd_labels(column: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """Among labels that count, like dates, mark those of another shape, and those called totals.

    Among the names of a long table or in a column of remarks, Total is a word like any other.
    """
    none = np.zeros(len(column), dtype=bool)
    if column.dtype.kind != "O":
        return none, none
    codes, labels = pd.factorize(as_text(column))
    stems, shapes = pd.factorize(labels.str.replace(_COUNT, "0", regex=True))
    usual = np.bincount(stems[codes]).argmax()
    odd = stems[codes] != usual
    if "0" not in shapes[usual] or odd.mean() > 0.4 or len(labels) < 4:
        return none, none
    return odd, odd & np.asarray(shapes.str.contains(SUMMARY))[stems[codes]]


def _sums_up(row: np.ndarray, above: np.ndarray, means: bool) -> bool:
    known = np.isfinite(row)
    if len(above) < 3 or known.sum() < 2:
        return False
    row, above = row[known], above[:, known]
    sums, sizes = np.nansum(above, axis=0), np.nansum(np.abs(above), axis=0)
    # Where values of both signs cancel, an ordinary row can come near their sum.
    margin = _ROUNDING * np.minimum(sizes, np.abs(sums))
    varies = np.fmax.reduce(above, 0) > np.fmin.reduce(above, 0)
    agrees = (np.abs(row - sums) <= margin) & (sums != 0) & ((above != 0).sum(0) > 2)
    if means and varies.any():
        spread = np.fmax.reduce(above, 0) - np.fmin.reduce(above, 0)
        mean = sums / np.maximum(np.isfinite(above).sum(0), 1)
        agrees |= np.abs(row - mean) <= _ROUNDING * spread
    return bool((agrees & varies).sum() >= max(2, 0.8 * varies.sum()))
