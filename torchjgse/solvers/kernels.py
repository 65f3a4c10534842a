"""Block coordinate descent on the CPU, compiled by Numba.

Both steps of FLOG solve one small lasso per node, so they share `_lasso`. Matrices hold one node's
vector per row, to keep it contiguous: ``Bt`` is B transposed, and row j of ``beta`` is the
regression of node j on the others, ``-Omega[j] / Omega[j, j]``. Nothing here calls BLAS, whose
threads would compete with torch's.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numpy import ndarray

# Every fast-math flag except those that assume there is no inf or NaN: inf forbids an edge.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "arcp"},
}

SMALLEST_NOISE = 1e-12
"""A noise variance below this share of the node's variance counts as zero."""

_INNER_SHARE = 0.03
"""Each lasso's tolerance, as a share of the last round's largest change."""


def _kernel(function: Callable[..., Any]) -> Any:
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # Neither the package's folder nor the user's cache can be written.
        return numba.njit(**_OPTIONS)(function)


@_kernel
def _descend(
    gram: ndarray, residual: ndarray, values: ndarray, levels: ndarray, size: int, tol: float
) -> None:
    """Sweep a small lasso with unit curvatures until no coordinate moves by more than ``tol``."""
    for _ in range(1000):
        largest = 0.0
        for a in range(size):
            free = values[a] + residual[a]
            value = free - max(-levels[a], min(levels[a], free))
            change = value - values[a]
            if change != 0:
                values[a] = value
                row = gram[a * size : (a + 1) * size]
                for b in range(size):
                    residual[b] -= change * row[b]
                largest = max(largest, abs(change))
        if not largest > tol:
            return


@_kernel
def _lasso(
    gram: ndarray,
    unit: ndarray,
    target: ndarray,
    penalty: ndarray,
    beta: ndarray,
    fitted: ndarray,
    tol: float,
    work: tuple[ndarray, ndarray, ndarray],
) -> None:
    """Minimise ``beta' gram beta / 2 - target' beta + |penalty beta|_1`` in place.

    ``unit`` is ``diag(gram) ** -0.5``. ``fitted`` comes in as a guess at ``gram @ beta`` and leaves
    equal to it. Only the active set is swept, in a contiguous copy of its part of ``gram``.
    """
    active, small, vectors = work
    residual, values, levels, units = vectors[0], vectors[1], vectors[2], vectors[3]
    for attempt in range(100):
        held, violators, worst = 0, 0, 0.0
        for i in range(len(beta)):
            excess = (abs(target[i] - fitted[i]) - penalty[i]) * unit[i] * (beta[i] == 0)
            held += beta[i] != 0
            violators += excess > tol
        if attempt > 0 and violators == 0:
            return
        if violators > held + 16:
            # Under a common factor nearly all entries violate at first, and few are needed.
            for i in range(len(beta)):
                if beta[i] == 0:
                    worst = max(worst, (abs(target[i] - fitted[i]) - penalty[i]) * unit[i])
        bar, size = max(tol, worst / 2), 0
        for i in range(len(beta)):
            if beta[i] != 0 or (abs(target[i] - fitted[i]) - penalty[i]) * unit[i] > bar:
                active[size] = i
                units[size] = unit[i]
                values[size] = beta[i] / unit[i]
                levels[size] = penalty[i] * unit[i]
                size += 1
        for a in range(size):
            source, row, total = gram[active[a]], small[a * size : (a + 1) * size], 0.0
            for b in range(size):
                row[b] = source[active[b]]
            for b in range(size):
                row[b] *= units[a] * units[b]
                total += row[b] * values[b]
            residual[a] = target[active[a]] * units[a] - total
        _descend(small, residual, values, levels, size, tol)
        for i in range(len(beta)):
            fitted[i] = 0.0
        for a in range(size):
            weight = beta[active[a]] = values[a] * units[a]
            if weight != 0:
                source = gram[active[a]]
                for i in range(len(beta)):
                    fitted[i] += weight * source[i]


