"""Place the nodes of a sparse graph in blocks of bounded size, and join them."""

import numpy as np
import scipy.sparse

from torchjgse import decompose
from torchjgse.pipeline.large.rows import strongest

_NODES_PER_RESOLUTION = 2500
"""Modularity merges ever larger clusters as a graph grows, unless the resolution grows with it."""

_LEAST_ASSOCIATION = 10
"""For each node. Where there is next to none, one chance edge must not be a large share of it."""

SMALLEST_BLOCK = 10
_USUAL_DEGREE = 3


def bounded_clusters(graph: scipy.sparse.csr_array, most: int, seed: int) -> np.ndarray:
    """Cluster by Louvain, and again within every cluster that has more than ``most`` nodes."""
    p = graph.shape[0]
    labels = decompose.louvain(graph, resolution=max(1, p / _NODES_PER_RESOLUTION), seed=seed)
    if not labels.any() and p > most:  # Nothing to go by, as in a star or under a strong factor.
        return np.arange(p) * -(-p // most) // p
    for label in np.flatnonzero(np.bincount(labels) > most):
        nodes = np.flatnonzero(labels == label)
        labels[nodes] = labels.max() + 1 + bounded_clusters(graph[nodes][:, nodes], most, seed)
    return _renumber(labels)


def attach(evidence: scipy.sparse.csr_array, labels: np.ndarray, n: int, most: int) -> np.ndarray:
    """Join each tiny cluster to a larger one, if several weak edges agree on which.

    An edge counts by what its statistic has over the price of an edge within that cluster, and
    together they must pay for having picked the cluster among all.
    """
    sizes, pairs = np.bincount(labels), evidence.tocoo()
    own, other = labels[pairs.row], labels[pairs.col]
    outward = (sizes[own] < SMALLEST_BLOCK) & (sizes[other] >= SMALLEST_BLOCK)
    excess = (pairs.data - np.log(n) - 2 * np.log(sizes[other] / _USUAL_DEGREE)).clip(0)
    pulls = scipy.sparse.csr_array((excess * outward, (own, other)), (len(sizes), len(sizes)))
    pulls.eliminate_zeros()
    pulls.data -= 2 * np.log(len(labels) / sizes[pulls.indices])
    best = strongest(pulls, 1).tocoo()
    tiny, larger = (ends[best.data > 0] for ends in best.coords)
    room = (sizes + np.bincount(larger, sizes[tiny], len(sizes)))[larger] <= most
    joined = np.arange(len(sizes))
    joined[tiny[room]] = larger[room]
    return _renumber(joined[labels])


def join(graph: scipy.sparse.csr_array, labels: np.ndarray) -> np.ndarray:
    """Join all the clusters that an edge links."""
    pairs, count = graph.tocoo(), labels.max() + 1
    between = scipy.sparse.csr_array(
        (pairs.data, tuple(labels[np.stack(pairs.coords)])), (count, count)
    )
    return decompose.components(between)[labels]


def pack_small(labels: np.ndarray, most: int) -> np.ndarray:
    """Put tiny blocks together. It rules out no edge, and saves thousands of one-node modules."""
    sizes, packed = np.bincount(labels), np.arange(labels.max() + 1)
    filled, current = most, 0
    for label in np.flatnonzero(sizes < SMALLEST_BLOCK):
        if filled + sizes[label] > min(most, 5 * SMALLEST_BLOCK):
            filled, current = 0, int(label)
        filled, packed[label] = filled + sizes[label], current
    return _renumber(packed[labels])


def share_left_out(graph: scipy.sparse.csr_array, labels: np.ndarray) -> float:
    """Return the share of the association that lies between blocks."""
    pairs = graph.tocoo()
    between = pairs.data[labels[pairs.row] != labels[pairs.col]].sum()
    return float(between / max(pairs.data.sum(), _LEAST_ASSOCIATION * len(labels)))


def _renumber(labels: np.ndarray) -> np.ndarray:
    return np.unique(labels, return_inverse=True)[1]
