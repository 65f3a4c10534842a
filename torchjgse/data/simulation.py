"""Seeded random networks, and series drawn from them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse
from numpy.random import Generator

from torchjgse.data import topologies
from torchjgse.linalg import inverses
from torchjgse.options import check_choice, check_count, check_number

SHAPES = ("random", "hub", "chain", "empty")

_BURN_IN = 200
"""Rows that are dropped, so that the series have forgotten their start."""


Drawn = tuple[scipy.sparse.csr_array, scipy.sparse.csr_array, Callable[[np.ndarray], None]]
"""B, Omega, and what fills a ``(rows, p)`` array with their noise."""


@dataclass(frozen=True, eq=False)
class Simulation:
    """Series with the network that made them.

    Attributes
    ----------
    series : ndarray, shape (n + 1, p)
    validation : ndarray, shape (validation + 1, p), or None
        An independent run of the same network.
    B, Omega : scipy.sparse.csr_array, shape (p, p)
        ``B[i, j] != 0`` means that i drives j.
    blocks : ndarray, shape (p,)
        The subnetwork of each node.
    """

    series: np.ndarray
    validation: np.ndarray | None
    B: scipy.sparse.csr_array
    Omega: scipy.sparse.csr_array
    blocks: np.ndarray

    @property
    def jag(self) -> scipy.sparse.csr_array:
        """Whether each pair of nodes is linked in either graph."""
        linked = abs(self.B) + abs(self.B.T) + abs(self.Omega)
        return scipy.sparse.csr_array(linked - scipy.sparse.diags_array(linked.diagonal()) != 0)


def simulate(
    sizes: int | Sequence[int],
    n: int,
    *,
    topology: str | None = None,
    transition: str = "random",
    dependence: str = "random",
    degree: float = 3.0,
    bridges: int = 0,
    shuffle: bool = False,
    validation: int = 0,
    seed: int = 0,
) -> Simulation:
    """Draw a network, of independent blocks or with none, and ``n`` lagged pairs from it.

    Edges get a random sign and a size uniform on 0.5 to 1. In each block, B is then scaled to
    spectral radius 0.8 (and to no entry above 0.8), and Omega is shifted to smallest eigenvalue
    0.3 and scaled to unit noise variances. No dense p-by-p matrix is formed.

    Parameters
    ----------
    sizes : int or sequence of int
        The number of nodes in each block.
    n : int
        The number of lagged pairs.
    topology : {"random", "grid", "small-world", "hub"}, optional
        Draw one network of ``sizes`` nodes with no blocks, in time proportional to its size. Edges
        fall anywhere; among a cell's eight neighbours in a square; among the eight nearest on a
        ring, with a tenth rewired; or by preferential attachment, where hubs drive. At any size
        they are as strong as in a random block of 100 nodes, except where that would make B
        unstable or Omega indefinite. Noise variances are near 1.
    transition, dependence : {"random", "hub", "chain", "empty"}
        The shape of B and of Omega within a block. ``dependence`` may also be
        ``"equicorrelated"``: every two noises of a block have correlation 0.5. With a
        ``topology``, each is "random" or "empty".
    degree : float
        In a random shape, an entry is non-zero with chance ``degree / size``. With a
        ``topology``, a node has about so many parents, and as many neighbours in Omega.
    bridges : int
        The number of entries of B, of size 0.3, that lead from one block into another.
    shuffle : bool
        Whether to put the nodes in random order.
    validation : int
        The number of pairs in a second, independent run.
    seed : int

    Examples
    --------
    >>> from torchjgse import simulate
    >>> simulate([10, 10], 200).series.shape
    (201, 20)
    """
    sizes = [check_count("sizes", size) for size in np.atleast_1d(sizes)]
    check_count("n", n)
    check_number("degree", degree)
    check_choice("transition", transition, SHAPES)
    check_choice("dependence", dependence, (*SHAPES, "equicorrelated"))
    generator = np.random.default_rng(seed)
    blocks = np.repeat(np.arange(len(sizes)), sizes)
    if topology is None:
        B, Omega, fill = _in_blocks(sizes, transition, dependence, degree, generator)
    else:
        B, Omega, fill = _connected(sizes, topology, transition, dependence, degree, generator)
    B = B + _bridges(blocks, bridges, generator)
    order = generator.permutation(len(blocks)) if shuffle else np.arange(len(blocks))

    def run(pairs: int) -> np.ndarray:
        states = np.empty((_BURN_IN + pairs + 1, len(blocks)))
        fill(states)
        A = B.T.tocsr()
        for time in range(1, len(states)):
            states[time] += A @ states[time - 1]
        return states[_BURN_IN:].take(order, axis=1)

    return Simulation(
        run(n),
        run(validation) if check_count("validation", validation, 0) else None,
        scipy.sparse.csr_array(B[order][:, order]),
        scipy.sparse.csr_array(Omega[order][:, order]),
        blocks[order],
    )


def _in_blocks(
    sizes: list[int], transition: str, dependence: str, degree: float, generator: Generator
) -> Drawn:
    transitions = [_transition(size, transition, degree, generator) for size in sizes]
    precisions = [_precision(size, dependence, degree, generator) for size in sizes]
    roots = [np.linalg.cholesky(np.linalg.inv(precision.toarray())) for precision in precisions]

    def fill(states: np.ndarray) -> None:
        for root, end in zip(roots, np.cumsum(sizes), strict=True):
            noise = generator.standard_normal((len(states), len(root)))
            states[:, end - len(root) : end] = noise @ root.T

    B, Omega = (scipy.sparse.block_diag(parts, format="csr") for parts in (transitions, precisions))
    return B, Omega, fill


def _connected(
    sizes: list[int],
    topology: str,
    transition: str,
    dependence: str,
    degree: float,
    generator: Generator,
) -> Drawn:
    check_choice("topology", topology, topologies.TOPOLOGIES)
    check_choice("With a topology, transition", transition, ("random", "empty"))
    check_choice("With a topology, dependence", dependence, ("random", "empty"))
    check_number("With a topology, degree", degree, most=topologies.NEIGHBOURS)
    if len(sizes) > 1 or sizes[0] < topologies.FEWEST_NODES:
        raise ValueError(
            f"A topology has no blocks: give one size, of {topologies.FEWEST_NODES} or more."
        )
    B, Omega = topologies.draw(sizes[0], topology, degree, generator)
    if transition == "empty":
        B = scipy.sparse.csr_array(B.shape)
    if dependence == "empty":
        Omega = scipy.sparse.eye_array(sizes[0], format="csr")
    colour = inverses.colouring(Omega)

    def fill(states: np.ndarray) -> None:
        for rows in inverses.in_turns(states):
            rows[:] = colour(generator.standard_normal(rows.shape))

    return B, Omega, fill


def _edges(size: int, shape: str, degree: float, generator: Generator) -> np.ndarray:
    nodes = np.arange(size)
    pattern = np.zeros((size, size), dtype=bool)
    if shape == "random":
        pattern = generator.random((size, size)) < degree / size
    elif shape == "hub":
        pattern[nodes - nodes % 10, nodes] = True
    elif shape == "chain":
        pattern[nodes[:-1], nodes[1:]] = True
    signs = generator.choice([-1.0, 1.0], (size, size))
    return pattern * signs * generator.uniform(0.5, 1, (size, size))


def _transition(
    size: int, shape: str, degree: float, generator: Generator
) -> scipy.sparse.csr_array:
    B = _edges(size, shape, degree, generator)
    # Hubs and chains have few cycles, so that their spectral radius alone would not bound them.
    return scipy.sparse.csr_array(0.8 * B / max(np.abs(np.linalg.eigvals(B)).max(), 1))


def _precision(
    size: int, shape: str, degree: float, generator: Generator
) -> scipy.sparse.csr_array:
    if shape == "equicorrelated":
        return scipy.sparse.csr_array(2 * (np.eye(size) - 1 / (size + 1)))
    upper = np.triu(_edges(size, shape, degree, generator), 1)
    Omega = upper + upper.T
    Omega += (0.3 - np.linalg.eigvalsh(Omega)[0]) * np.eye(size)
    deviations = np.sqrt(np.diag(np.linalg.inv(Omega)))
    return scipy.sparse.csr_array(Omega * np.outer(deviations, deviations))


def _bridges(blocks: np.ndarray, count: int, generator: Generator) -> scipy.sparse.csr_array:
    if check_count("bridges", count, 0) and blocks[-1] == 0:
        raise ValueError("bridges need at least two blocks in sizes.")
    ends = np.empty((0, 2), dtype=int)
    while len(ends) < count:
        # Leading only from earlier to later blocks, bridges leave the spectral radius alone.
        drawn = np.sort(generator.integers(len(blocks), size=(count, 2)), axis=1)
        ends = np.vstack([ends, drawn[blocks[drawn[:, 0]] != blocks[drawn[:, 1]]]])[:count]
    weights = generator.choice([-0.3, 0.3], count)
    return scipy.sparse.csr_array((weights, tuple(ends.T)), shape=(len(blocks), len(blocks)))
