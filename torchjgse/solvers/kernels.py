"""Block coordinate descent on the CPU, compiled by Numba.

Both steps of FLOG solve one small lasso per node, so they share `_lasso`. Matrices hold one node's
vector per row, to keep it contiguous: ``Bt`` is B transposed, and row j of ``beta`` is the
regression of node j on the others, ``-Omega[j] / Omega[j, j]``. Nothing here calls BLAS, whose
threads would compete with torch's. The kernels share one file because Numba's cache does not
notice a change in another file's function. ``reach`` is the factor of over-relaxation.
"""

from typing import Any

import numpy as np
from numba.core.types import ExternalFunction, intc, void, voidptr
from numpy import ndarray

from torchjgse.solvers.compiled import kernel
from torchjgse.solvers.interrupts import COUNTDOWN, ERROR, STOPPED, WORK_BETWEEN_LOOKS
from torchjgse.solvers.likelihood import SMALLEST_NOISE

# From Python's stable C interface. Called by name, they leave the kernels fit for the cache.
_take_lock: Any = ExternalFunction("PyGILState_Ensure", intc())
_release_lock: Any = ExternalFunction("PyGILState_Release", void(intc))
_run_signal_handlers: Any = ExternalFunction("PyErr_CheckSignals", intc())
_set_error_aside: Any = ExternalFunction("PyErr_Fetch", void(voidptr, voidptr, voidptr))

_MOST_SWEEPS = 50
_MOST_DESCENTS = 1000

_PATIENCE, _MOST_LEAPS = 10, 8
"""Exact steps come after so many sweeps, and one more for every two entries. Each but the last
ends where an entry reaches zero."""

_JITTER = 1e-10
"""Added to the unit curvatures in an exact step, as the predictors may outnumber the rows."""

_INNER_SHARE = 0.02
"""Each lasso's tolerance, as a share of the last round's largest change."""

_CALL_COST, _PASSES = 200, 20
"""What even an empty lasso costs: so many multiplications, and so many passes over its entries."""

Scratch = tuple[ndarray, ndarray, ndarray]
"""Room for a lasso's active set, its small matrix and its vectors."""


@kernel
def _is_stopped(watch: ndarray) -> bool:
    """Look for signals, and start a new countdown. See `torchjgse.solvers.interrupts`."""
    watch[COUNTDOWN] = WORK_BETWEEN_LOOKS
    if not watch[STOPPED]:
        state = _take_lock()
        if _run_signal_handlers():
            error = watch[ERROR:]
            _set_error_aside(error.ctypes, error[1:].ctypes, error[2:].ctypes)
            watch[STOPPED] = True
        _release_lock(state)
    return watch[STOPPED] != 0


@kernel
def _add_rows(matrix: ndarray, rows: ndarray, weights: ndarray, count: int, total: ndarray) -> None:
    """Add ``count`` weighted rows to ``total``. Four at a time spare most loads and stores."""
    for a in range(0, count - 3, 4):
        r0, r1, r2, r3 = (
            matrix[rows[a]],
            matrix[rows[a + 1]],
            matrix[rows[a + 2]],
            matrix[rows[a + 3]],
        )
        w0, w1, w2, w3 = weights[a], weights[a + 1], weights[a + 2], weights[a + 3]
        for i in range(len(total)):
            total[i] += w0 * r0[i] + w1 * r1[i] + w2 * r2[i] + w3 * r3[i]
    for a in range(count - count % 4, count):
        r0, w0 = matrix[rows[a]], weights[a]
        for i in range(len(total)):
            total[i] += w0 * r0[i]


@kernel
def _list_entries(vector: ndarray, scale: float, places: ndarray, values: ndarray) -> int:
    """List the places and scaled values of a vector's non-zero entries. Return their number."""
    count = 0
    for i in range(len(vector)):
        if vector[i] != 0:
            places[count], values[count] = i, scale * vector[i]
            count += 1
    return count


@kernel
def _solve_definite(matrix: ndarray, vector: ndarray) -> bool:
    """Solve in place by Cholesky's method, on the lower triangle. Return whether that worked."""
    for a in range(len(vector)):
        row = matrix[a]
        for b in range(a + 1):
            other, total = matrix[b], row[b]
            for c in range(b):
                total -= row[c] * other[c]
            if b == a and not total > 0:
                return False
            row[b] = total / other[b] if b < a else np.sqrt(total)
        for c in range(a):
            vector[a] -= row[c] * vector[c]
        vector[a] /= row[a]
    for a in range(len(vector) - 1, -1, -1):
        vector[a] /= matrix[a, a]
        for c in range(a):
            vector[c] -= matrix[a, c] * vector[a]
    return True


