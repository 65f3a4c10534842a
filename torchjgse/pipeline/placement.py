"""Place the nodes of a sparse graph in blocks of bounded size, and mend a placement."""

import numpy as np
import scipy.sparse

from torchjgse import decompose
from torchjgse.data.blocks import members

_NODES_PER_RESOLUTION = 2500
"""Modularity merges ever larger clusters as a graph grows, unless the resolution grows with it."""

_MERGE_AT = 0.1
"""Blocks are joined if the association between them is this share of the smaller one's own."""

_SMALLEST_BLOCK = 10


def bounded_clusters(graph: scipy.sparse.csr_array, most: int, seed: int) -> np.ndarray:
    """Cluster by Louvain, and again within every cluster that has more than ``most`` nodes."""
    p = graph.shape[0]
    labels = decompose.louvain(graph, resolution=max(1, p / _NODES_PER_RESOLUTION), seed=seed)
    if not labels.any() and p > most:  # Nothing to go by, as in a star or under a strong factor.
        return np.arange(p) * -(-p // most) // p
    for nodes in members(labels):
        if len(nodes) > most:
            labels[nodes] = labels.max() + 1 + bounded_clusters(graph[nodes][:, nodes], most, seed)
    return _renumber(labels)


def mend(evidence: scipy.sparse.csr_array, labels: np.ndarray, most: int) -> np.ndarray:
    """Move each node to where its association is greatest, then join blocks of one whole."""
    return _merge(evidence, _move(evidence, labels.copy(), most), most)


def _move(evidence: scipy.sparse.csr_array, labels: np.ndarray, most: int) -> np.ndarray:
    sizes = np.bincount(labels)
    pulls = evidence @ _indicator(labels)
    own = pulls[np.arange(len(labels)), labels]
    gains = pulls.max(1).toarray().ravel() - own
    for node in sorted(np.flatnonzero(gains > 0), key=lambda node: -gains[node]):
        # Counted afresh, so that two nodes that pull each other do not trade places.
        row = slice(evidence.indptr[node], evidence.indptr[node + 1])
        pull = np.bincount(labels[evidence.indices[row]], evidence.data[row], len(sizes))
        best = pull.argmax()
        if pull[best] > pull[labels[node]] and sizes[best] < most:
            sizes[labels[node]] -= 1
            sizes[best] += 1
            labels[node] = best
    return _renumber(labels)


def pack_small(labels: np.ndarray, most: int) -> np.ndarray:
    """Put tiny blocks together. It rules out no edge, and saves thousands of one-node modules."""
    sizes, packed = np.bincount(labels), np.arange(labels.max() + 1)
    filled, current = most, 0
    for label in np.flatnonzero(sizes < _SMALLEST_BLOCK):
        if filled + sizes[label] > min(most, 5 * _SMALLEST_BLOCK):
            filled, current = 0, int(label)
        filled, packed[label] = filled + sizes[label], current
    return _renumber(packed[labels])


def share_left_out(evidence: scipy.sparse.csr_array, labels: np.ndarray, bar: float) -> float:
    """Return the share of the association above ``bar`` that lies between blocks."""
    pairs = evidence.tocoo()
    weights = pairs.data * (pairs.data > bar)
    return float(
        weights[labels[pairs.row] != labels[pairs.col]].sum()
        / max(weights.sum(), bar * len(labels) / 2)
    )


def _merge(evidence: scipy.sparse.csr_array, labels: np.ndarray, most: int) -> np.ndarray:
    indicator = _indicator(labels)
    between = scipy.sparse.coo_array(indicator.T @ evidence @ indicator)
    own, sizes = between.diagonal(), np.bincount(labels)
    smaller = np.minimum(own[between.row], own[between.col])
    # A tiny block has nothing to compare with; its nodes are moved one by one instead.
    sizable = np.minimum(sizes[between.row], sizes[between.col]) >= _SMALLEST_BLOCK
    strong = np.flatnonzero(
        (between.row < between.col) & sizable & (between.data > _MERGE_AT * smaller)
    )
    joined = np.arange(len(sizes))
    for link in sorted(strong, key=lambda link: -between.data[link] / max(smaller[link], 1)):
        first, second = joined[between.row[link]], joined[between.col[link]]
        if first != second and sizes[first] + sizes[second] <= most:
            sizes[first] += sizes[second]
            joined[joined == second] = first
    return _renumber(joined[labels])


def _indicator(labels: np.ndarray) -> scipy.sparse.csr_array:
    return scipy.sparse.csr_array((np.ones(len(labels)), (np.arange(len(labels)), labels)))


def _renumber(labels: np.ndarray) -> np.ndarray:
    return np.unique(labels, return_inverse=True)[1]
