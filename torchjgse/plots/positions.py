"""Where the nodes go. Neighbouring places are about `SPACING` apart, whatever the network."""

import networkx
import numpy as np
import pandas as pd
import scipy.sparse
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from torchjgse.network import Network, NetworkLike, as_network
from torchjgse.plots.excerpt import MOST_NODES, drawn_nodes

SPACING = 1.7  # That of a sunflower's seeds, when n of them fill a disc of radius sqrt(n).
MOST_ON_CIRCLE = 16  # With more, the chords are too many to follow.
_MOST_ON_RING = 12  # With more, a community's ring would be too tight for its disc.
_GAP = 1.4  # Between discs: room for a name.
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))
_ROUNDS, _STEPS_A_ROUND = 12, 8  # More hardly shorten the edges.
_MOST_PACKED = 200  # The work is cubic in their number. Smaller discs go on rings around them.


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
    places = place_nodes(network, nodes, seed)
    table = pd.DataFrame(places, pd.Index(network.node_names, name="node")[nodes], ["x", "y"])
    return table.iloc[np.argsort(nodes)]


def place_nodes(network: Network, nodes: np.ndarray, seed: int = 0) -> np.ndarray:
    """Return a place for each of these columns, however many they are."""
    if len(nodes) <= MOST_ON_CIRCLE:
        return SPACING * _directions(len(nodes))[:, ::-1] * max(len(nodes), 6) / (2 * np.pi)
    weights, discs = network.jag[nodes][:, nodes], discs_of(network.communities[nodes])
    sizes = np.bincount(discs)
    membership = scipy.sparse.csr_array((np.ones(len(nodes)), (np.arange(len(nodes)), discs)))
    centres = _pack(np.sqrt(sizes), membership.T @ weights @ membership)
    arrange = _spring_layout if len(nodes) <= MOST_NODES else _barycentric_layout
    return centres[discs] + arrange(weights, discs, seed)


def discs_of(communities: np.ndarray) -> np.ndarray:
    """Number the discs: one for each community, and one for all the nodes that stand alone."""
    alone = np.bincount(communities)[communities] == 1
    return np.unique(np.where(alone, -1, communities), return_inverse=True)[1]


def _pack(radii: np.ndarray, attraction: scipy.sparse.csr_array) -> np.ndarray:
    """Return the centres of discs laid side by side, largest first, each near its partners."""
    order, centres = np.argsort(-radii, kind="stable"), np.zeros((len(radii), 2))
    inner, outer = order[:_MOST_PACKED], order[_MOST_PACKED:]
    pulls = attraction[inner][:, inner].toarray()
    for count, disc in enumerate(inner[1:], 1):
        placed = inner[:count]
        reach = radii[placed] + radii[disc] + _GAP
        spots = (centres[placed, None] + reach[:, None, None] * _directions(24)).reshape(-1, 2)
        distances = cdist(spots, centres[placed])
        pull = pulls[count, :count] / (pulls[count, :count].sum() or 1)
        # The even share keeps the whole picture round.
        costs = distances**2 @ (pull + 2 / count)
        free = (distances >= reach - 1e-9).all(1)
        centres[disc] = spots[free][costs[free].argmin()]
    middle = centres[inner].mean(0)
    rim = (np.linalg.norm(centres[inner] - middle, axis=1) + radii[inner]).max()
    while len(outer):
        width = 2 * radii[outer[0]] + _GAP
        ring, outer = np.split(outer, [int(2 * np.pi * (rim + width / 2) / width)])
        centres[ring] = middle + (rim + (width + _GAP) / 2) * _directions(len(ring))
        rim += width
    return centres


def _spring_layout(weights: scipy.sparse.csr_array, discs: np.ndarray, seed: int) -> np.ndarray:
    """Lay out each disc by springs, then give the nodes the nearest spots. It is quadratic."""
    places = np.empty((len(discs), 2))
    for disc in range(discs.max() + 1):
        members = np.flatnonzero(discs == disc)
        graph = networkx.from_scipy_sparse_array(weights[members][:, members])
        wishes = np.array(list(networkx.spring_layout(graph, seed=seed).values()))
        spots = _even_spots(len(members))
        places[members] = spots[linear_sum_assignment(cdist(wishes, spots, "sqeuclidean"))[1]]
    return places


def _barycentric_layout(
    weights: scipy.sparse.csr_array, discs: np.ndarray, seed: int
) -> np.ndarray:
    """Move each node towards its neighbours and spread the nodes over the spots again, by turns.

    All discs are done at once, with sparse products and sorting.
    """
    links = weights.tocoo()
    within = links.data * (discs[links.row] == discs[links.col])
    pulls = scipy.sparse.csr_array((within, links.coords), links.shape)
    totals = pulls.sum(1)[:, None]
    spots = np.concatenate([_even_spots(size) for size in np.bincount(discs)])
    spots = spots[_reading_order(spots, np.sort(discs))]
    places = np.random.default_rng(seed).standard_normal(spots.shape)
    for _ in range(_ROUNDS):
        for _ in range(_STEPS_A_ROUND):
            places += (pulls @ places - totals * places) / np.where(totals > 0, 2 * totals, 1)
        places[_reading_order(places, discs)] = spots
    return places


def _directions(count: int) -> np.ndarray:
    """Return evenly spaced points of the unit circle."""
    angles = 2 * np.pi * np.arange(count) / count
    return np.column_stack([np.cos(angles), np.sin(angles)])


def _reading_order(places: np.ndarray, discs: np.ndarray) -> np.ndarray:
    """Order points disc by disc, in strips of equal count, and along each strip."""
    sizes, across = np.bincount(discs), np.lexsort((places[:, 0], discs))
    ranks = np.argsort(across) - (np.cumsum(sizes) - sizes)[discs]
    return np.lexsort((places[:, 1], ranks // np.ceil(np.sqrt(sizes))[discs], discs))


def _even_spots(count: int) -> np.ndarray:
    """Return places on a ring, where no edge crosses a node, or else the seeds of a sunflower."""
    if count <= _MOST_ON_RING:
        return np.sqrt(count - 1) * _directions(count)
    steps = np.arange(count)
    angles = _GOLDEN_ANGLE * steps
    return np.sqrt(steps + 0.5)[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