@_kernel
def _precision_sweep(
    S: ndarray,
    penalty: ndarray,
    W: ndarray,
    beta: ndarray,
    Omega: ndarray,
    tol: float,
    work: tuple[ndarray, ndarray, ndarray],
) -> float:
    """Update each column of the covariance W once, and rebuild Omega. Return the largest change.

    W may come from another S or penalty. It stays positive definite as long as each Schur
    complement is positive; if one is not, the sweep is given up and returns infinity.
    """
    p = len(S)
    unit, fitted, levels = np.empty(p), np.empty(p), np.empty(p)
    for j in range(p):
        unit[j] = 1 / np.sqrt(W[j, j])
    largest = 0.0
    for j in range(p):
        variance = S[j, j] + penalty[j, j]
        for i in range(p):
            fitted[i], levels[i] = W[j, i], penalty[j, i]
        levels[j] = np.inf
        _lasso(W, unit, S[j], levels, beta[j], fitted, tol / unit[j], work)
        fitted[j] = schur = variance
        for i in range(p):
            schur -= beta[j, i] * fitted[i]
        if not schur > SMALLEST_NOISE * variance:
            return np.inf
        unit[j] = 1 / np.sqrt(variance)
        for i in range(p):
            largest = max(largest, abs(fitted[i] - W[j, i]) * unit[i] * unit[j])
            W[j, i] = W[i, j] = fitted[i]
        for i in range(p):
            Omega[j, i] = -beta[j, i] / schur
        Omega[j, j] = 1 / schur
    for j in range(p):
        for i in range(j):
            Omega[j, i] = Omega[i, j] = (Omega[j, i] + Omega[i, j]) / 2 + 0.0
    return largest


@_kernel
def _restart(S: ndarray, penalty: ndarray, W: ndarray, beta: ndarray) -> None:
    """Set W to S, shrunk towards its diagonal as far as the penalty allows: positive definite."""
    share = 1.0
    for j in range(len(S)):
        for i in range(j):
            if penalty[j, i] < share * abs(S[j, i]):
                share = penalty[j, i] / abs(S[j, i])
    share = max(share, 1e-6)  # An unpenalised entry allows none, but S itself may be singular.
    for j in range(len(S)):
        for i in range(len(S)):
            W[j, i] = S[j, i] * (1 - share)
            beta[j, i] = 0.0
        W[j, j] = S[j, j] + penalty[j, j]


@_kernel
def _is_definite(Omega: ndarray) -> bool:
    """Return whether Gaussian elimination, which skips zeros, meets only positive pivots."""
    left = Omega.copy()
    for j in range(len(left)):
        if not left[j, j] > 0:
            return False
        for i in range(j + 1, len(left)):
            if left[j, i] != 0:
                weight, source, row = left[j, i] / left[j, j], left[j, i:], left[i, i:]
                for a in range(len(row)):
                    row[a] -= weight * source[a]
    return True


@_kernel
def _precision_step(
    S: ndarray,
    penalty: ndarray,
    W: ndarray,
    beta: ndarray,
    Omega: ndarray,
    restart: bool,
    wary: float,
    tol: float,
    work: tuple[ndarray, ndarray, ndarray],
) -> float:
    """Sweep W once, or more often if need be. Return the largest change, or infinity on failure.

    While W moves by more than ``wary``, its columns' regressions can disagree enough to make Omega
    indefinite, and B would run away under it.
    """
    largest, failures = 0.0, 0
    for _ in range(50):
        if restart:
            _restart(S, penalty, W, beta)
        moved = _precision_sweep(S, penalty, W, beta, Omega, tol, work)
        restart = moved == np.inf
        if restart:
            tol, failures = tol / 100, failures + 1
            if failures > 4:
                return np.inf
            continue
        largest, tol = max(largest, moved), min(tol, _INNER_SHARE * moved)
        if moved <= wary or _is_definite(Omega):
            break
    return largest


