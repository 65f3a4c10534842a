"""Random networks with no blocks, drawn in time and memory proportional to their edges."""

import math

import numpy as np
import scipy.sparse
from scipy.sparse import csr_array

from torchjgse.linalg import spectra

TOPOLOGIES = ("random", "grid", "small-world", "hub")

NEIGHBOURS = 8
"""How many others a node may be linked to, on average, in every topology but "random"."""

FEWEST_NODES = 2 * NEIGHBOURS


_REWIRED = 0.1
"""Watts and Strogatz's usual share: paths are then short, and neighbours still cluster."""


_DRIVE, _CORRELATION = 1.0, 0.66
"""Divided by the root of the degree, these make edges as strong as in a random block of 100."""

_GROWTH, _GROWTH_STEPS, _DAMPING = 0.9, 60, 0.9
"""Drives are damped wherever a shock fades more slowly than by `_GROWTH` a step."""

_LEAST_EIGENVALUE = 0.1
"""Of Omega at unit diagonal. It is about that of a random block."""


def draw(
    p: int, topology: str, degree: float, generator: np.random.Generator
) -> tuple[csr_array, csr_array]:
    """Return a stable B with ``degree`` entries a column, and a definite Omega with as many."""
    if topology == "random":
        drives = generator.integers(p, size=(2, round(degree * p)))
        links = generator.integers(p, size=(2, round(degree * p / 2)))
    else:
        pairs = {"grid": _grid, "small-world": _small_world, "hub": _hubs}[topology](p, generator)
        # Hubs only drive: a node with hundreds of parents would drown in their variance.
        directed = pairs if topology == "hub" else np.hstack([pairs, pairs[::-1]])
        drives = directed[:, generator.random(directed.shape[1]) < degree * p / directed.shape[1]]
        links = pairs[:, generator.random(pairs.shape[1]) < degree / NEIGHBOURS]
    root = math.sqrt(max(degree, 1.5))
    B = _weighted(p, drives, generator) * (_DRIVE / root)
    upper = _weighted(p, np.sort(links[:, links[0] != links[1]], 0), generator)
    return _stable(B, generator), _precision((upper + upper.T) * (_CORRELATION / root))


def _grid(p: int, generator: np.random.Generator) -> np.ndarray:
    """Link each cell of a square to the eight around it."""
    side, nodes, pairs = math.isqrt(p), np.arange(p), []
    for down, across in ((0, 1), (1, -1), (1, 0), (1, 1)):
        column, other = nodes % side + across, nodes + down * side + across
        pairs.append(np.stack([nodes, other])[:, (column >= 0) & (column < side) & (other < p)])
    return np.hstack(pairs)


def _small_world(p: int, generator: np.random.Generator) -> np.ndarray:
    """Link each node of a ring to its nearest, and lead some of the links anywhere instead."""
    nodes = np.repeat(np.arange(p), NEIGHBOURS // 2)
    steps = np.tile(np.arange(NEIGHBOURS // 2), p) + 1
    far = generator.integers(1, p, len(nodes))
    steps = np.where(generator.random(len(nodes)) < _REWIRED, far, steps)
    return np.stack([nodes, (nodes + steps) % p])


def _hubs(p: int, generator: np.random.Generator) -> np.ndarray:
    """Link each node to earlier ones, in proportion to the links that those have."""
    each = NEIGHBOURS // 2
    later = np.repeat(np.arange(1, p), each)
    # A link picks one end of any earlier link. If that end was itself picked, it follows the pick.
    copied = (generator.random(len(later)) * (later - 1) * each).astype(np.int64)
    earlier = np.where(generator.random(len(later)) < 0.5, later[copied], -1)
    earlier[:each] = 0
    while (open_ends := earlier < 0).any():
        earlier[open_ends] = earlier[copied[open_ends]]
    return np.stack([earlier, later])


def _weighted(p: int, ends: np.ndarray, generator: np.random.Generator) -> csr_array:
    places = np.unique(ends[0] * p + ends[1])
    weights = generator.choice([-1.0, 1.0], len(places)) * generator.uniform(0.5, 1, len(places))
    return csr_array((weights, np.divmod(places, p)), shape=(p, p))


def _stable(B: csr_array, generator: np.random.Generator) -> csr_array:
    """Damp the drives where they resonate. One scale for all would weaken them as p grows."""
    while True:
        A, shocks = csr_array(B.T) / _GROWTH, generator.standard_normal((B.shape[0], 4))
        for _ in range(_GROWTH_STEPS):
            shocks = A @ shocks
        sizes = np.abs(shocks).max(1)
        if sizes.max() <= 1:
            return B
        B = csr_array(B * np.where(sizes > max(1, sizes.max() / 100), _DAMPING, 1))


def _precision(correlations: csr_array) -> csr_array:
    """Return the Omega that would give these correlations, and unit variances, on a tree."""
    degrees, links = np.diff(correlations.indptr), correlations.tocoo()
    # Links among hubs close many short cycles, which the formula for trees cannot bear.
    crowding = np.minimum(degrees[links.row], degrees[links.col]) / NEIGHBOURS
    r = links.data / np.maximum(crowding, 1)
    own = 1 + np.bincount(links.row, r**2 / (1 - r**2), len(degrees))
    Omega = csr_array((-r / (1 - r**2), links.coords), links.shape) + scipy.sparse.diags_array(own)
    least = spectra.least_eigenpairs(spectra.unit_diagonal(Omega), 1)[0][0]
    lift = max(_LEAST_EIGENVALUE - round(float(least), 3), 0) / (1 - _LEAST_EIGENVALUE)
    return csr_array(Omega + scipy.sparse.diags_array(lift * own))
