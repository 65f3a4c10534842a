"""Apply the inverse of a sparse, positive definite matrix, or its root, by products alone."""

import math
from collections.abc import Callable, Iterator

import numpy as np
import scipy.sparse
from numpy.polynomial import Chebyshev
from scipy.sparse import csr_array

from torchjgse.exceptions import ConvergenceWarning, warn
from torchjgse.linalg import krylov, spectra

AT_ONCE = 32
"""So many vectors are worked on together."""


_MOST_STEPS = 5_000
"""Of conjugate gradients: a guard, far beyond what they usually take."""


def solve(
    Omega: csr_array, vectors: np.ndarray, free: np.ndarray | None = None, tol: float = 1e-11
) -> np.ndarray:
    """Return ``inverse(Omega) @ vectors``, by conjugate gradients.

    Where ``free``, of the shape of ``vectors``, is false, that column's system leaves the node out.
    """
    unit = Omega.diagonal()[:, None] ** -0.5
    scaled, right = spectra.unit_diagonal(Omega), np.ascontiguousarray(unit * vectors)
    lengths = np.linalg.norm(right, axis=0).clip(min=np.finfo(float).tiny)
    apply = krylov.on_columns(scaled.dot if free is None else lambda x: scaled @ x * free)
    right_sides = krylov.as_layers(right / lengths)
    answer, converged = krylov.conjugate_gradients(
        apply, right_sides, None, right_sides.new_ones(()), tol**2, _MOST_STEPS
    )
    if not converged:
        warn("Omega is nearly singular, so that its inverse is imprecise.", ConvergenceWarning)
    return unit * lengths * answer[..., 0].numpy()


def colouring(Omega: csr_array, digits: float = 7) -> Callable[[np.ndarray], np.ndarray]:
    """Return the map from white noise, ``(rows, p)``, to noise with precision ``Omega``.

    It is a polynomial that matches the symmetric inverse root to about so many ``digits``.
    """
    unit, scaled = Omega.diagonal() ** -0.5, spectra.unit_diagonal(Omega)
    identity = scipy.sparse.eye_array(len(unit), format="csr")
    least = 1 + spectra.least_eigenpairs(scaled - identity, 1, 1e-6)[0][0]
    # Rounded, so that the last bits of an eigenvalue do not reach a seeded draw.
    low, high = 0.8 * float(f"{least:.1e}"), round(spectra.greatest_eigenvalue(scaled) + 0.05, 1)
    degree = math.ceil(digits * math.log(10) * math.sqrt(high / low) / 2)
    terms = Chebyshev.interpolate(lambda x: x**-0.5, degree, (low, high)).coef
    shifted = (2 * scaled - (high + low) * identity) / (high - low)
    return lambda white: krylov.chebyshev(shifted.dot, terms, white.T.copy()).T * unit


def unit_vectors(p: int, nodes: np.ndarray) -> np.ndarray:
    """Return these columns of the identity."""
    return (np.arange(p)[:, None] == nodes).astype(np.float64)


def in_turns(items: np.ndarray) -> list[np.ndarray]:
    """Split nodes, or rows, into views that are worked on together."""
    return np.split(items, range(AT_ONCE, len(items), AT_ONCE))


def signs(p: int, count: int, seed: int = 0) -> Iterator[np.ndarray]:
    """Yield ``count`` rows of random signs in all, some at a time."""
    generator = np.random.default_rng(seed)
    for rows in in_turns(np.arange(count)):
        yield 2.0 * generator.integers(2, size=(len(rows), p), dtype=np.int8) - 1
