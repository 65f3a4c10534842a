"""Where a node sits within its disc. Seats are evenly spaced, so that no node hides another."""

import networkx
import numpy as np
import scipy.sparse
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

_MOST_ON_RING = 12
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))
_ROUNDS, _STEPS_A_ROUND = 12, 8  # More hardly shorten the edges.


def seat_by_springs(weights: scipy.sparse.csr_array, discs: np.ndarray, seed: int) -> np.ndarray:
    """Lay out each disc by springs, then give the nodes the nearest seats. It is quadratic."""
    places = np.empty((len(discs), 2))
    for disc in range(discs.max() + 1):
        members = np.flatnonzero(discs == disc)
        graph = networkx.from_scipy_sparse_array(weights[members][:, members])
        wishes = np.array(list(networkx.spring_layout(graph, seed=seed).values()))
        seats = _seats(len(members))
        places[members] = seats[linear_sum_assignment(cdist(wishes, seats, "sqeuclidean"))[1]]
    return places


def seat_by_neighbours(weights: scipy.sparse.csr_array, discs: np.ndarray, seed: int) -> np.ndarray:
    """Move each node towards its neighbours and spread the nodes over the seats again, by turns.

    All discs are done at once, with sparse products and sorting.
    """
    links = weights.tocoo()
    within = links.data * (discs[links.row] == discs[links.col])
    pulls = scipy.sparse.csr_array((within, links.coords), links.shape)
    totals = pulls.sum(1)[:, None]
    seats = np.concatenate([_seats(size) for size in np.bincount(discs)])
    seats = seats[_reading_order(seats, np.sort(discs))]
    places = np.random.default_rng(seed).standard_normal(seats.shape)
    for _ in range(_ROUNDS):
        for _ in range(_STEPS_A_ROUND):
            places += (pulls @ places - totals * places) / np.where(totals > 0, 2 * totals, 1)
        places[_reading_order(places, discs)] = seats
    return places


def directions(count: int) -> np.ndarray:
    """Return evenly spaced points of the unit circle."""
    angles = 2 * np.pi * np.arange(count) / count
    return np.column_stack([np.cos(angles), np.sin(angles)])


def _reading_order(places: np.ndarray, discs: np.ndarray) -> np.ndarray:
    """Order points disc by disc, in strips of equal count, and along each strip."""
    sizes, across = np.bincount(discs), np.lexsort((places[:, 0], discs))
    ranks = np.argsort(across) - (np.cumsum(sizes) - sizes)[discs]
    return np.lexsort((places[:, 1], ranks // np.ceil(np.sqrt(sizes))[discs], discs))


def _seats(count: int) -> np.ndarray:
    """Return places on a ring, where no edge crosses a node, or else the seeds of a sunflower."""
    if count <= _MOST_ON_RING:
        return np.sqrt(count - 1) * directions(count)
    steps = np.arange(count)
    angles = _GOLDEN_ANGLE * steps
    return np.sqrt(steps + 0.5)[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
