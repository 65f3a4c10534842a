"""Cut a sparse graph of association into the subnetworks that the options ask for."""

from typing import NamedTuple

import numpy as np
import torch
from scipy.sparse import csr_array
from torch import Tensor

from torchjgse import decompose
from torchjgse.fit.solution import Task
from torchjgse.notes import Notes, decided, doubted

_NODES_PER_RESOLUTION = 2500
"""Modularity merges ever larger clusters as a graph grows, unless the resolution grows with it."""

_LEAST_ASSOCIATION = 10
"""For each node. Where there is next to none, one chance edge must not be a large share of it."""

_TINY, _PACKED = 10, 50
"""In a tiled fit, blocks of fewer nodes than the first are packed into blocks of the second."""


_MUCH_LEFT_OUT = 0.05
"""Cuts that lose a larger share of the association are warned of."""


class Loss(NamedTuple):
    """What there is to say of some cuts; and in a tiled fit, the share of association they cut."""

    notes: Notes
    left_out: float | None


def cut(graph: csr_array, task: Task) -> tuple[np.ndarray, Loss]:
    """Return each node's subnetwork. ``graph`` holds each linked pair's squared statistics."""
    settings, wish = task.settings, task.settings.subnetworks
    tiled, most = settings.strategy == "tiled", settings.max_block_size
    if wish is None or isinstance(wish, np.ndarray):
        labels = np.zeros(graph.shape[0], np.int64) if wish is None else wish
    elif isinstance(wish, int):

        def cluster(_: int) -> Tensor:
            return torch.from_numpy(decompose.spectral(graph.sqrt(), wish, seed=settings.seed))

        labels = task.work.map("clustering", cluster, [1])[0].numpy()
    elif wish == "louvain":
        labels = bounded_clusters(graph, most if tiled else graph.shape[0], settings.seed)
    else:
        labels = decompose.components(graph)
    if tiled and isinstance(wish, str):
        labels = _pack_tiny(labels, min(most, _PACKED))
    pairs = graph.tocoo()
    between = pairs.data[labels[pairs.row] != labels[pairs.col]].sum()
    left_out = float(between / max(pairs.data.sum(), _LEAST_ASSOCIATION * len(labels)))
    notes = decided(
        f"Cut into {labels.max() + 1} subnetworks of up to {np.bincount(labels).max()} nodes; "
        f"{left_out:.1%} of the clear association lies between them."
        if labels.any()
        else "No subnetworks: the network is fitted as one."
    )
    if tiled and left_out > _MUCH_LEFT_OUT:
        notes += doubted(
            f"The cuts left out {left_out:.0%} of the clear association. With subnetworks='auto' "
            "the network is cut only where that loses no edge."
        )
    return labels, Loss(notes, left_out if tiled else None)


def bounded_clusters(graph: csr_array, most: int, seed: int) -> np.ndarray:
    """Cluster by Louvain, and again within every cluster that has more than ``most`` nodes."""
    p = graph.shape[0]
    labels = decompose.louvain(graph, resolution=max(1, p / _NODES_PER_RESOLUTION), seed=seed)
    if not labels.any() and p > most:  # Nothing to go by, as in a star or under a strong factor.
        return np.arange(p) * -(-p // most) // p
    for label in np.flatnonzero(np.bincount(labels) > most):
        nodes = np.flatnonzero(labels == label)
        labels[nodes] = labels.max() + 1 + bounded_clusters(graph[nodes][:, nodes], most, seed)
    return _renumber(labels)


def _pack_tiny(labels: np.ndarray, most: int) -> np.ndarray:
    """Put tiny blocks together. It rules out no edge, and saves thousands of one-node modules."""
    sizes, packed = np.bincount(labels), np.arange(labels.max() + 1)
    filled, current = most, 0
    for label in np.flatnonzero(sizes < _TINY):
        if filled + sizes[label] > most:
            filled, current = 0, int(label)
        filled, packed[label] = filled + sizes[label], current
    return _renumber(packed[labels])


def _renumber(labels: np.ndarray) -> np.ndarray:
    return np.unique(labels, return_inverse=True)[1]
