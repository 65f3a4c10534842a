"""Apply the inverse of a sparse, positive definite matrix, or its root, by products alone."""

import math
from collections.abc import Callable, Iterator

import numpy as np
import scipy.sparse
from numpy.polynomial import Chebyshev
from scipy.sparse import csr_array

from torchjgse.data import spectra
from torchjgse.exceptions import ConvergenceWarning, warn

AT_ONCE = 32
"""So many vectors are worked on together."""

_MOST_STEPS = 5_000


def solve(
    Omega: csr_array, vectors: np.ndarray, free: np.ndarray | None = None, tol: float = 1e-11
) -> np.ndarray:
    """Return ``inverse(Omega) @ vectors``, by conjugate gradients.

    Where ``free``, of the shape of ``vectors``, is false, that column's system leaves the node out.
    """
    unit = Omega.diagonal()[:, None] ** -0.5
    scaled, left = spectra.unit_diagonal(Omega), np.ascontiguousarray(unit * vectors)
    answer, direction, size = np.zeros_like(left), left.copy(), _dot(left, left)
    goal = tol**2 * size
    for _ in range(_MOST_STEPS):
        if not (running := size > goal).any():
            return unit * answer
        moved = scaled @ direction if free is None else scaled @ direction * free
        length = running * size / np.where(running, _dot(direction, moved), 1)
        answer += length * direction
        left -= length * moved
        size, before = _dot(left, left), size
        direction *= running * size / np.where(running, before, 1)
        direction += left
    warn("Omega is nearly singular, so that its inverse is imprecise.", ConvergenceWarning)
    return unit * answer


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
    twice = (4 * scaled - 2 * (high + low) * identity) / (high - low)

    def colour(white: np.ndarray) -> np.ndarray:
        before = np.ascontiguousarray(white.T)
        last = twice @ before / 2
        total = terms[0] * before + terms[1] * last
        for term in terms[2:]:
            before, last = last, twice @ last - before
            total += term * last
        return total.T * unit

    return colour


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


def _dot(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->j", left, right)
