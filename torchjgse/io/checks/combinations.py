"""Find series that follow from others: totals, spreads, and channels with an average reference.

Their residuals are collinear, so Omega has no finite estimate among them, and the fit reports
dependences that are only arithmetic.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from torchjgse.exceptions import quote_names
from torchjgse.io.log import quote_all
from torchjgse.memory import column_slabs

_UNEXPLAINED = 2e-3
"""The share of what its own past leaves open that the others may leave open of a combination.
An average of ratings, rounded to one decimal, keeps about this much."""
_MARGIN = 2.0
"""Near misses are named too, so that dropping the named columns does not bring up the next."""
_RIDGE = 1e-7
"""Keeps an exact combination invertible, with digits to spare for removing terms one by one."""
_SPARE_ROWS = 12
"""With this many more rows than terms, chance does not explain a column so well."""
_MOST_ROWS = 2000
_ALL_AT_ONCE, _WINDOW = 256, 64
"""Among more columns than the first, each is compared with a window of neighbours only."""
_MOST_FOUND, _MOST_EXPLAINED = 50, 3


@dataclass(frozen=True)
class _Combination:
    column: int
    parts: list[int]  # Left empty where the message has no room for them.
    total: float | None = None  # What the column and its parts add up to, if that is fixed.


def describe_combinations(series: np.ndarray, names: np.ndarray, skip: np.ndarray) -> str | None:
    """Name the columns that follow from others, and which to drop. ``skip`` marks known copies."""
    found = _among_all(series) if series.shape[1] > 2 else []
    usable = ~skip
    usable[[combination.column for combination in found]] = False
    for columns, rows in _windows(series):
        if len(found) < _MOST_FOUND:
            found += _within(series, columns[usable[columns]], rows, _MOST_EXPLAINED - len(found))
            usable[[combination.column for combination in found]] = False
    found = [combination for combination in found if not skip[combination.column]]
    if not found:
        return None
    told = [_tell(combination, names) for combination in found[:_MOST_EXPLAINED]]
    more = f"; and {len(found) - len(told)} more likewise" if len(found) > len(told) else ""
    dropped = quote_all(names[combination.column] for combination in found)
    which = (
        f"one of them, such as {dropped}"
        if len(found) == 1 and found[0].total is not None
        else dropped
    )
    return (
        f"Some series follow from others, which gives dependences that are only arithmetic: "
        f"{'; '.join(told)}{more}. Leave them out with the exclude option: drop {which}."
    )


def _tell(combination: _Combination, names: np.ndarray) -> str:
    if combination.total is None:
        parts = quote_names(names[combination.parts], 12)
        return f"{str(names[combination.column])!r} is a combination of {parts}"
    members = names[sorted([*combination.parts, combination.column])]
    listed = (
        quote_names(members, 12)
        if len(members) <= 12
        else (f"the {len(members)} columns from {str(members[0])!r} to {str(members[-1])!r}")
    )
    return f"{listed} sum to {f'{combination.total:.4g}' if combination.total else 'zero'}"


def _among_all(series: np.ndarray) -> list[_Combination]:
    """Look for a fixed sum of all columns, which shows however few the rows are."""
    rows, p = series[:: -(-len(series) // _MOST_ROWS)], series.shape[1]
    sums = np.sum([slab.sum(1) for slab in column_slabs(rows)], axis=0)
    complete = ~np.isnan(sums)
    if complete.sum() < _SPARE_ROWS:
        return []
    variances = np.concatenate([slab[complete].var(0) for slab in column_slabs(rows)])
    if np.var(sums[complete]) >= _UNEXPLAINED * variances.min():
        return []
    return [_Combination(p - 1, list(range(p - 1)), _fixed_total(sums[complete]))]


def _fixed_total(sums: np.ndarray) -> float:
    return float(sums.mean()) if abs(sums.mean()) > 3 * sums.std() + 1e-9 else 0.0


def _windows(series: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield neighbouring columns, as many as their complete rows allow, and the rows to use."""
    p = series.shape[1]
    rows = np.arange(1, len(series), -(-len(series) // _MOST_ROWS))
    width, start = p if p <= _ALL_AT_ONCE else _WINDOW, 0
    while width >= 3:
        columns = np.arange(start, min(start + width, p))
        complete = rows[~np.isnan(series[rows, start : start + width]).any(1)]
        if len(complete) < len(columns) + _SPARE_ROWS:
            width = 2 * width // 3
            continue
        yield columns, complete
        if start + width >= p:
            return
        start += width // 2


def _within(
    series: np.ndarray, columns: np.ndarray, rows: np.ndarray, n_explained: int
) -> list[_Combination]:
    """Take out the best explained column until none follows from the rest."""
    now, before = (series[np.ix_(rows - lag, columns)].astype(np.float64) for lag in (0, 1))
    paired = ~np.isnan(before).any(1)
    # A spread of levels follows from the changes in its parts only together with its own past.
    with_past = paired.sum() >= 2 * len(columns) + _SPARE_ROWS
    terms = np.hstack([now[paired], before[paired]]) if with_past else now
    varies = (np.ptp(terms, axis=0) > 0).reshape(1 + with_past, -1).all(0)
    columns, terms = columns[varies], terms[:, np.tile(varies, 1 + with_past)]
    if (p := len(columns)) < 2:
        return []
    S = np.corrcoef(terms.T) + _RIDGE * np.eye(terms.shape[1])
    open_share = 1 - np.diag(S, p) ** 2 if with_past else _open_share(now, before)[varies]

    found: list[_Combination] = []
    kept = np.arange(p)
    while len(kept) > 1:
        chosen = np.r_[kept, kept + p] if with_past else kept
        P = np.linalg.inv(S[np.ix_(chosen, chosen)])
        bounds = _UNEXPLAINED * open_share[kept] * (1 - len(chosen) / len(terms))
        ratios = 1 / np.abs(np.diag(P)[: len(kept)]) / np.maximum(bounds, _RIDGE)
        if with_past and ratios.min() < _MARGIN:  # What the past alone fixes is a true edge.
            ratios[np.diag(np.linalg.inv(P[: len(kept), : len(kept)])) < 10 * bounds] = np.inf
        if ratios[worst := int(ratios.argmin())] >= (_MARGIN if found else 1):
            break
        own, parts, total = kept[worst], [], None
        if len(found) < n_explained:
            bound = max(2 * _MARGIN * bounds[worst], 20 * _RIDGE)
            others = np.setdiff1d(chosen[_needed(P, worst, bound)] % p, own)
            sums = terms[:, [own, *others]].sum(1)
            if sums.var() < _UNEXPLAINED * terms[:, [own, *others]].var(0).min():
                total = _fixed_total(sums)
            parts = columns[others].tolist()
        found.append(_Combination(int(columns[own]), parts, total))
        kept = np.delete(kept, worst)
    return found


def _open_share(now: np.ndarray, before: np.ndarray) -> np.ndarray:
    """The share of each column's variance that is new from one row to the next, at most 1."""
    steps = now - before
    jumps = np.nansum(steps**2, 0) / np.maximum(np.isfinite(steps).sum(0), 1)
    return np.minimum(jumps / np.maximum(now.var(0), np.finfo(float).tiny), 1)


def _needed(P: np.ndarray, target: int, bound: float) -> np.ndarray:
    """Mark the terms that the target needs: remove the least useful while it stays explained."""
    needed = np.ones(len(P), dtype=bool)
    while needed.sum() > 2:
        others = np.flatnonzero(needed & (np.arange(len(P)) != target))
        without = P[target, target] - P[target, others] ** 2 / P[others, others]
        if without.max() < 1 / bound:
            break
        needed[least := others[without.argmax()]] = False
        P = P - np.outer(P[least], P[least] / P[least, least])
    return needed
