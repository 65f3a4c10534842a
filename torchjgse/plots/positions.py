"""Where the nodes go. Neighbouring places are about `SPACING` apart, whatever the network."""

import numpy as np
import pandas as pd
import scipy.sparse
from scipy.spatial.distance import cdist

from torchjgse.network import Network, NetworkLike, as_network
from torchjgse.plots.excerpt import MOST_NODES, drawn_nodes
from torchjgse.plots.seating import directions, seat_by_neighbours, seat_by_springs

SPACING = 1.7
MOST_ON_CIRCLE = 16
_GAP = 1.4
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
        return SPACING * directions(len(nodes))[:, ::-1] * max(len(nodes), 6) / (2 * np.pi)
    weights, discs = network.jag[nodes][:, nodes], discs_of(network.communities[nodes])
    sizes = np.bincount(discs)
    membership = scipy.sparse.csr_array((np.ones(len(nodes)), (np.arange(len(nodes)), discs)))
    centres = _pack(np.sqrt(sizes), membership.T @ weights @ membership)
    seat = seat_by_springs if len(nodes) <= MOST_NODES else seat_by_neighbours
    return centres[discs] + seat(weights, discs, seed)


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
        spots = (centres[placed, None] + reach[:, None, None] * directions(24)).reshape(-1, 2)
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
        centres[ring] = middle + (rim + (width + _GAP) / 2) * directions(len(ring))
        rim += width
    return centres
