"""Tell series with a unit root, such as random walks and price levels, from stationary ones.

The test is that of Sargan and Bhargava (1983), Econometrica 51, 153-174. Its slope, one less half
the ratio of the mean squared step to the variance, is about that of a series on its last row.
"""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from torchjgse.exceptions import DataWarning, quote_names, warn
from torchjgse.memory import column_slabs

_CRITICAL = 14
"""About the 5% point of the rows times one less the slope, in a random walk."""
_PERSISTENT = 0.9
"""Few rows cannot reject a unit root at all, so the slope must be high too."""
_NEARLY_ONE = 0.995
"""However many rows reject a unit root, a shock then takes over 100 of them to halve."""
_FEWEST_ROWS = 12
"""In fewer rows, white noise often passes for a random walk."""
_AFTER_TREND = 0.4
"""The share of a random walk's variance that a fitted line leaves: 1/15 against 1/6."""


def has_unit_root(slopes: Any, length: float, bias: float = 0.0) -> Any:
    """Mark the series, of these slopes on their last row, that could be random walks.

    ``slopes`` is an array or a tensor, and ``bias`` is how much too low they are estimated.
    """
    unrejected = (length * (1 - slopes) < _CRITICAL) & (slopes + bias > _PERSISTENT)
    return unrejected | (slopes > _NEARLY_ONE)


def own_slopes(residuals: np.ndarray) -> np.ndarray:
    """Return the slope of each centred column on its last row; 0 if it does not vary."""
    step, spread = (
        np.nansum(part**2, 0) / np.maximum((~np.isnan(part)).sum(0), 1)
        for part in (np.diff(residuals, axis=0), residuals)
    )
    return 1 - np.divide(step, 2 * spread, out=np.ones_like(step), where=step > 0)


def warn_of_unit_roots(
    runs: Sequence[np.ndarray],
    subjects: Sequence[Hashable] | None,
    names: np.ndarray,
    slopes: np.ndarray,
    *,
    trend: bool,
    levels: bool,
) -> bool:
    """Warn if half the columns are not stationary as the fit will see them, and tell whether so.

    ``slopes`` are those of all runs about one mean. ``trend`` and ``levels`` say what the fit
    takes out. Without ``subjects``, each run is one.
    """
    if (length := sum(map(len, runs))) < _FEWEST_ROWS:
        return False
    people: dict[Hashable, list[np.ndarray]] = {}
    for subject, run in zip(subjects or range(len(runs)), runs, strict=True):
        people.setdefault(subject, []).append(run)
    pooled = has_unit_root(slopes, length, _bias(length, 1))
    found = _within(list(people.values()), False) if len(people) > 1 else pooled
    remedy = "Take differences: transform='log-diff' or 'diff' when reading."
    if found.mean() >= 0.5:
        detrended = _within(list(people.values()), True)
        found = detrended if trend else found
        fault = "have unit roots, like random walks or price levels"
        if detrended.mean() < 0.5:
            fault = "have a trend or unit roots, like random walks or price levels"
            remedy = (
                f"For a straight trend, set adjust='auto'. Or else {remedy[0].lower()}{remedy[1:]}"
            )
    elif not levels:
        found, fault = pooled, "differ in level between the subjects or runs"
        remedy = "Set adjust='auto', or read with the center option."
    if found.mean() < 0.5:
        return False
    warn(
        f"Columns {quote_names(names[found])} {fault}, which gives spurious edges. {remedy}",
        DataWarning,
    )
    return True


def _bias(length: float, n_subjects: int) -> float:
    """A random walk's slope is 4 / length too low in the median, and 3 / length over many."""
    return (3 + 1 / n_subjects) / length


def _within(people: list[list[np.ndarray]], trend: bool) -> np.ndarray:
    """Test what each subject's own mean, and with ``trend`` own line, leave of the columns."""
    gap = np.full((1, people[0][0].shape[1]), np.nan, people[0][0].dtype)
    pieces = [piece for own in people for run in own for piece in (run, gap)][:-1]
    series = np.concatenate(pieces) if len(pieces) > 1 else pieces[0]
    lengths = np.array([sum(map(len, own)) for own in people])
    spans = lengths + [len(own) for own in people]
    starts, owners = np.cumsum(spans) - spans, np.repeat(range(len(people)), spans)[: len(series)]

    def sums(values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(np.nan_to_num(values), starts.clip(max=len(series) - 1))[owners]

    slopes = []
    for values in column_slabs(series):
        counts = sums(1.0 - np.isnan(values)).clip(min=1)
        values -= sums(values) / counts
        if trend:
            times = np.arange(len(values))[:, None] + 0 * values
            times -= sums(times) / counts
            values -= times * sums(times * values) / sums(times**2).clip(min=1e-9)
        slopes.append(own_slopes(values))
    # One random walk of this length has as much variance about its mean as these would have left.
    length = max((lengths**2 - 1).sum() / lengths.sum() * (_AFTER_TREND if trend else 1), 1)
    return has_unit_root(np.concatenate(slopes), length, _bias(length, len(people)))
