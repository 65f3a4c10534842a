"""Warn of series that can be fitted, but are probably not what was meant."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from torchjgse.exceptions import DataWarning, quote_names, warn
from torchjgse.io.checks.combinations import describe_combinations
from torchjgse.io.checks.placeholders import describe_codes, filled_weekends, find_codes
from torchjgse.io.checks.unit_roots import own_slopes, warn_of_unit_roots
from torchjgse.io.checks.unusable import LONG_RUN
from torchjgse.io.layouts.timeline import find_timeline
from torchjgse.io.log import quote_all
from torchjgse.memory import CHUNK_ELEMENTS, column_slabs

_JUMP = 15.0
"""In robust deviations. A two-for-one split is about 40 in daily returns."""

_FEW_ROWS = 100
"""With fewer, any memory across a wide table is suspect."""

_WEEKS_OF_ROWS = 7 * 100
"""Enough rows to show a weekly pattern."""


def warn_of_mistakes(
    series: np.ndarray,
    names: np.ndarray,
    labelled: bool,
    robust: bool,
    *,
    runs: Sequence[np.ndarray] = (),
    subjects: Sequence[Hashable] | None = None,
    trend: bool = False,
    levels: bool = False,
) -> None:
    """Warn of a matrix that is not a series, and of columns that would mislead the fit.

    ``series`` joins the ``runs``, and is ``labelled`` if the user gave the names. The other
    switches say that the fit allows for jumps, for a trend and for the subjects' levels, so that
    those need no warning.
    """
    length, p = series.shape
    runs = runs or [series]
    facts = [_describe(slab) for slab in column_slabs(series)]
    slopes, sideways, jumps, signature = (np.concatenate(f) for f in zip(*facts, strict=True))
    if length == p > 2 and np.allclose(series[:50, :50], series[:50, :50].T, atol=0):
        warn(
            "The series form a symmetric matrix, like a covariance. Pass the (time, nodes) series "
            "themselves, or give a covariance to graphical_lasso.",
            DataWarning,
        )
        return
    # The reader calls the columns of a bare array x0, x1 and so on.
    if not labelled or (names[0], names[-1]) == ("x0", f"x{p - 1}"):
        _warn_if_transposed(series, slopes, sideways)
    elif p > 3 and (times := find_timeline(list(names))) and times.kind in ("dates", "years"):
        warn(
            f"The nodes are named like times ({quote_names(names, 3)}), so the table looks "
            "transposed. Rows must be time points: pass frame.T, or read_series(frame).",
            DataWarning,
        )
    if len(runs) > 1:
        warn_of_constant_runs(runs, names)
    if are_windows(runs):
        warn(
            "The runs overlap like windows of one series. Their rows then count many times over, "
            "which gives false edges. Pass the series that they were cut from.",
            DataWarning,
        )
    if _warn_of_placeholders(series, names):
        return  # Codes pass for jumps, and make the columns that share them look alike.
    unit_roots = warn_of_unit_roots(runs, subjects, names, slopes, trend=trend, levels=levels)
    if jumps.any() and not (robust or unit_roots):
        warn(
            f"Columns {quote_names(names[jumps])} have jumps of over {_JUMP:g} robust deviations, "
            "such as unadjusted splits, which can dominate the fit. Set robust='winsorize'.",
            DataWarning,
        )
    copies = _warn_of_copies(signature, names) if length > 3 else np.zeros(p, dtype=bool)
    if (message := describe_combinations(series, names, skip=copies)) is not None:
        warn(message, DataWarning)


def are_windows(runs: Sequence[Any]) -> bool:
    """Return whether many of the runs' lagged pairs come again in others, and not by chance."""
    if len(runs) < 3:
        return False
    direction = np.random.default_rng(0).standard_normal(runs[0].shape[1])
    rows = [(np.nan_to_num(run[: LONG_RUN * 100], nan=0.0) * direction).sum(1) for run in runs]
    distinct = [
        np.unique(own[3:] + np.pi * own[2:-1] + np.e * own[1:-2] - own[:-3]) for own in rows
    ]
    count, possible = sum(map(len, distinct)), sum(max(len(own) - 3, 0) for own in rows)
    varied = sum(len(np.unique(own)) for own in rows) > 0.9 * sum(map(len, rows))
    return (
        varied
        and 0.9 * possible <= count
        and len(np.unique(np.concatenate(distinct))) < 0.7 * count
    )


