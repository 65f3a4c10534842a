"""Where the nodes go. Neighbouring places are about `SPACING` apart, whatever the network."""

import networkx
import numpy as np
import pandas as pd
import scipy.sparse
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from torchjgse.network import NetworkLike, as_network
from torchjgse.plots.excerpt import drawn_nodes, weight_matrix

SPACING = 1.7
MOST_ON_CIRCLE = 16
_MOST_ON_RING = 12
_GAP = 1.4
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


def layout(fit: NetworkLike, *, seed: int = 0) -> pd.DataFrame:
    """Place the nodes by the joint graph, so that the three graphs can be compared.

    Up to 16 nodes stand on a circle. Above that each community fills a disc, near the communities
    that it is linked to. Of more than 1,000 nodes, only the top hubs' communities are placed.

    Parameters
    ----------
    fit : Network, fitted JGSE or module
    seed : int
        Of the arrangement within the discs.

    Returns
    -------
    DataFrame
        The columns ``x`` and ``y``, indexed by node.
    """
    network = as_network(fit)
    nodes = drawn_nodes(network)
    if len(nodes) <= MOST_ON_CIRCLE:
        places = SPACING * _directions(len(nodes))[:, ::-1] * max(len(nodes), 6) / (2 * np.pi)
    else:
        places = _discs(
            weight_matrix(network, "joint")[nodes][:, nodes], network.communities[nodes], seed
        )
    table = pd.DataFrame(places, pd.Index(network.node_names, name="node")[nodes], ["x", "y"])
    return table.iloc[np.argsort(nodes)]


def _discs(weights: scipy.sparse.csr_array, communities: np.ndarray, seed: int) -> np.ndarray:
    alone = np.bincount(communities)[communities] == 1
    _, discs, sizes = np.unique(
        np.where(alone, -1, communities), return_inverse=True, return_counts=True
    )
    membership = np.eye(len(sizes))[discs]
    centres = _pack(np.sqrt(sizes), membership.T @ (weights @ membership))
    places = np.empty((len(discs), 2))
    for disc, centre in enumerate(centres):
        members = np.flatnonzero(discs == disc)
        places[members] = centre + _fill(weights[members][:, members], seed)
    return places


def _pack(radii: np.ndarray, attraction: np.ndarray) -> np.ndarray:
    """Return the centres of discs laid side by side, largest first, each near its partners."""
    order, centres = np.argsort(-radii, kind="stable"), np.zeros((len(radii), 2))
    for count, disc in enumerate(order[1:], 1):
        placed = order[:count]
        reach = radii[placed] + radii[disc] + _GAP
        spots = (centres[placed, None] + reach[:, None, None] * _directions(24)).reshape(-1, 2)
        distances = cdist(spots, centres[placed])
        pull = attraction[disc, placed] / (attraction[disc, placed].sum() or 1)
        # The even share keeps the whole picture round.
        costs = distances**2 @ (pull + 2 / count)
        free = (distances >= reach - 1e-9).all(1)
        centres[disc] = spots[free][costs[free].argmin()]
    return centres


def _fill(weights: scipy.sparse.csr_array, seed: int) -> np.ndarray:
    """Lay out by springs, then move to evenly spaced seats, so that no node hides another."""
    seats = _seats(weights.shape[0])
    springs = networkx.spring_layout(networkx.from_scipy_sparse_array(weights), seed=seed)
    wishes = np.array(list(springs.values()))
    return seats[linear_sum_assignment(cdist(wishes, seats, "sqeuclidean"))[1]]


def _seats(count: int) -> np.ndarray:
    """Return places on a ring, where no edge crosses a node, or else the seeds of a sunflower."""
    if count <= _MOST_ON_RING:
        return np.sqrt(count - 1) * _directions(count)
    steps = np.arange(count)
    angles = _GOLDEN_ANGLE * steps
    return np.sqrt(steps + 0.5)[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])


def _directions(count: int) -> np.ndarray:
    angles = 2 * np.pi * np.arange(count) / count
    return np.column_stack([np.cos(angles), np.sin(angles)])
