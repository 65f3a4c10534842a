"""Refuse series that cannot be fitted, and warn of those that are probably not what was meant."""

import numpy as np

from torchjgse.data.scaling import column_slabs, robust_spread
from torchjgse.exceptions import DataWarning, quote_names, warn

_JUMP = 15.0
"""In robust deviations. A two-for-one split is about 40 in daily returns."""

_LONG_RUN = 20
"""In shorter runs, such as the days of a diary, a constant column is no surprise."""


def refuse_unusable(series: np.ndarray, names: np.ndarray) -> None:
    """Raise if a column has infinite values, no values, or only one value."""
    low, high = np.fmin.reduce(series, 0), np.fmax.reduce(series, 0)
    size = np.maximum(np.abs(low), np.abs(high))
    for faulty, message in (
        (np.isinf(size), "hold infinite values; set those to NaN to skip them"),
        (np.isnan(size), "have no values at all; drop them"),
        (low == high, "are constant, so they say nothing about a network; drop them"),
        (
            (size > np.float64(1e100)) | (size < np.float64(1e-100)),
            "are too large or small; rescale them",
        ),
    ):
        if faulty.any():
            raise ValueError(f"Columns {quote_names(names[faulty])} {message}.")


def blame_for_gaps(series: np.ndarray, names: np.ndarray) -> str:
    """Name the columns that are missing where others are not, or else blame whole rows."""
    empty = np.logical_and.reduce([np.isnan(slab).all(1) for slab in column_slabs(series)])
    missing = np.concatenate([np.isnan(slab[~empty]).sum(0) for slab in column_slabs(series)])
    if missing.max() == 0 or missing.max() < empty.sum() / 10:
        return "Whole rows are missing, not single columns."
    order = np.argsort(-missing, kind="stable")
    worst = order[missing[order] >= missing.max() / 2]
    return (
        f"Columns {quote_names(names[worst])} miss up to {missing.max()} values each; "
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
            f"Columns {quote_names(names[constant])} are constant within some run or subject. "
            "They are kept; drop them if they describe the subject and not the moment.",
            DataWarning,
        )


def warn_of_mistakes(series: np.ndarray, names: np.ndarray, labelled: bool, robust: bool) -> None:
    """Warn of a matrix that is not a series, of levels, jumps and copied columns."""
    length, p = series.shape
    facts = [_describe(slab) for slab in column_slabs(series)]
    persistence, sideways, jumps, signature = (np.concatenate(f) for f in zip(*facts, strict=True))
    if length == p > 2 and np.allclose(series[:50, :50], series[:50, :50].T, atol=0):
        warn(
            "The series form a symmetric matrix, like a covariance. Pass the (time, nodes) series "
            "themselves, or give a covariance to graphical_lasso.",
            DataWarning,
        )
        return
    if not labelled and _looks_transposed(length, persistence, sideways):
        warn(
            f"The series have {length} time points and {p} nodes, and look transposed. Rows must "
            "be time points: if they are nodes, pass series.T.",
            DataWarning,
        )
    # The first bound is about the 5% point of the Dickey-Fuller test.
    wandering = ((length * (1 - persistence) < 14) & (persistence > 0.9)) | (persistence > 0.995)
    if wandering.mean() >= 0.5:
        warn(
            f"Columns {quote_names(names[wandering])} wander like price levels, which gives "
            "spurious edges. Take differences: transform='log-diff' or 'diff' when reading.",
            DataWarning,
        )
    elif jumps.any() and not robust:
        warn(
            f"Columns {quote_names(names[jumps])} have jumps of over {_JUMP:g} robust deviations, "
            "such as unadjusted splits, which can dominate the fit. Set robust='winsorize'.",
            DataWarning,
        )
    order = np.argsort(signature[:, 0])
    same = np.abs(np.diff(signature[order], axis=0)).max(1) < 1e-6
    if same.any() and length > 3:
        first, second = np.sort(order[same.argmax() :][:2])
        more = f" (and so are {same.sum() - 1} more pairs)" if same.sum() > 1 else ""
        warn(
            f"Columns {quote_names(names[[first, second]])} are the same up to scale{more}, so "
            "their edges cannot be told apart; drop one of them.",
            DataWarning,
        )


def _describe(values: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return per column: correlations with its past and its neighbour, jumps, and a signature."""
    middle, deviation = robust_spread(values)
    jumps = (np.nanmax(np.abs(values - middle), 0) > _JUMP * deviation) & (deviation > 0)
    scores = (values - np.nanmean(values, 0)) / np.nanstd(values, 0)
    steps = np.diff(scores, axis=0)
    persistence = 1 - np.nansum(steps**2, 0) / np.maximum(np.isfinite(steps).sum(0), 1) / 2
    scores = np.nan_to_num(scores)
    sideways = (scores[:, 1:] * scores[:, :-1]).mean(0)
    # Copies share their projections on any direction, so sorting finds them with no p^2 work.
    directions = np.random.default_rng(0).standard_normal((len(values), 3))
    signature = np.abs(np.einsum("tp,tk->pk", scores, directions)) / np.sqrt(len(values))
    return persistence, sideways, jumps, signature


def _looks_transposed(length: int, persistence: np.ndarray, sideways: np.ndarray) -> bool:
    """Wide data are suspect if they are very short, or show no more memory down than across."""
    p = len(persistence)
    if p <= 1.5 * length:
        return False
    memory = length * np.mean(persistence**2)
    across = length * np.mean(sideways**2)
    return bool(across > 2 * memory or (p > 4 * length and (length < 25 or memory < 1.05)))