def _warn_of_placeholders(series: np.ndarray, names: np.ndarray) -> bool:
    """Warn of filled weekends and of codes for missing values, and tell whether there are codes."""
    codes: dict[float, list[int]] = {}
    filled, width = [], max(1, CHUNK_ELEMENTS // len(series))
    for start in range(0, series.shape[1], width):
        slab = np.asarray(series[:, start : start + width])  # In the dtype that spells the codes.
        top = slab[:_WEEKS_OF_ROWS]
        filled.append(filled_weekends(top, np.arange(len(top)) % 7)[0])
        for code, columns in find_codes(slab).items():
            codes.setdefault(code, []).extend(start + column for column in columns)
    if (weekly := np.concatenate(filled)).any():
        warn(
            f"Columns {quote_names(names[weekly])} stand still on two rows in every seven, like "
            "weekends that repeat Friday, which gives false dependences. Keep the working days "
            "only; read_series does so where there are dates and all columns are filled.",
            DataWarning,
        )
    if codes:
        warn(describe_codes(codes, names), DataWarning)
    return bool(codes)


def _warn_of_copies(signature: np.ndarray, names: np.ndarray) -> np.ndarray:
    """Warn of columns that are the same up to scale, and mark all but the first of each kind."""
    order = np.argsort(signature[:, 0])
    kinds = np.empty(len(order), dtype=np.int64)
    kinds[order] = np.r_[0, np.cumsum(np.abs(np.diff(signature[order], axis=0)).max(1) >= 1e-6)]
    copies = np.ones(len(order), dtype=bool)
    copies[np.unique(kinds, return_index=True)[1]] = False
    if copies.any():
        first = kinds == kinds[copies.argmax()]
        more = " (and so are others)" if (copies & ~first).any() else ""
        warn(
            f"Columns {quote_names(names[first])} are the same up to scale{more}, so their edges "
            f"cannot be told apart; drop {quote_all(names[copies])}.",
            DataWarning,
        )
    return copies


def _describe(values: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return per column: correlations with its past and its neighbour, jumps, and a signature."""
    middle, deviation = robust_spread(values)
    jumps = (np.nanmax(np.abs(values - middle), 0) > _JUMP * deviation) & (deviation > 0)
    scores = (values - np.nanmean(values, 0)) / np.nanstd(values, 0)
    slopes = own_slopes(scores)
    scores = np.nan_to_num(scores)
    sideways = (scores[:, 1:] * scores[:, :-1]).mean(0)
    # Copies share their projections on any direction, so sorting finds them with no p^2 work.
    directions = np.random.default_rng(0).standard_normal((len(values), 3))
    signature = np.abs(np.einsum("tp,tk->pk", scores, directions)) / np.sqrt(len(values))
    return slopes, sideways, jumps, signature


def _warn_if_transposed(series: np.ndarray, slopes: np.ndarray, sideways: np.ndarray) -> None:
    """Wide data are suspect if they are very short, or show no more memory down than across."""
    length, p = series.shape
    breaks = np.flatnonzero(np.isnan(series[:, 0]))
    lengths = np.diff(np.r_[-1, breaks, length]) - 1
    n_runs, rows = (len(lengths), lengths[0]) if np.ptp(lengths) == 0 else (1, length)
    if p <= 1.5 * rows:
        return
    memory = length * np.mean(slopes**2)
    # Neighbouring nodes may be linked too, but with either sign; neighbouring times are alike.
    across = length * (np.mean(sideways**2) if rows < _FEW_ROWS else np.mean(sideways) ** 2)
    if n_runs == 1:
        suspect = p > 4 * rows and (rows < 25 or memory < 1.05)
        shape, remedy = f"series have {length} time points and {p} nodes, and", "series.T"
    else:  # Many short runs are common, so their shape alone says less.
        suspect = p > 4 * rows and (length < p or across > memory)
        shape, remedy = f"{n_runs} runs of ({rows}, {p})", "[run.T for run in runs]"
    if suspect or across > 2 * memory:
        warn(
            f"The {shape} look transposed. Rows must be time points: if they are nodes, pass "
            f"{remedy}, or read with the transpose option.",
            DataWarning,
        )


def robust_spread(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each column's median and robust deviation, 1.4826 MAD."""
    median = np.nanmedian if np.isnan(values).any() else np.median
    middle = median(values, 0)
    return middle, 1.4826 * median(np.abs(values - middle), 0)


def warn_of_constant_runs(runs: Sequence[np.ndarray], names: np.ndarray) -> None:
    """Name the columns that never vary within some long run."""
    constant = np.zeros(len(names), dtype=bool)
    for run in runs:
        if len(run) >= LONG_RUN:
            constant |= np.fmin.reduce(run, 0) == np.fmax.reduce(run, 0)
    if constant.any():
        warn(
            f"Columns {quote_all(names[constant])} are constant within some run or subject. "
            "They are kept; drop them if they describe the subject and not the moment.",
            DataWarning,
        )
