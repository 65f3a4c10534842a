"""Cut a joint association graph into subnetworks.

Each function takes a symmetric ``(p, p)`` matrix of non-negative strengths, as an array, a tensor
or a SciPy sparse array, and returns one label per node, numbered in order of first appearance.
"""

from typing import Any

import numpy as np
import scipy.sparse
import scipy.sparse.csgraph
import scipy.sparse.linalg
from sknetwork.clustering import Louvain

from torchjgse.data.blocks import as_labels
from torchjgse.data.series import as_sparse
from torchjgse.options import check_count, check_number

__all__ = ["block_diagonal_screening", "components", "louvain", "spectral"]


_DENSE_EIGENVECTORS = 300
"""Up to so many nodes, a dense eigensolver is the quicker and the surer."""


_FEW_EDGES = 30_000
"""With fewer, further tries of Louvain cost next to nothing."""


def components(jag: Any) -> np.ndarray:
    """Return the exact decomposition: the connected components.

    Examples
    --------
    >>> from torchjgse import decompose
    >>> graph = [[0, 1, 0, 0], [1, 0, 0, 0], [0, 0, 0, 1], [0, 0, 1, 0]]
    >>> decompose.components(graph).tolist()
    [0, 0, 1, 1]
    """
    return _renumber(scipy.sparse.csgraph.connected_components(_graph(jag), directed=False)[1])


def spectral(jag: Any, count: int, *, seed: int = 0) -> np.ndarray:
    """Return ``count`` clusters, by k-means on the graph's leading eigenvectors.

    Degrees are regularised by their mean and rows are normalised, so that isolated nodes and small
    tight groups do not take the eigenvectors for themselves.

    Examples
    --------
    >>> from torchjgse import decompose
    >>> graph = [[0, 1, 0, 0], [1, 0, 0, 0], [0, 0, 0, 1], [0, 0, 1, 0]]
    >>> decompose.spectral(graph, 2).tolist()
    [0, 0, 1, 1]
    """
    from sklearn.cluster import KMeans  # It takes a while to import.

    graph = _graph(jag)
    p = graph.shape[0]
    if check_count("count", count) > p:
        raise ValueError(f"Cannot cut {p} nodes into {count} subnetworks; ask for fewer.")
    degrees = graph.sum(1)
    scaling = scipy.sparse.diags_array((degrees + (degrees.mean() or 1)) ** -0.5)
    normalised = scaling @ graph @ scaling
    if p <= max(_DENSE_EIGENVECTORS, 5 * count) or graph.nnz == 0:
        vectors = np.linalg.eigh(normalised.toarray())[1][:, -count:]
    else:
        guess = np.random.default_rng(seed).standard_normal(p)
        vectors = scipy.sparse.linalg.eigsh(normalised, count, which="LA", v0=guess)[1]
    vectors /= np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-10)
    return _renumber(KMeans(count, n_init=10, random_state=seed).fit_predict(vectors))


def louvain(jag: Any, *, resolution: float = 1.0, seed: int = 0) -> np.ndarray:
    """Return communities of high modularity. Their number comes from the graph.

    A higher ``resolution`` gives smaller communities. Small graphs get the best of three tries.

    References
    ----------
    Blondel, Guillaume, Lambiotte and Lefebvre (2008), Fast unfolding of communities in large
    networks, Journal of Statistical Mechanics P10008.

    Examples
    --------
    >>> from torchjgse import decompose
    >>> graph = [[0, 1, 0, 0], [1, 0, 0, 0], [0, 0, 0, 1], [0, 0, 1, 0]]
    >>> decompose.louvain(graph).tolist()
    [0, 0, 1, 1]
    """
    check_number("resolution", resolution)
    graph = scipy.sparse.csr_matrix(_graph(jag))
    seeds = range(seed, seed + (3 if graph.nnz < 2 * _FEW_EDGES else 1))
    tries = [louvain_once(graph, resolution, own) for own in seeds]
    return _renumber(max(tries, key=lambda labels: _modularity(graph, labels, resolution)))


def louvain_once(graph: Any, resolution: float, seed: int) -> np.ndarray:
    """Return one try of `louvain` on a symmetric sparse graph, with its labels in any order."""
    if graph.nnz == 0:
        return np.arange(graph.shape[0])
    options = {"modularity": "newman", "shuffle_nodes": True, "return_probs": False}
    search = Louvain(resolution, random_state=seed % 2**32, return_aggregate=False, **options)
    return search.fit_predict(scipy.sparse.csr_matrix(graph / graph.max()))  # It reads float32.


def block_diagonal_screening(S: Any, penalty: float) -> np.ndarray:
    """Return the blocks of the graphical lasso of covariance ``S``, without solving it.

    They are the components of ``|S| > penalty`` (Witten, Friedman and Simon 2011; Mazumder and
    Hastie 2012). This is the paper's baseline: on noisy data it peels off single nodes.
    """
    return components(abs(as_sparse(S)) > check_number("penalty", penalty, positive=False))


def _graph(jag: Any) -> scipy.sparse.csr_array:
    graph = as_sparse(jag)
    if graph.shape[0] != graph.shape[1] or not np.all(np.isfinite(graph.data) & (graph.data >= 0)):
        raise ValueError("The graph must be a square matrix of finite, non-negative strengths.")
    upper = scipy.sparse.triu(graph + graph.T, 1) / 2
    return scipy.sparse.csr_array(upper + upper.T)


def _modularity(graph: scipy.sparse.csr_matrix, labels: np.ndarray, resolution: float) -> float:
    links = graph.tocoo()
    shares = links.data / (links.data.sum() or 1)
    inside = shares[labels[links.row] == labels[links.col]].sum()
    return round(inside - resolution * np.square(np.bincount(labels[links.row], shares)).sum(), 9)


def _renumber(labels: np.ndarray) -> np.ndarray:
    return as_labels("labels", labels, len(labels))