@kernel
def _leap(gram: ndarray, residual: ndarray, values: ndarray, levels: ndarray, size: int) -> bool:
    """Go towards the minimum over the non-zero values. Return whether one reached zero before."""
    held, step = np.empty(size, np.uint32), np.empty(size)
    count = _list_entries(values[:size], 1.0, held, step)
    matrix = np.empty((count, count))
    for a in range(count):
        i = held[a]
        step[a] = residual[i] - (levels[i] if values[i] > 0 else -levels[i])
        for b in range(a):
            matrix[a, b] = gram[i * size + held[b]]
        matrix[a, a] = 1 + _JITTER
    if not _solve_definite(matrix, step[:count]):
        return False
    share, first = 1.0, -1
    for a in range(count):
        value = values[held[a]]
        if value * (value + share * step[a]) < 0 and levels[held[a]] > 0:
            share, first = -value / step[a], a
    for a in range(count):
        i = held[a]
        change = -values[i] if a == first else share * step[a]
        values[i] += change
        for b in range(size):
            residual[b] -= change * gram[i * size + b]
    return first >= 0


@kernel
def _descend(
    gram: ndarray, residual: ndarray, values: ndarray, levels: ndarray, size: int, tol: float
) -> int:
    """Sweep a small lasso with unit curvatures until no coordinate moves by more than ``tol``.

    Return the number of sweeps. They crawl among collinear predictors, such as trending levels, so
    many are followed by exact steps that cost about as much.
    """
    for sweeps in range(1, _MOST_DESCENTS + 1):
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
            return sweeps
        if sweeps % (_PATIENCE + size // 2) == 0:
            for _ in range(_MOST_LEAPS):
                if not _leap(gram, residual, values, levels, size):
                    break
    return _MOST_DESCENTS


@kernel
def _lasso(
    gram: ndarray,
    unit: ndarray,
    target: ndarray,
    penalty: ndarray,
    beta: ndarray,
    fitted: ndarray,
    tol: float,
    work: Scratch,
) -> int:
    """Minimise ``beta' gram beta / 2 - target' beta + |penalty beta|_1`` in place.

    ``unit`` is ``diag(gram) ** -0.5``. ``fitted`` comes in as a guess at ``gram @ beta`` and leaves
    equal to it. Only the active set is swept, in a contiguous copy of its part of ``gram``.
    Return about how many multiplications that took.
    """
    active, small, vectors = work
    residual, values, levels = vectors[0], vectors[1], vectors[2]
    units, excess = vectors[3], vectors[4]
    cost = _CALL_COST
    for attempt in range(100):
        held, violators, worst = 0, 0, 0.0
        for i in range(len(beta)):
            excess[i] = (abs(target[i] - fitted[i]) - penalty[i]) * unit[i] if beta[i] == 0 else 0.0
            held += beta[i] != 0
            violators += excess[i] > tol
        if attempt > 0 and violators == 0:
            break
        if violators > held + 16:
            # Under a common factor nearly all entries violate at first, and few are needed.
            worst = _largest(excess[: len(beta)])
        bar, size = max(tol, worst / 2), 0
        for i in range(len(beta)):
            active[size] = i
            size += (beta[i] != 0) | (excess[i] > bar)
        for a in range(size):
            i = active[a]
            units[a], values[a], levels[a] = unit[i], beta[i] / unit[i], penalty[i] * unit[i]
        for a in range(size):
            source, row, total = gram[active[a]], small[a * size : (a + 1) * size], 0.0
            for b in range(size):
                row[b] = source[active[b]]
            for b in range(size):
                row[b] *= units[a] * units[b]
                total += row[b] * values[b]
            residual[a] = target[active[a]] * units[a] - total
        sweeps = _descend(small, residual, values, levels, size, tol)
        cost += sweeps * size * size + (size + _PASSES) * len(beta)
        held = 0
        for a in range(size):
            weight = beta[active[a]] = values[a] * units[a]
            active[held], values[held] = active[a], weight
            held += weight != 0
        for i in range(len(beta)):
            fitted[i] = 0.0
        _add_rows(gram, active, values, held, fitted)
    return cost


@kernel
def _precision_sweep(
    S: ndarray,
    penalty: ndarray,
    W: ndarray,
    beta: ndarray,
    noise: ndarray,
    reach: float,
    tol: float,
    work: Scratch,
    watch: ndarray,
) -> float:
    """Update each column of the covariance W once. Return the largest change.

    W may come from another S or penalty. It stays positive definite as long as each Schur
    complement, kept in ``noise``, is positive; if one is not, the sweep returns infinity.
    """
    p = len(S)
    unit, fitted, levels, moves = np.empty(p), np.empty(p), np.empty(p), np.empty(p)
    for j in range(p):
        unit[j], moves[j] = 1 / np.sqrt(W[j, j]), 0.0
    for j in range(p):
        row, own, variance = W[j], beta[j], S[j, j] + penalty[j, j]
        for i in range(p):
            fitted[i], levels[i] = row[i], penalty[j, i]
        levels[j] = np.inf
        watch[COUNTDOWN] -= _lasso(W, unit, S[j], levels, own, fitted, tol / unit[j], work)
        if watch[COUNTDOWN] < 0 and _is_stopped(watch):
            return np.inf
        fitted[j] = schur = variance
        for i in range(p):
            schur -= own[i] * fitted[i]
        if not schur > SMALLEST_NOISE * variance:
            return np.inf
        noise[j], unit[j] = schur, 1 / np.sqrt(variance)
        scale = unit[j]
        for i in range(p):
            change = fitted[i] - row[i]
            moves[i] = max(moves[i], abs(change) * unit[i] * scale)
            row[i] += change * (reach if own[i] == 0 else 1.0)
        row[j] = variance
        for i in range(p):
            W[i, j] = row[i]
    return _largest(moves)


@kernel
def _largest(values: ndarray) -> float:
    largest = 0.0
    for value in values:
        largest = max(largest, value)
    return largest


@kernel
def _build_precision(beta: ndarray, noise: ndarray, Omega: ndarray) -> None:
    """Average what the two regressions say of each entry, so that Omega is exactly symmetric."""
    for j in range(len(Omega)):
        for i in range(j):
            Omega[j, i] = Omega[i, j] = 0.0 - (beta[j, i] / noise[j] + beta[i, j] / noise[i]) / 2
        Omega[j, j] = 1 / noise[j]


@kernel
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


@kernel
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


@kernel
def _precision_step(
    S: ndarray,
    penalty: ndarray,
    W: ndarray,
    beta: ndarray,
    noise: ndarray,
    Omega: ndarray,
    restart: bool,
    settled: float,
    reach: float,
    tol: float,
    work: Scratch,
    watch: ndarray,
) -> float:
    """Sweep W until it moves by at most ``settled``. Return the largest change, or infinity.

    While W moves much, its columns' regressions can disagree enough to make Omega indefinite, and
    B would run away under it; the sweeps then go on. With ``settled`` infinite, Omega is not built.
    """
    largest, failures = 0.0, 0
    for sweep in range(_MOST_SWEEPS):
        if restart:
            _restart(S, penalty, W, beta)
        moved = _precision_sweep(S, penalty, W, beta, noise, reach, tol, work, watch)
        restart = moved == np.inf
        if restart:
            tol, reach, failures = tol / 100, 1.0, failures + 1
            if failures > 4 or watch[STOPPED]:
                return np.inf
            continue
        largest, tol = max(largest, moved), min(tol, _INNER_SHARE * moved)
        if settled == np.inf:
            break
        if moved <= (min(settled, 0.01) if failures else settled) or sweep == _MOST_SWEEPS - 1:
            _build_precision(beta, noise, Omega)
            if moved <= 0.01 * settled**0.5 or _is_definite(Omega):
                break
    return largest


@kernel
def _transition_sweep(
    xx: ndarray,
    yx: ndarray,
    penalty: ndarray,
    Omega: ndarray,
    Bt: ndarray,
    Dt: ndarray,
    reach: float,
    tol: float,
    work: Scratch,
    watch: ndarray,
) -> float:
    """Update each column of B once, keeping ``D = Sxx B - Sxy``. Return the largest change."""
    p, k = Bt.shape
    unit, target, fitted, levels = np.empty(k), np.empty(k), np.empty(k), np.empty(k)
    old, moves = np.empty(k), np.empty(k)
    for i in range(k):
        unit[i], moves[i] = 1 / np.sqrt(xx[i, i]), 0.0
    for j in range(p):
        own, D, cross, weight = Bt[j], Dt[j], yx[j], Omega[j, j]
        for i in range(k):
            old[i], target[i], fitted[i] = own[i], D[i] + cross[i], D[i] + cross[i]
            levels[i] = penalty[j, i] / weight
        count = _list_entries(Omega[j], -1 / weight, work[0], work[2][0])
        _add_rows(Dt, work[0], work[2][0], count, target)
        root = np.sqrt(weight)
        cost = _lasso(xx, unit, target, levels, own, fitted, tol / root, work)
        watch[COUNTDOWN] -= cost + count * k
        if watch[COUNTDOWN] < 0 and _is_stopped(watch):
            return np.inf
        # Going beyond the minimum is a descent only while no entry crosses or leaves a zero.
        crossings = 0
        for i in range(k):
            crossings += (own[i] + (reach - 1) * (own[i] - old[i])) * old[i] <= 0 and old[i] != 0
        stretch = reach if count > 1 and not crossings else 1.0
        for i in range(k):
            change = fitted[i] - cross[i] - D[i]
            moves[i] = max(moves[i], abs(change) * unit[i] * root)
            D[i] += stretch * change
            own[i] += (stretch - 1) * (own[i] - old[i])
    return _largest(moves)


@kernel
def _add_product(sparse: ndarray, dense: ndarray, total: ndarray) -> None:
    """Add ``sparse @ dense`` to ``total``, skipping the zeros of ``sparse``."""
    places, values = np.empty(sparse.shape[1], np.uint32), np.empty(sparse.shape[1])
    for j in range(len(sparse)):
        _add_rows(dense, places, values, _list_entries(sparse[j], 1.0, places, values), total[j])


@kernel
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


@kernel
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
    watch: ndarray,
) -> tuple[int, float]:
    """Alternate sweeps over Omega and B, in place, until neither changes by more than ``tol``.

    Return the number of rounds and the last change, which is infinite if there is no solution.
    Each round is solved only as finely as the change of the round before deserves. Once
    ``watch`` is stopped it returns at once, and what it leaves means nothing.
    """
    p, k = Bt.shape
    most = max(p, k)
    work = (np.empty(most, np.uint32), np.empty(most * most), np.empty((5, most)))
    Dt = np.empty((p, k))
    for j in range(p):
        for i in range(k):
            Dt[j, i] = -yx[j, i]
    _add_product(Bt, xx, Dt)
    S = _residual_covariance(yx, yy, Bt, Dt)
    noise, care, reach = np.empty(p), 1.0, 1.0
    for rounds in range(1, max_rounds + 1):
        before, change = change, 0.0
        inner_tol = _INNER_SHARE * min(before, 0.1) * care**0.5
        settled = (1.0 if care == 1 else care * min(before, 0.1)) if k else np.inf
        if fit_omega:
            for j in range(p):
                if not S[j, j] + lambda_omega[j, j] > SMALLEST_NOISE * yy[j, j]:
                    return rounds, np.inf
            change = _precision_step(
                S,
                lambda_omega,
                W,
                beta,
                noise,
                Omega,
                restart,
                settled,
                reach,
                inner_tol,
                work,
                watch,
            )
            if change == np.inf:
                return rounds, change
        if k:
            moved = _transition_sweep(
                xx, yx, lambda_bt, Omega, Bt, Dt, reach, inner_tol, work, watch
            )
            if watch[STOPPED]:
                return rounds, np.inf
            change = max(change, moved)
        if k and fit_omega:
            # Carrying W - S over keeps W feasible. A W that lags behind S gives an Omega whose
            # small eigenvalues are wrong, even negative, and B then runs away along them.
            old, S = S, _residual_covariance(yx, yy, Bt, Dt)
            for j in range(p):
                for i in range(p):
                    W[j, i] += S[j, i] - old[j, i]
        # Exact alternation cannot cycle, so growing changes call for more care. Changes that
        # shrink slowly call for over-relaxation, which about halves the number of rounds.
        if rounds > 1 and change > 1.05 * before:
            care, reach = max(care / 2, 1e-3), 1.0
        elif rounds > 1 and 0.6 * before < change < min(before, 0.03):
            reach = min(reach + 0.15, 1.6)
        restart = False
        if change <= tol:
            break
    if fit_omega:
        _build_precision(beta, noise, Omega)
    return rounds, change
