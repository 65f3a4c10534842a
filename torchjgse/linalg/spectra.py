"""Eigenvalues and determinants of sparse matrices, with no dense matrix of their size."""

import numpy as np
import scipy.sparse
import scipy.sparse.linalg
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from torchjgse.linalg import krylov

MOST_EXACT = 5_000
"""The most nodes whose Omega is factorised. On a random graph the factor fills in as p^2."""

_SMALL = 50
"""ARPACK needs a matrix well larger than the vectors that it keeps."""

_PROBES, _LANCZOS_STEPS = 32, 30

_MOST_DENSE = 1_000
"""The most states that feed back on each other whose eigenvalues are all computed."""

_POWERS, _KRYLOV = 1_000, 30


def unit_diagonal(Omega: csr_array) -> csr_array:
    """Return Omega scaled on both sides to a diagonal of ones."""
    unit = Omega.diagonal() ** -0.5
    return csr_array(Omega * unit * unit[:, None])


def least_eigenpairs(
    matrix: csr_array, count: int, tol: float = 1e-4
) -> tuple[np.ndarray, np.ndarray]:
    """Return the ``count`` least eigenvalues, to a relative ``tol``, and their vectors."""
    p = matrix.shape[0]
    if not matrix.data.any():
        return np.zeros(1), np.eye(p, 1)
    if p <= _SMALL:
        values, vectors = np.linalg.eigh(matrix.toarray())
        return values[:count], vectors[:, :count]
    # ARPACK's own restarts are not seeded. A diagonal with no two entries alike spares it those.
    generator = np.random.default_rng(0)
    nudge = scipy.sparse.diags_array(1e-3 * tol * generator.random(p) - 1)
    start = generator.standard_normal(p)
    values, vectors = scipy.sparse.linalg.eigsh(
        matrix + nudge, count, which="SA", v0=start, tol=tol
    )
    return values + 1, vectors


def greatest_eigenvalue(matrix: csr_array) -> float:
    """Return a little more than the greatest eigenvalue of a matrix with a unit diagonal."""
    links = csr_array(scipy.sparse.eye_array(matrix.shape[0]) - matrix)
    return 1 - 1.05 * float(least_eigenpairs(links, 1, 1e-2)[0][0])


def log_determinant(Omega: csr_array) -> float:
    """Return the log-determinant, or minus infinity if Omega is not positive definite.

    The part that belongs to more than `MOST_EXACT` connected nodes is estimated, with a fixed seed.
    """
    if not ((own := Omega.diagonal()) > 0).all():
        return -np.inf
    scaled, labels = unit_diagonal(Omega), connected_components(Omega, directed=False)[1]
    sizes, total = np.bincount(labels), float(np.log(own).sum())
    huge = sizes > MOST_EXACT
    packs = np.where(huge, -1, np.cumsum(sizes * ~huge) // MOST_EXACT)
    for pack in np.unique(packs):
        nodes = np.flatnonzero(packs[labels] == pack)
        method = _estimate_log_determinant if huge[labels[nodes[0]]] else _log_determinant
        total += method(scaled[nodes][:, nodes])
    return total


def _log_determinant(scaled: csr_array) -> float:
    try:
        factor = scipy.sparse.linalg.splu(
            scipy.sparse.csc_matrix(scaled),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )
    except RuntimeError:  # It is exactly singular.
        return -np.inf
    pivots = factor.U.diagonal()
    definite = (pivots > 0).all() and (factor.perm_r == factor.perm_c).all()
    return float(np.log(pivots).sum()) if definite else -np.inf


def _estimate_log_determinant(scaled: csr_array) -> float:
    """Lanczos quadrature on random signs, for what the series' first two terms leave."""
    p = scaled.shape[0]
    links = csr_array(scaled - scipy.sparse.eye_array(p))
    if least_eigenpairs(links, 1, 1e-6)[0][0] <= -1:
        return -np.inf
    probes = np.random.default_rng(0).choice([-1.0, 1.0], (p, _PROBES))
    moved = links @ probes
    known = (np.vdot(probes, moved) - np.vdot(moved, moved) / 2) / _PROBES
    apply = krylov.on_columns(scaled.dot)
    total = krylov.log_quadrature(apply, krylov.as_layers(probes), _LANCZOS_STEPS).mean()
    return float(total - known - np.square(links.data).sum() / 2)


def spectral_radius(B: csr_array) -> float:
    """Return the largest modulus of the companion matrix's eigenvalues; below 1 is stable.

    It is estimated where more than `_MOST_DENSE` states feed back on each other.
    """
    size, p = B.shape
    shift = scipy.sparse.eye_array(size, size - p, format="csr")
    companion = csr_array(scipy.sparse.hstack([B, shift], format="csr"))
    companion.eliminate_zeros()
    # The eigenvalues are those of the groups within which each state can reach every other.
    labels = connected_components(companion, connection="strong")[1]
    sizes = np.bincount(labels)
    radius = np.abs(companion.diagonal())[sizes[labels] == 1].max(initial=0)
    looped = np.flatnonzero(sizes[labels] > 1)
    order = looped[np.argsort(labels[looped], kind="stable")]
    companion, ends = companion[order][:, order], np.cumsum(sizes[sizes > 1])
    for first, last in zip(ends - sizes[sizes > 1], ends, strict=True):
        group = companion[first:last, first:last]
        radius = max(
            radius,
            _estimate_radius(group) if last - first > _MOST_DENSE else _radius(group.toarray()),
        )
    return float(radius)


def _radius(matrix: np.ndarray) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max())


def _estimate_radius(matrix: csr_array) -> float:
    """Let a vector run until only the slowest modes are left in it, and apply Arnoldi to it."""
    vector = np.random.default_rng(0).standard_normal(matrix.shape[0])
    for _ in range(_POWERS):
        vector = matrix @ vector
        vector /= np.linalg.norm(vector) or 1
    basis, projected = np.zeros((_KRYLOV + 1, len(vector))), np.zeros((_KRYLOV + 1, _KRYLOV))
    basis[0] = vector
    for step in range(_KRYLOV):
        vector = matrix @ basis[step]
        projected[:, step] = basis @ vector
        vector -= projected[:, step] @ basis
        projected[step + 1, step] = np.linalg.norm(vector)
        if projected[step + 1, step] < 1e-4:  # The modes that are left have all been found.
            break
        basis[step + 1] = vector / projected[step + 1, step]
    return _radius(projected[: step + 1, : step + 1])