@_kernel
def _transition_sweep(
    xx: ndarray,
    yx: ndarray,
    penalty: ndarray,
    Omega: ndarray,
    Bt: ndarray,
    Dt: ndarray,
    tol: float,
    work: tuple[ndarray, ndarray, ndarray],
) -> float:
    """Update each column of B once, keeping ``D = Sxx B - Sxy``. Return the largest change."""
    p, k = Bt.shape
    unit, target, fitted, levels = np.empty(k), np.empty(k), np.empty(k), np.empty(k)
    for i in range(k):
        unit[i] = 1 / np.sqrt(xx[i, i])
    largest = 0.0
    for j in range(p):
        for i in range(k):
            target[i], fitted[i] = yx[j, i], Dt[j, i] + yx[j, i]
            levels[i] = penalty[j, i] / Omega[j, j]
        for neighbour in range(p):
            if neighbour != j and Omega[j, neighbour] != 0:
                weight, source = Omega[j, neighbour] / Omega[j, j], Dt[neighbour]
                for i in range(k):
                    target[i] -= weight * source[i]
        root = np.sqrt(Omega[j, j])
        _lasso(xx, unit, target, levels, Bt[j], fitted, tol / root, work)
        for i in range(k):
            largest = max(largest, abs(fitted[i] - yx[j, i] - Dt[j, i]) * unit[i] * root)
            Dt[j, i] = fitted[i] - yx[j, i]
    return largest


@_kernel
def _add_product(sparse: ndarray, dense: ndarray, total: ndarray) -> None:
    """Add ``sparse @ dense`` to ``total``, skipping the zeros of ``sparse``."""
    for j in range(sparse.shape[0]):
        row = total[j]
        for a in range(sparse.shape[1]):
            if sparse[j, a] != 0:
                weight, source = sparse[j, a], dense[a]
                for i in range(len(row)):
                    row[i] += weight * source[i]


@_kernel
def _residual_covariance(yx: ndarray, yy: ndarray, Bt: ndarray, Dt: ndarray) -> ndarray:
    """Return the residual covariance S."""
    p, k = Bt.shape
    S, right = yy.copy(), np.empty((k, p))
    for j in range(p):
        for i in range(k):
            right[i, j] = Dt[j, i] - yx[j, i]
    _add_product(Bt, right, S)
    for j in range(p):
        for i in range(j):
            S[j, i] = S[i, j] = (S[j, i] + S[i, j]) / 2
    return S


@_kernel
def alternate(
    xx: ndarray,
    yx: ndarray,
    yy: ndarray,
    lambda_bt: ndarray,
    lambda_omega: ndarray,
    Bt: ndarray,
    Omega: ndarray,
    W: ndarray,
    beta: ndarray,
    fit_omega: bool,
    restart: bool,
    change: float,
    tol: float,
    max_rounds: int,
) -> tuple[int, float]:
    """Alternate sweeps over Omega and B, in place, until neither changes by more than ``tol``.

    Return the number of rounds and the last change, which is infinite if there is no solution.
    Each round is solved only as finely as the change of the round before deserves.
    """
    p, k = Bt.shape
    most = max(p, k)
    work = (np.empty(most, np.uint32), np.empty(most * most), np.empty((4, most)))
    Dt = np.empty((p, k))
    for j in range(p):
        for i in range(k):
            Dt[j, i] = -yx[j, i]
    _add_product(Bt, xx, Dt)
    S = _residual_covariance(yx, yy, Bt, Dt)
    wary = 0.01 if k else np.inf
    for rounds in range(1, max_rounds + 1):
        before, change = change, 0.0
        inner_tol = _INNER_SHARE * min(before, 0.1)
        if fit_omega:
            for j in range(p):
                if not S[j, j] + lambda_omega[j, j] > SMALLEST_NOISE * yy[j, j]:
                    return rounds, np.inf
            change = _precision_step(
                S, lambda_omega, W, beta, Omega, restart, wary, inner_tol, work
            )
            if change == np.inf:
                return rounds, change
        if k:
            moved = _transition_sweep(xx, yx, lambda_bt, Omega, Bt, Dt, inner_tol, work)
            change = max(change, moved)
        if k and fit_omega:
            # Carrying W - S over keeps W feasible. A W that lags behind S gives an Omega whose
            # small eigenvalues are wrong, even negative, and B then runs away along them.
            old, S = S, _residual_covariance(yx, yy, Bt, Dt)
            for j in range(p):
                for i in range(p):
                    W[j, i] += S[j, i] - old[j, i]
        if rounds > 1 and change > 1.2 * before:
            wary /= 4
        restart = False
        if change <= tol:
            return rounds, change
    return max_rounds, change
